"""Gives pumps that were alike in the model one correction, unless the readings really tell them apart.

Pumps with different curves are different types to the planner, which then prefers one and stops sharing out
their hours, and has more combinations to search.
"""

from itertools import combinations
from math import prod

import numpy as np

from ...numerics.arrays import Floats
from .fit import Fit
from .parameters import EFFICIENCY, FLOW, HEAD

# Differences in head and in efficiency, as shares.
_ALWAYS_IGNORED, _NEVER_IGNORED = np.array([0.005, 0.01]), np.array([0.02, 0.035])
# Between those, a difference is ignored while it is within this many of its own standard deviations.
_DEVIATIONS = 2.5
# Pumps that share a correction are parted only by this many times the difference, so that they do not
# part and join at every review.
_HYSTERESIS = 1.3
# The planner's work grows with a station's combinations. Beyond this many, the likest pumps are joined.
_MOST_COMBINATIONS = 600


def with_like_pumps_joined(fit: Fit) -> Floats:
    values, likeness = fit.values.copy(), _Likeness(fit)
    for station in fit.evidence.instruments.site_model.stations:
        types = [likeness.first_groups(kind.members) for kind in station.types]
        while pairs := [
            (likeness.apart(first, second), n, first, second)
            for n, groups in enumerate(types)
            for first, second in combinations(groups, 2)
        ]:
            apart, n, first, second = min(pairs)
            if (
                apart > 1
                and prod(len(group) + 1 for groups in types for group in groups) <= _MOST_COMBINATIONS
            ):
                break
            types[n] = [*(group for group in types[n] if group not in (first, second)), first + second]
        for group in (group for groups in types for group in groups):
            values[np.array([fit.parameters.of_pump(pump) for pump in group])] = likeness.shared(group)
    return values


class _Likeness:
    def __init__(self, fit: Fit) -> None:
        self._fit, self._covariance = fit, fit.covariance
        self._columns = [fit.parameters.of_pump(n) for n in range(len(fit.evidence.network.pumps))]
        self._unknown = [not (fit.seen[own].any() or fit.start[own].any()) for own in self._columns]

    def first_groups(self, members: tuple[int, ...]) -> list[tuple[int, ...]]:
        unknown = tuple(pump for pump in members if self._unknown[pump])
        return [*((pump,) for pump in members if not self._unknown[pump]), *([unknown] if unknown else [])]

    def shared(self, group: tuple[int, ...]) -> Floats:
        """A pump that is not known stays at the model's curves, and so do those that join it."""
        values = np.array([self._fit.values[self._columns[pump]] for pump in group])
        return np.asarray(values.mean(axis=0) * (not any(self._unknown[pump] for pump in group)))

    def apart(self, first: tuple[int, ...], second: tuple[int, ...]) -> float:
        """The largest difference between their pumps, where 1 is the most that is ignored."""
        return max(self._apart(one, other) for one in first for other in second)

    def _apart(self, one: int, other: int) -> float:
        fit, own, others = self._fit, self._columns[one], self._columns[other]
        gained_m = fit.prediction.gained_m[:, :, [one, other]].sum(axis=(1, 2))
        stretch = gained_m[FLOW] / gained_m[HEAD] if gained_m[HEAD] else 1.0
        # The two rows give the differences in head and in efficiency.
        contrast = np.zeros((2, len(fit.values)))
        for columns, sign in ((own, 1), (others, -1)):
            contrast[0, columns[[HEAD, FLOW]]] = sign, sign * stretch
            contrast[1, columns[EFFICIENCY]] = sign
        deviation = np.sqrt(np.einsum("ip,pq,iq->i", contrast, self._covariance, contrast))
        ignored = np.clip(_DEVIATIONS * deviation, _ALWAYS_IGNORED, _NEVER_IGNORED)
        # One that joins an unknown pump moves the whole way, not half.
        ignored /= 1 + (self._unknown[one] or self._unknown[other])
        joined = fit.start[own].any() and (fit.start[own] == fit.start[others]).all()
        return float((np.abs(contrast @ fit.values) / ignored).max() / (_HYSTERESIS if joined else 1))
