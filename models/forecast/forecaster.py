"""The forecaster."""

import numpy as np

from ..arrays import Floats
from ..units import WEEK_S
from .calendar import Calendar
from .series import History, Outlook

HISTORY_S = 26 * WEEK_S


def forecast_series(history: History, calendar: Calendar, steps: int, prior: Floats | None = None) -> Outlook:
    """`prior` has a value for each step of the history and then each of the `steps` ahead."""
    prior = np.ones(len(history.values) + steps) if prior is None else prior
    seen = np.flatnonzero(np.isfinite(history.values))[-24:]
    values = prior[-steps:] * (history.values[seen].sum() + 1e-12) / (prior[seen].sum() + 1e-12)
    return Outlook(history.end, history.step_s, values, 0.1 * values, 0.1 * values.cumsum() * history.step_s)
