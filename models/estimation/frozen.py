"""Tells a frozen sensor from a value at rest, by whether the model has moved meanwhile."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..network.network import Tank
from .plausible import Plausible
from .track import Track

# Flows and pressures are often held steady, and matter less than levels, so they are given longer.
_PATIENCE_BEYOND_LEVELS = 3
# Shares of a tank's range: how near its edge a level rests there, and how far it must then be seen to leave.
_AT_THE_EDGE, _OFF_THE_EDGE = 0.02, 0.6


def edge_of(tank: Tank, level_m: float) -> int:
    """The only way that the level can move: 1 from empty, -1 from full, and 0 in between."""
    edge_m = _AT_THE_EDGE * tank.range_m
    return int(level_m <= tank.empty_m + edge_m) - int(level_m >= tank.full_m - edge_m)


@dataclass(slots=True)
class Stillness:
    """One spell of identical readings."""

    since_s: float
    # How far the model has moved during it.
    drift: float = 0.0
    frozen: bool = False

    def follow_level(self, track: Track, moved_m: float, tank: Tank, moves_m: float, after_s: float) -> None:
        inwards = edge_of(tank, track.good)
        # The model can only move one way from an edge, so there its errors would add up.
        self.drift = 0.0 if inwards and moved_m * inwards <= 0 else self.drift + moved_m
        self._judge(track, _OFF_THE_EDGE * tank.range_m if inwards else moves_m, after_s)

    def follow(self, track: Track, moved: float, plausible: Plausible, after_s: float) -> None:
        self.drift += moved
        if track.good != 0:
            self._judge(track, plausible.moves, _PATIENCE_BEYOND_LEVELS * after_s)

    def _judge(self, track: Track, moves: float, after_s: float) -> None:
        self.frozen |= (
            track.repeats >= 2 and track.good_s - self.since_s >= after_s and abs(self.drift) > moves
        )


class FrozenMeters:
    """Watches flows, pressures and demands."""

    def __init__(self, plausible: Mapping[str, Plausible], after_s: float) -> None:
        self._plausible, self._after_s = plausible, after_s
        # By tag: its present spell, and the model's last figure for it.
        self._spells: dict[str, tuple[Stillness, float]] = {}

    def has(self, name: str, track: Track) -> bool:
        spell = self._spells.get(name)
        return spell is not None and spell[0].frozen and spell[0].since_s == track.changed_s

    def flag(self, view: Mapping[str, Track], modelled: Mapping[str, float]) -> None:
        for name, value in modelled.items():
            track, spell = view[name], self._spells.get(name)
            if spell is None or spell[0].since_s != track.changed_s:
                spell = Stillness(track.changed_s), value
            spell[0].follow(track, value - spell[1], self._plausible[name], self._after_s)
            self._spells[name] = spell[0], value
        for name in self._spells:
            if view[name].flag == "good" and self.has(name, view[name]):
                view[name].flag = "frozen"
