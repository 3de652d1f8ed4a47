"""Starts from the model's own pattern, and leaves it as the history proves better.

    modelled = pattern + level · shape + latest error · exp(-t / T)
    forecast = modelled + share · (learnt - modelled)

`level` is the fading mean of the pattern's past error, `shape` the pattern over its mean, t the time ahead,
and T is `_LATEST_FADES_H`.
"""

import numpy as np

from ..numerics.arrays import Floats
from .averages import best_share, day_before, fading_weights, known, ratio, row_mean

# Shorter follows a change of level sooner, and longer averages more noise.
_LEVEL_HALF_LIFE_DAYS = 1
# After this many hours of readings, half of the pattern's error is believed.
_LEVEL_DOUBT_H = 1
_LATEST_FADES_H = 3
# With this many days of history, it and the model count the same.
_EQUAL_DAYS = 2
# The two are compared over this many days.
_JUDGED_DAYS = 28


def scaled_prior(prior: Floats, table: Floats) -> Floats:
    """The model's pattern for each row, at the level of the rows before it."""
    slots = table.shape[1]
    error = table - prior
    seen = np.isfinite(error)
    weights = fading_weights(len(table), _LEVEL_HALF_LIFE_DAYS)
    missed, modelled, count = (
        weights @ part.sum(axis=1, keepdims=True) for part in (known(error), known(prior) * seen, seen)
    )
    # Scaling a pattern that was near zero whenever it was seen would blow it up.
    size = np.maximum(ratio(modelled, count), row_mean(abs(prior)) / 4)
    shape = np.where(size > 0, ratio(prior, size), 1.0)
    hours = 24 / slots * (np.cumsum(seen.sum(axis=1)) - seen.sum(axis=1))[:, None]
    level = known(ratio(missed, count)) * hours / (hours + _LEVEL_DOUBT_H)
    latest = day_before(error)[:, -1:] - level * day_before(shape)[:, -1:]
    fade = np.exp(-np.arange(1, slots + 1) * 24 / slots / _LATEST_FADES_H)
    return np.asarray(prior + level * shape + known(latest) * fade)


def blended(learnt: Floats, modelled: Floats, table: Floats, past_rows: int) -> Floats:
    """The history's share rises with its length, and with how far it has done better than the model."""
    days_seen = np.cumsum(np.isfinite(table), axis=0) - np.isfinite(table)
    share = days_seen / (days_seen + _EQUAL_DAYS)
    judged = slice(max(past_rows - _JUDGED_DAYS, 0), past_rows)
    apart, missed = (learnt - modelled)[judged], (table - modelled)[judged]
    days = (np.isfinite(missed) & (known(apart) != 0)).sum() / table.shape[1]
    share = (days * best_share(apart, missed) + _EQUAL_DAYS * share) / (days + _EQUAL_DAYS)
    return np.where(np.isnan(modelled), learnt, modelled + share * known(learnt - modelled))
