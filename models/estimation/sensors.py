"""Judges each reading as it arrives, and keeps what a cycle needs of it. Times are seconds since 1970.

A reading is stale after `max_age`. But a tag that reports on change is as fresh as its source's last sign of
life: a good reading of any of that source's tags, or the source's own word that nothing has changed.
"""

import math
from collections.abc import Iterable, Mapping, Set
from copy import copy
from dataclasses import replace
from threading import Lock

from ..records.reading import Reading
from ..site import Site
from ..site.telemetry import Tag
from ..units import DAY_S
from . import timeline
from .assessment import Flag
from .plausible import Plausible
from .track import NEVER_S, OVERDUE_GAPS, Track

# Between cycles a tag keeps at most this many switches or samples, and one sample for each spacing.
_MOST_KEPT, _SAMPLE_SPACING_S = 2_000, 60.0
# Sets a failure after the reading that it follows.
_TICK_S = 0.001
# A tag's usual gap is a running mean of about this many. More are steadier, and slower to follow a change.
_GAPS_AVERAGED = 5
# A jump is accepted within this share of `max_age`, so that it has not gone stale by then.
_BEFORE_STALE = 0.75


class Sensors:
    """Safe to feed from one thread while another takes a cycle's view."""

    def __init__(self, site: Site, plausible: Mapping[str, Plausible], inlets: Set[str]) -> None:
        """Samples are kept of demand tags, and of the flow tags on these `inlets`."""
        self.plausible, self._tags = plausible, site.telemetry.tags
        self._tracks = {name: Track(meaning=_meaning(tag)) for name, tag in self._tags.items()}
        self._sampled = {name for name, tag in self._tags.items() if tag.demand or tag.flow in inlets}
        self.on_change = {name for name in self._tags if site.telemetry.on_change(name)}
        # Those that the site says report regularly. Any other may fall silent while it is at rest.
        self.regular = {name for name in self._tags if site.telemetry.reports_of(name) == "regularly"}
        self._max_age_s, self._tolerance_s = site.max_age_s, site.checks.clock_tolerance_s
        # By source: its last sign of life, and when it last said that it had no more changes to report.
        self._alive_s: dict[str | None, float] = {}
        self._complete_s: dict[str | None, float] = {}
        self._lock = Lock()

    def observe(self, readings: Iterable[Reading], now_s: float) -> None:
        latest_s = now_s + self._tolerance_s
        with self._lock:
            for reading in readings:
                if track := self._tracks.get(reading.tag):
                    if track.newest_s > latest_s:  # Our own clock has been set back.
                        track = self._tracks[reading.tag] = Track(meaning=track.meaning)
                    self._judge(track, reading, latest_s)

    def confirm(self, source: str | None, time_s: float) -> None:
        """The source is alive, and has reported every change up to this time."""
        with self._lock:
            self._complete_s[source] = time_s

    def peek(self, names: Iterable[str], now_s: float) -> dict[str, Track]:
        """A copy of these tracks, flagged as of now."""
        with self._lock:
            return {name: self._as_of(name, now_s) for name in names}

    def take(self, now_s: float) -> dict[str, Track]:
        """A copy of each track, flagged as of now. What is kept between cycles then starts afresh."""
        view = {}
        with self._lock:
            for name, track in self._tracks.items():
                if track.flag == "spike":
                    self._reconsider(name, track, now_s)
                view[name] = taken = self._as_of(name, now_s)
                if taken.good_s > track.good_s:
                    taken.repeats = track.repeats = track.repeats + 1
                    if name in self._sampled:
                        taken.samples.append((taken.good_s, taken.good))
                track.start_afresh()
        return view

    def restore(self, tracks: Mapping[str, Track]) -> None:
        with self._lock:
            for name, track in tracks.items():
                empty = self._tracks.get(name)
                if empty and empty.flag == "missing" and track.meaning in ("", empty.meaning):
                    self._tracks[name] = replace(track, read_s=track.good_s, meaning=empty.meaning)
                    self._alive_s[track.source] = max(self._alive_s.get(track.source, NEVER_S), track.alive_s)

    def _as_of(self, name: str, now_s: float) -> Track:
        track, latest_s = copy(self._tracks[name]), now_s + self._tolerance_s
        signs_s = (signs.get(track.source, NEVER_S) for signs in (self._alive_s, self._complete_s))
        recent_s = [min(at_s, now_s) for at_s in signs_s if now_s - self._max_age_s <= at_s <= latest_s]
        track.alive_s = max(recent_s, default=NEVER_S)
        if track.newest_s > latest_s:
            track.flag = "future"
        elif name in self.on_change and track.may_stand:
            track.stand()
        elif track.flag != "missing" and now_s - track.seen_s > self._max_age_s:
            # A fault that was reported on change stands as well.
            stands = name in self.on_change and recent_s and track.flag in ("bad", "out of range")
            track.flag = track.flag if stands else "stale"
        return track

    def _judge(self, track: Track, reading: Reading, latest_s: float) -> None:
        name, time_s, tag = reading.tag, reading.time.timestamp(), self._tags[reading.tag]
        value = tag.apply_inversion(reading.value) if math.isfinite(reading.value) else None
        good = value if reading.quality == "good" else None
        if good is not None and time_s <= latest_s:
            alive_s = self._alive_s.get(reading.source, NEVER_S)
            self._alive_s[reading.source] = time_s if alive_s > latest_s else max(alive_s, time_s)
        if reading.current:
            time_s = max(time_s, track.newest_s + (_TICK_S if good is None else 0.0))
        elif time_s < track.newest_s:
            if good is not None and self._in_range(name, good):
                self._take_late(name, track, time_s, good)
            return
        track.source = reading.source
        if time_s == track.seen_s and value == track.seen and (good is None) == (track.flag == "bad"):
            return
        flag: Flag = "future"
        if time_s <= latest_s:
            flag = "bad" if good is None else self._weigh(name, track, time_s, good)
            if track.count:
                gap_s = min(time_s - track.newest_s, self._max_age_s)
                track.gap_s += (gap_s - track.gap_s) / min(track.count, _GAPS_AVERAGED)
            track.newest_s, track.count = time_s, track.count + 1
        track.flag, track.seen_s, track.seen, track.doubted = flag, time_s, value, False

    def _in_range(self, name: str, value: float) -> bool:
        plausible = self.plausible[name]
        return plausible.lowest <= value <= plausible.highest and self._tags[name].can_read(value)

    def _take_late(self, name: str, track: Track, time_s: float, value: float) -> None:
        """It no longer says how things stand, but still counts for starts and demand."""
        if (on_above := self.plausible[name].on_above) is not None and time_s > track.newest_s - DAY_S:
            before, track.states = track.states, timeline.with_state(track.states, time_s, value > on_above)
            track.revised |= timeline.switches(before) != timeline.switches(track.states)
        if name in self._sampled:
            _keep_sample(track.late_samples, time_s, value)

    def _weigh(self, name: str, track: Track, time_s: float, value: float) -> Flag:
        plausible = self.plausible[name]
        if not self._in_range(name, value):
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
        overdue_s = min(OVERDUE_GAPS * track.usual_gap_s, _BEFORE_STALE * self._max_age_s)
        if track.doubted and now_s - track.seen_s >= overdue_s and track.seen is not None:
            self._believe(name, track, track.seen_s, track.seen)
            track.flag, track.jumped = "good", True
        track.doubted = True

    def _believe(self, name: str, track: Track, time_s: float, value: float) -> None:
        first, on_above = track.good_s == NEVER_S, self.plausible[name].on_above
        if on_above is not None:
            track.states = timeline.with_state(track.states, time_s, value > on_above)
            if not first and (value > on_above) != (track.good > on_above):
                track.last_switch = self._unchanged_s(name, track, time_s), time_s, value > on_above
                track.switches.append(track.last_switch)
                del track.switches[:-_MOST_KEPT]
        if name in self._sampled:
            _keep_sample(track.samples, time_s, value)
        if first or value != track.good:
            track.changed_s, track.repeats = time_s, 0
        else:
            track.repeats, track.polled = track.repeats + 1, True
        track.good_s, track.read_s, track.good, track.new = time_s, time_s, value, True

    def _unchanged_s(self, name: str, track: Track, time_s: float) -> float:
        """Until when the value that has just been replaced is known to have stood."""
        if track.flag != "good" or track.polled:
            return track.good_s
        # Until a tag has shown that it never repeats itself, a short gap may be that of a poll.
        exact = name in self.on_change and (track.usual_gap_s or time_s - track.good_s > self._max_age_s)
        complete_s = self._complete_s.get(track.source, time_s if exact else NEVER_S)
        return min(max(track.good_s, complete_s), time_s)


def _meaning(tag: Tag) -> str:
    return tag.model_dump_json(exclude_defaults=True, exclude={"reports"})


def _keep_sample(samples: list[tuple[float, float]], time_s: float, value: float) -> None:
    if samples and samples[-1][0] // _SAMPLE_SPACING_S == time_s // _SAMPLE_SPACING_S:
        samples.pop()
    samples.append((time_s, value))
    del samples[:-_MOST_KEPT]
