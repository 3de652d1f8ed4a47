"""How each kind of day differs from the week around it."""

import numpy as np

from ..arrays import Bools, Floats, Ints
from .averages import fading_weights, known, moving_mean
from .calendar import SATURDAY

_HALF_LIFE_DAYS = 60
# What one working day says about another, against the same weekday's 1.
_KINSHIP = 0.1
# The weight, in days, of the belief that all days are alike.
_DOUBT_DAYS = 0.5


def weekday_effect(by_date: Floats, kinds: Ints, bridges: Bools) -> Floats:
    """For each date, from the weeks that were over before it. A bridge day is half a Saturday."""
    kinds = np.where(bridges, SATURDAY, kinds)
    difference = by_date - moving_mean(by_date, np.ones(7), axis=0, least_weight=5)
    working = kinds < SATURDAY
    alike = np.where(kinds[:, None] == kinds, 1.0, _KINSHIP * (working[:, None] & working))
    weights = alike * fading_weights(len(kinds), _HALF_LIFE_DAYS, least_age_days=4)
    effect = weights @ known(difference) / (weights @ np.isfinite(difference) + _DOUBT_DAYS)
    return np.asarray(effect * np.where(bridges, 0.5, 1.0)[:, None])
