"""How wrong a forecast may be, from how wrong those of the last weeks were.

    variance = (Σ w e² + k v₀) / (Σ w + k) · (1 + g d)

e are the past days' errors at that time of day, and w their fading weights. v₀ is a first guess, whose
weight k shrinks as days are seen. g is the growth with each of the d days further ahead.
"""

import numpy as np

from ..numerics.arrays import Floats
from .averages import known, moving_mean, ratio, row_mean

_HALF_LIFE_DAYS = 21
# Until there are errors to go by: each slot is off by this share, and the day's total by half of it.
_FIRST_SHARE = 0.2
_FIRST_WEIGHT_DAYS = 2
# How the variance grows with each day further ahead.
_GROWTH_PER_DAY = 0.3


def deviations(errors: Floats, forecast: Floats) -> tuple[Floats, Floats]:
    """For the rows of `forecast`: the deviation of each cell's error, and of its mean up to each cell."""
    slots = errors.shape[1]
    level = abs(forecast).mean()
    first = (_FIRST_SHARE * (abs(forecast[0]) + level) / 2) ** 2
    count = np.arange(1, slots + 1)
    first_of_mean = np.cumsum(first) / count * (0.25 + 0.75 / np.maximum(count * 24 / slots, 1))
    weights = 0.5 ** (np.arange(len(errors))[::-1, None] / _HALF_LIFE_DAYS)
    variance = _pooled(errors, weights * np.isfinite(errors), first)
    variance = moving_mean(variance[None], np.ones(slots // 24 * 2 + 1), axis=1)[0]
    whole = np.where(np.isnan(errors), row_mean(errors), errors)
    coverage = np.isfinite(errors).mean(axis=1, keepdims=True) * np.ones(slots)
    of_mean = _pooled(np.cumsum(whole, axis=1) / count, weights * coverage, first_of_mean)
    growth = np.sqrt(1 + _GROWTH_PER_DAY * np.arange(len(forecast)))[:, None]
    # An error in a day's total mostly lasts into the next, so days add up in full.
    summed = np.maximum.accumulate(np.sqrt(of_mean) * count) * growth
    summed += (np.cumsum(summed[:, -1]) - summed[:, -1])[:, None]
    return np.sqrt(variance) * growth, summed / np.arange(1, summed.size + 1).reshape(summed.shape)


def _pooled(errors: Floats, weights: Floats, first: Floats) -> Floats:
    days = weights.sum(axis=0)
    doubt = _FIRST_WEIGHT_DAYS * 0.5 ** (days / _FIRST_WEIGHT_DAYS)
    return ratio((weights * known(errors) ** 2).sum(axis=0) + doubt * first, days + doubt)
