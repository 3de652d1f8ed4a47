"""Keeps bursts and meter faults from being learnt as demand."""

import numpy as np
from scipy.ndimage import median_filter

from ..numerics.arrays import Floats
from .averages import known, moving_mean, typical_size, week_median

# A reading this many ranges away, such as 9999, is a gap.
_ABSURD_RANGES = 10
# A spike lasts under half this many slots, and is cut back to this many deviations. Cutting harder resists
# faults better, and trims more real peaks.
_SPIKE_SLOTS, _SPIKE_DEVIATIONS = 5, 2.5


def without_extremes(table: Floats) -> Floats:
    """Nothing may stray further from the days around it than the series' whole ordinary range."""
    low, middle, high = np.quantile(table[np.isfinite(table)], [0.05, 0.5, 0.95])
    # One wild reading is enough to carry off the median of two.
    is_backed = np.isfinite(moving_mean(table, np.ones(7), axis=0, least_weight=3))
    usual, most = np.where(is_backed, week_median(table, 3), middle), max(high - low, abs(middle)) or np.inf
    return np.where(
        abs(table - usual) > _ABSURD_RANGES * most, np.nan, np.clip(table, usual - most, usual + most)
    )


def without_spikes(table: Floats) -> Floats:
    """A departure that lasts is kept whole."""
    departure = table - week_median(table, 3)
    lasting = median_filter(known(departure).ravel(), _SPIKE_SLOTS, mode="mirror").reshape(table.shape)
    spike, most = departure - lasting, _SPIKE_DEVIATIONS * typical_size(departure) or np.inf
    return np.asarray(table - spike + np.clip(spike, -most, most))
