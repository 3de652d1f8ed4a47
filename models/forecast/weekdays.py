"""How each kind of day differs from the week around it.

    effect = Σ w d / (Σ w + k)

d is an earlier day's difference from the mean of its week. Its weight w fades with age, and is less for
another working day than for the same weekday. k shrinks the effect towards zero.
"""

import numpy as np

from ..numerics.arrays import Bools, Floats, Ints
from .averages import best_share, fading_weights, known, moving_mean, ratio
from .calendar import SATURDAY

_HALF_LIFE_DAYS = 60
# What one working day says about another, against the same weekday's 1.
_OTHER_WORKING_DAY = 0.1
# The weight, in days, of the belief that all days are alike.
_SHRINKAGE_DAYS = 0.5
_JUDGED_DAYS = 56


def weekday_effect(by_date: Floats, kinds: Ints, bridges: Bools) -> Floats:
    """For each date, from the weeks that were over before it. A bridge day is half a Saturday."""
    kinds = np.where(bridges, SATURDAY, kinds)
    difference = by_date - moving_mean(by_date, np.ones(7), axis=0, least_weight=5)
    seen, working, same = np.isfinite(difference), kinds < SATURDAY, kinds[:, None] == kinds
    fading = fading_weights(len(kinds), _HALF_LIFE_DAYS, least_age_days=4)
    alike = fading * np.where(same, 1.0, _OTHER_WORKING_DAY * (working[:, None] & working))
    shrunk = alike @ known(difference) / (alike @ seen + _SHRINKAGE_DAYS)
    to_own_mean = known(ratio((fading * same) @ known(difference), (fading * same) @ seen) - shrunk)
    # Move towards each weekday's own plain mean, as far as that would have done better lately.
    proven = best_share(to_own_mean[-_JUDGED_DAYS:], (difference - shrunk)[-_JUDGED_DAYS:])
    return np.asarray((shrunk + proven * to_own_mean) * np.where(bridges, 0.5, 1.0)[:, None])
