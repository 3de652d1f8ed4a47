"""How each kind of day differs from the week around it."""

import numpy as np

from ..numerics.arrays import Bools, Floats, Ints
from .averages import best_share, fading_weights, known, moving_mean, ratio
from .calendar import SATURDAY

_HALF_LIFE_DAYS = 60
# What one working day says about another, against the same weekday's 1.
_KINSHIP = 0.1
# The weight, in days, of the belief that all days are alike.
_DOUBT_DAYS = 0.5
_JUDGED_DAYS = 56


def weekday_effect(by_date: Floats, kinds: Ints, bridges: Bools) -> Floats:
    """For each date, from the weeks that were over before it. A bridge day is half a Saturday."""
    kinds = np.where(bridges, SATURDAY, kinds)
    difference = by_date - moving_mean(by_date, np.ones(7), axis=0, least_weight=5)
    seen, working, same = np.isfinite(difference), kinds < SATURDAY, kinds[:, None] == kinds
    fading = fading_weights(len(kinds), _HALF_LIFE_DAYS, least_age_days=4)
    alike = fading * np.where(same, 1.0, _KINSHIP * (working[:, None] & working))
    cautious = alike @ known(difference) / (alike @ seen + _DOUBT_DAYS)
    bolder = known(ratio((fading * same) @ known(difference), (fading * same) @ seen) - cautious)
    # Where each weekday has proved to be a thing of its own, the caution is dropped.
    proven = best_share(bolder[-_JUDGED_DAYS:], (difference - cautious)[-_JUDGED_DAYS:])
    return np.asarray((cautious + proven * bolder) * np.where(bridges, 0.5, 1.0)[:, None])
