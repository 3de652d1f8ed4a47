"""Judges each reading as it arrives, and keeps what a cycle needs of it. Times are seconds since 1970."""

import math
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from threading import Lock

from ..records.reading import Reading
from ..site import Site
from .assessment import Flag
from .plausible import Plausible

NEVER_S = -1e12
# Between cycles a tag keeps at most this many switches or samples, and one sample for each spacing.
_MOST_KEPT, _SAMPLE_SPACING_S = 2_000, 60.0
_READINGS_TO_KNOW_THE_GAP = 4


@dataclass(slots=True)
class Track:
    # The newest reading, and what was made of it.
    flag: Flag = "missing"
    seen_s: float = NEVER_S
    seen: float | None = None
    # The newest that was believed.
    good_s: float = NEVER_S
    good: float = 0.0
    # The newest stamp that was not in the future, how many there have been, and the usual gap between them.
    newest_s: float = NEVER_S
    count: int = 0
    gap_s: float = 0.0
    # Since when the believed value has been exactly the same, and in how many further readings.
    changed_s: float = NEVER_S
    repeats: int = 0
    # Whether a cycle has already refused the present spike.
    doubted: bool = False
    # Since the last cycle: whether any was believed, and whether one was a jump that persisted;
    new: bool = False
    jumped: bool = False
    # each change of state, as (last seen otherwise, first seen so, on); and a demand meter's samples.
    switches: list[tuple[float, float, bool]] = field(default_factory=list)
    samples: list[tuple[float, float]] = field(default_factory=list)

    @property
    def usual_gap_s(self) -> float:
        return self.gap_s if self.count >= _READINGS_TO_KNOW_THE_GAP else 0.0

    def at_rest(self) -> "Track":
        """As it stands once a cycle has taken it in. Being frozen is found anew in each."""
        flag = "good" if self.flag == "frozen" else self.flag
        return replace(self, flag=flag, new=False, jumped=False, switches=[], samples=[])


class Sensors:
    """Safe to feed from one thread while another takes a cycle's view."""

    def __init__(self, site: Site, plausible: Mapping[str, Plausible]) -> None:
        self.plausible = plausible
        self._tracks = {name: Track() for name in plausible}
        self._sampled = {name for name, tag in site.telemetry.tags.items() if tag.quantity == "demand"}
        self._max_age_s, self._tolerance_s = site.max_age_s, site.checks.clock_tolerance_s
        self._lock = Lock()

    def observe(self, readings: Iterable[Reading], now_s: float) -> None:
        latest_s = now_s + self._tolerance_s
        with self._lock:
            for reading in readings:
                if track := self._tracks.get(reading.tag):
                    if track.newest_s > latest_s:  # Our own clock has been set back.
                        track = self._tracks[reading.tag] = Track()
                    self._judge(track, reading, latest_s)

    def take(self, now_s: float) -> dict[str, Track]:
        """A copy of each track, flagged as of now. What is kept between cycles then starts afresh."""
        view = {}
        with self._lock:
            for name, track in self._tracks.items():
                if track.flag == "spike":
                    self._reconsider(name, track, now_s)
                view[name] = taken = copy(track)
                if track.flag != "missing" and now_s - track.seen_s > self._max_age_s:
                    taken.flag = "stale"
                elif track.newest_s > now_s + self._tolerance_s:
                    taken.flag = "future"
                track.new, track.jumped, track.switches, track.samples = False, False, [], []
        return view

    def restore(self, tracks: Mapping[str, Track]) -> None:
        with self._lock:
            for name, track in tracks.items():
                if name in self._tracks and self._tracks[name].flag == "missing":
                    self._tracks[name] = track

    def _judge(self, track: Track, reading: Reading, latest_s: float) -> None:
        time_s, value = reading.time.timestamp(), reading.value if math.isfinite(reading.value) else None
        if time_s < track.newest_s or (time_s == track.seen_s and value == track.seen):
            return
        flag: Flag = "future"
        if time_s <= latest_s:
            flag = "bad"
            if value is not None and reading.quality == "good":
                flag = self._weigh(reading.tag, track, time_s, value)
            if track.count:
                gap_s = min(time_s - track.newest_s, self._max_age_s)
                track.gap_s += (gap_s - track.gap_s) / min(track.count, 5)
            track.newest_s, track.count = time_s, track.count + 1
        track.flag, track.seen_s, track.seen, track.doubted = flag, time_s, value, False

    def _weigh(self, name: str, track: Track, time_s: float, value: float) -> Flag:
        plausible = self.plausible[name]
        if not plausible.lowest <= value <= plausible.highest:
            return "out of range"
        since_s = time_s - track.good_s
        comparable = track.good_s != NEVER_S and (plausible.rate or since_s <= self._max_age_s)
        if comparable and abs(value - track.good) > plausible.jump + plausible.rate * since_s:
            reach = plausible.jump + plausible.rate * (time_s - track.seen_s)
            if track.flag != "spike" or track.seen is None or abs(value - track.seen) > reach:
                return "spike"
            track.jumped = True
        self._believe(name, track, time_s, value)
        return "good"

    def _reconsider(self, name: str, track: Track, now_s: float) -> None:
        """A source that reports only changes sends a true jump once. So a jump has also persisted when one
        cycle has refused it, and the next reading is overdue."""
        overdue_s = min(1.5 * track.usual_gap_s, 0.75 * self._max_age_s)
        if track.doubted and now_s - track.seen_s >= overdue_s and track.seen is not None:
            self._believe(name, track, track.seen_s, track.seen)
            track.flag, track.jumped = "good", True
        track.doubted = True

    def _believe(self, name: str, track: Track, time_s: float, value: float) -> None:
        first, on_above = track.good_s == NEVER_S, self.plausible[name].on_above
        if on_above is not None and not first and (value > on_above) != (track.good > on_above):
            track.switches.append((track.good_s, time_s, value > on_above))
            del track.switches[:-_MOST_KEPT]
        if name in self._sampled:
            if track.samples and track.samples[-1][0] // _SAMPLE_SPACING_S == time_s // _SAMPLE_SPACING_S:
                track.samples.pop()
            track.samples.append((time_s, value))
            del track.samples[:-_MOST_KEPT]
        if first or value != track.good:
            track.changed_s, track.repeats = time_s, 0
        else:
            track.repeats += 1
        track.good_s, track.good, track.new = time_s, value, True
