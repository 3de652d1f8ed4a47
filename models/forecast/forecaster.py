"""The forecaster: pure, with no state but the history that it is handed."""

import numpy as np

from ..numerics.arrays import Floats
from ..units import WEEK_S
from .averages import day_before
from .calendar import SATURDAY, Calendar
from .day_table import DayTable
from .learnt import learnt_days
from .outliers import without_extremes
from .prior import blended, scaled_prior
from .series import Forecast, History
from .uncertainty import deviations
from .weekdays import weekday_effect

# Anything older is not used.
HISTORY_S = 26 * WEEK_S


def forecast_series(
    history: History, calendar: Calendar, steps: int, prior: Floats | None = None
) -> Forecast:
    """`prior` is the model's own value at each step of the history and then at each of the `steps` ahead.

    With neither a value in the history nor a prior, every figure is NaN.
    """
    step_s, count = history.step_s, len(history.values)
    seen = np.flatnonzero(np.isfinite(history.values))
    seen = seen[seen >= count - max(HISTORY_S // step_s, 1)]
    if not steps or (prior is None and not seen.size):
        return Forecast(history.end, step_s, *np.full((3, steps), np.nan))
    first = int(seen[0]) if seen.size else count
    values = history.values[first:]
    days = DayTable.of(
        round(history.start.timestamp()) + first * step_s, step_s, len(values), steps, calendar
    )
    table = days.fold(values)
    table[days.past_rows :] = np.nan
    forecast = np.full_like(table, np.nan)
    if np.isfinite(table).any():
        table = without_extremes(table)
        forecast = _from_history(table, days, calendar)
    if prior is not None:
        forecast = blended(forecast, scaled_prior(days.fold(prior[first:]), table), table, days.past_rows)
    errors = (table - forecast)[: days.past_rows]
    forecast[days.past_rows :] = _without_holes(forecast[days.past_rows :], values)
    if not (values < 0).any() and (prior is None or prior.min() >= 0):
        forecast = np.maximum(forecast, 0)
    deviation, of_mean = np.zeros((2, *table.shape))
    deviation[days.past_rows :], of_mean[days.past_rows :] = deviations(errors, forecast[days.past_rows :])
    cumulative = np.maximum.accumulate(days.ahead(of_mean) * np.arange(1, steps + 1) * step_s)
    return Forecast(history.end, step_s, days.ahead(forecast), days.ahead(deviation), cumulative)


def _from_history(table: Floats, days: DayTable, calendar: Calendar) -> Floats:
    kinds, bridges = calendar.kinds(days.first_day, days.rows + 1)
    effect = weekday_effect(days.by_date(table), kinds, bridges)
    working = np.repeat((kinds < SATURDAY)[:, None], days.slots, axis=1).astype(float)
    changes_kind = days.from_dates(abs(working - day_before(working))) > 0
    return learnt_days(table, days.from_dates(effect), changes_kind, days.past_rows)


def _without_holes(rows: Floats, values: Floats) -> Floats:
    """A time of day that has never been seen lies between its neighbours."""
    cells = rows.ravel()
    if not (seen := np.isfinite(cells)).any():
        return np.full_like(rows, np.nanmean(values))
    places = np.arange(len(cells))
    return np.interp(places, places[seen], cells[seen], period=len(cells)).reshape(rows.shape)
