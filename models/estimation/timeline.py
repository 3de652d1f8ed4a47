"""A day of one tag's on and off, into which late readings can be put. Times are seconds since 1970."""

from itertools import groupby, pairwise

from ..units import DAY_S

# The first and last reading of each spell, in order of time.
States = tuple[tuple[float, bool], ...]
# Bounds the memory that a chattering contact takes.
_MOST_KEPT = 400


def with_state(states: States, time_s: float, on: bool) -> States:
    if len(states) > 1 and states[-2][1] == states[-1][1] == on and time_s >= states[-1][0]:
        return (*states[:-1], (time_s, on))
    kept: list[tuple[float, bool]] = []
    for _, spell in groupby(sorted([*states, (time_s, on)], key=lambda s: s[0]), key=lambda s: s[1]):
        first, *later = spell
        kept += [first, *later[-1:]]
    old = sum(at_s < kept[-1][0] - DAY_S for at_s, _ in kept)
    return tuple(kept[max(old - 1, 0) :][-_MOST_KEPT:])


def switches(states: States) -> list[tuple[float, bool]]:
    return [after for before, after in pairwise(states) if after[1] != before[1]]
