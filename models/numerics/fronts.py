"""Pareto fronts, and Grierson's PEG compromise on them. Rows are points; every column is minimised."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints

_SHIFT = np.sqrt(2) - 1
_LEAST_RELIEF_M = 0.01


@dataclass(frozen=True, eq=False)
class Compromise:
    # The PEG point, which is seldom a member of the front.
    point: Floats
    # The row nearest to it, and that row's mean square error.
    nearest: int
    error: float


def non_dominated(points: Floats) -> Ints:
    """The rows that no other beats, by rising first column. Of equal rows, the first stands for all."""
    order = np.lexsort(points.T[::-1])
    if points.shape[1] == 2:
        second = points[order, 1]
        return np.asarray(order[second < np.minimum.accumulate(np.append(np.inf, second))[:-1]])
    kept = []
    while len(order):
        kept.append(order[0])
        order = order[1:][(points[order[1:]] < points[order[0]]).any(axis=1)]
    return np.array(kept, dtype=np.int64)


def cost_pressure_front(points: Floats) -> Ints:
    """The non-dominated pairs of cost and excess pressure, less those whose relief cannot be measured."""
    kept: list[int] = []
    for row in non_dominated(points).tolist():
        if not kept or points[row, 1] <= points[kept[-1], 1] - _LEAST_RELIEF_M:
            kept.append(row)
    return np.array(kept, dtype=np.int64)


def peg_compromise(points: Floats) -> Compromise:
    """Grierson (2008), as Eqs. 13 to 21 of El-Ghandour and others give it. Dominated rows take no part,
    nor do objectives that are the same all along the front."""
    if not len(points) or not np.isfinite(points).all():
        raise ValueError("a compromise needs at least one point, and finite figures")
    rows = non_dominated(points)
    front = points[rows]
    highest, extent = front.max(axis=0), np.ptp(front, axis=0)
    varies = extent > 0
    if not varies.any():
        return Compromise(front[0], int(rows[0]), 0.0)
    normalised = 1 - (highest - front)[:, varies] / extent[varies]
    # Each objective rising, against the mean of the others falling.
    primary = np.sort(normalised, axis=0)
    aggregate = ((primary.sum(axis=1, keepdims=True) - primary) / (primary.shape[1] - 1))[::-1]
    shifts = np.array([_radial_shift(x, y) for x, y in zip(primary.T, aggregate.T, strict=True)])
    point = highest.astype(float)
    point[varies] -= extent[varies] * (shifts + np.sqrt(2) / 2)
    # Eq. 21 divides by the point; where that is zero, the front's extent stands in.
    scale = np.where(np.abs(point) > 1e-9 * extent, np.abs(point), extent)[varies]
    errors = (((front - point)[:, varies] / scale) ** 2).sum(axis=1) / points.shape[1]
    return Compromise(point, int(rows[errors.argmin()]), float(errors.min()))


def _radial_shift(rising: Floats, falling: Floats) -> float:
    """Eqs. 14 to 16, at the pair of points between which the front crosses the diagonal."""
    x, y = (rising + _SHIFT) / (1 + _SHIFT), (falling + _SHIFT) / (1 + _SHIFT)
    before = min(int(np.flatnonzero(x <= y)[-1]), len(x) - 2)
    x_sum, y_sum = x[before : before + 2].sum(), y[before : before + 2].sum()
    return float(np.sqrt(2) * (0.5 - x_sum * y_sum / (x_sum + y_sum)))
