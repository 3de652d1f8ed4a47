"""Corrects the model's tank levels by the readings that are believed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from ..network.network import Tank
from ..network.site_model import SiteModel
from ..numerics.arrays import Floats
from .assessment import Comparison
from .frozen import Stillness, edge_of
from .memory import Memory
from .sensors import Sensors
from .track import Track
from .twin import Passage


@dataclass(eq=False)
class LevelUpdate:
    """What the readings changed in one cycle, by the tank's number."""

    # Measured minus modelled volume, for those just read.
    surplus_m3: dict[int, float] = field(default_factory=dict)
    # Those with no believed level, and those whose change since the last cycle is not real water.
    carried: list[int] = field(default_factory=list)
    unsound: set[int] = field(default_factory=set)
    comparisons: dict[str, Comparison] = field(default_factory=dict)


class Levels:
    def __init__(
        self,
        site_model: SiteModel,
        memory: Memory,
        tags: Mapping[str, Sequence[str]],
        sensors: Sensors,
    ) -> None:
        self._site, self._tanks, self._memory = site_model.site, site_model.network.tanks, memory
        self._tags, self._plausible, self._regular = tags, sensors.plausible, sensors.regular
        # How far the model has moved each tank by each recent moment, to bring a late reading up to now.
        self._times_s: list[float] = []
        self._moved_m: list[Floats] = []
        self._unsound_before: set[int] = set()

    def correct(self, now_s: int, passage: Passage, view: Mapping[str, Track]) -> LevelUpdate:
        """Flags frozen tags in `view` as well."""
        moved_m, found = self._follow(now_s, passage), LevelUpdate()
        course_m = np.array(self._moved_m)
        for n, tank in enumerate(self._tanks):
            modelled_m = self._memory.levels_m.get(tank.id, tank.initial_m)
            tracks = {name: view[name] for name in self._tags.get(tank.id, ())}
            for name, track in tracks.items():
                modelled_m += self._watch_for_freezing(name, track, n, float(moved_m[n]))
            read_m = {}
            for name, track in tracks.items():
                recent = track.good_s >= min(self._times_s[0], now_s - self._site.max_age_s)
                if track.new and track.flag != "frozen" and recent:
                    since_m = float(course_m[-1, n] - np.interp(track.good_s, self._times_s, course_m[:, n]))
                    read_m[name] = track.good + since_m
                    found.comparisons[name] = Comparison(
                        quantity="level", element=tank.id, measured=track.good, modelled=modelled_m - since_m
                    )
                elif self._rests(name, track, tank, modelled_m):
                    track.stand()
                    if edge_of(tank, modelled_m):
                        read_m[name] = modelled_m
            level_m = min(max(median(read_m.values()) if read_m else modelled_m, tank.empty_m), tank.full_m)
            self._memory.levels_m[tank.id] = level_m
            if read_m:
                found.surplus_m3[n] = float(tank.volume_m3(level_m) - tank.volume_m3(modelled_m))
            if not any(track.flag == "good" for track in tracks.values()):
                found.carried.append(n)
            if any(
                track.jumped or (track.repeats and self._drifting(name)) for name, track in tracks.items()
            ):
                found.unsound.add(n)
        # A level that stood still catches up at a stroke when it moves again, so that cycle is unsound too.
        found.unsound, self._unsound_before = found.unsound | self._unsound_before, found.unsound
        return found

    def _rests(self, name: str, track: Track, tank: Tank, modelled_m: float) -> bool:
        """A tank that stands full or empty has nothing to report, until the model says that it has moved."""
        silent = track.may_stand and name not in self._regular
        near = (
            abs(modelled_m - min(max(track.good, tank.empty_m), tank.full_m)) <= self._plausible[name].moves
        )
        return silent and near and edge_of(tank, track.good) != 0

    def _drifting(self, name: str) -> bool:
        """Whether a level that stands still is well on the way to being called frozen."""
        stillness = self._memory.stillness.get(name)
        return stillness is not None and abs(stillness.drift) > self._plausible[name].moves / 2

    def _follow(self, now_s: int, passage: Passage) -> Floats:
        """Returns how far the model moved each tank in this passage."""
        if not passage.unbroken or not self._times_s:
            begin_s = passage.pieces[0].stretch.begin_s if passage.unbroken and passage.pieces else now_s
            self._times_s, self._moved_m = [begin_s], [np.zeros(len(self._tanks))]
        old = int(np.searchsorted(self._times_s, self._times_s[-1] - self._site.max_age_s))
        del self._times_s[:old], self._moved_m[:old]
        before_m = self._moved_m[-1]
        for stretch, _, trace in passage.pieces if passage.unbroken else ():
            self._times_s += (stretch.begin_s + trace.offset_s + trace.duration_s).tolist()
            self._moved_m += list(self._moved_m[-1] + trace.level_after_m - trace.level_m[0])
        return self._moved_m[-1] - before_m

    def _watch_for_freezing(self, name: str, track: Track, tank: int, moved_m: float) -> float:
        """If the tag is found frozen just now, returns how far the model moved while it stood still."""
        stillness = self._memory.stillness.get(name)
        if stillness is None or stillness.since_s != track.changed_s:
            self._memory.stillness[name] = Stillness(track.changed_s)
            return 0.0
        drift_m, was_frozen = stillness.drift, stillness.frozen
        if track.flag == "good":
            after_s = self._site.checks.frozen_after_s
            stillness.follow_level(track, moved_m, self._tanks[tank], self._plausible[name].moves, after_s)
            track.flag = "frozen" if stillness.frozen else "good"
        return drift_m if stillness.frozen and not was_frozen else 0.0
