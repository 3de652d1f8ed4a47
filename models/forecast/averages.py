"""Averages that pass over gaps, on tables with a row for each day and a column for each time of day."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import convolve1d

from ..numerics.arrays import Floats, Ints

# The standard deviation of normal errors, over their median size.
MEDIAN_TO_DEVIATION = 1.4826


def known(values: Floats) -> Floats:
    """With zero for each gap."""
    return np.where(np.isnan(values), 0.0, values)


def ratio(above: Floats | Ints, below: Floats | Ints) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.nan))


def row_mean(table: Floats) -> Floats:
    return ratio(known(table).sum(axis=1, keepdims=True), np.isfinite(table).sum(axis=1, keepdims=True))


def day_before(table: Floats) -> Floats:
    return np.vstack([np.full_like(table[:1], np.nan), table[:-1]])


def fading_weights(days: int, half_life_days: float, least_age_days: int = 1) -> Floats:
    """How much each earlier day (columns) counts towards each day (rows)."""
    by_age = 0.5 ** (np.arange(days) / half_life_days)
    by_age[:least_age_days] = 0
    return sliding_window_view(np.concatenate([by_age[::-1], np.zeros(days - 1)]), days)[::-1].copy()


def fading_mean(table: Floats, half_life_days: float) -> Floats:
    """For each day, of the days before it."""
    weights = fading_weights(len(table), half_life_days)
    return ratio(weights @ known(table), weights @ np.isfinite(table))


def moving_mean(table: Floats, weights: Floats, axis: int, least_weight: float = 0.0) -> Floats:
    total = convolve1d(np.isfinite(table).astype(float), weights, axis, mode="constant")
    return ratio(convolve1d(known(table), weights, axis, mode="constant"), total * (total >= least_weight))


def week_median(table: Floats, days_after: int) -> Floats:
    """Of the seven days that end `days_after` each day, which may be negative."""
    padded = np.pad(table, ((7, 7), (0, 0)), constant_values=np.nan)
    weeks = np.sort(sliding_window_view(padded, 7, axis=0)[days_after + 1 :][: len(table)])
    count = np.isfinite(weeks).sum(axis=2, keepdims=True)
    middle = np.take_along_axis(weeks, np.concatenate([(count - 1) // 2, count // 2], axis=2), axis=2)
    return np.asarray(middle[..., 0] + middle[..., 1]) / 2


def typical_size(values: Floats) -> float:
    """The median size, scaled to be the standard deviation of normal errors."""
    sizes = abs(values[np.isfinite(values)])
    return MEDIAN_TO_DEVIATION * float(np.median(sizes)) if sizes.size else 0.0


def best_share(change: Floats, wanted: Floats) -> float:
    """How much of `change`, from 0 to 1, comes nearest to `wanted`."""
    both = np.isfinite(change + wanted)
    spread = (change[both] ** 2).sum()
    return float(np.clip((change[both] * wanted[both]).sum() / spread, 0, 1)) if spread > 0 else 0.0
