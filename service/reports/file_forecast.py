"""A forecast of every series in an export."""

from datetime import datetime
from math import ceil

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.forecast import HISTORY_S, Calendar
from ...models.forecast.sampled import forecast_at, usual_step_s
from ...models.units import DAY_S, WEEK_S, format_duration

MOST_HORIZON_S = 92 * DAY_S
MOST_ROWS = 1_000_000


def forecast_table(
    readings: pd.DataFrame, calendar: Calendar, at: datetime, horizon_s: float
) -> pd.DataFrame:
    """`time`, then a column for each series at the finest of their steps, from readings before `at`."""
    past = readings[readings["time"] < at]
    past = past.assign(
        time_s=(past["time"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds(),
        value=past["value"].where(past["quality"] == "good"),
    )
    if not (past["value"].notna() & (past["time_s"] >= at.timestamp() - HISTORY_S)).any():
        first, last = (
            f"{readings['time'].iloc[row].tz_convert(calendar.zone):%Y-%m-%d %H:%M}" for row in (0, -1)
        )
        raise InputError(
            f"--at: the file has no good reading in the {HISTORY_S // WEEK_S} weeks before it. "
            f"Its readings run from {first} to {last}: give a time after the first."
        )
    series = [own for _, own in past.groupby("tag", observed=False)]
    steps_s = [usual_step_s(own["time_s"].to_numpy()) for own in series if len(own) > 1]
    times = _times(at, horizon_s, min(steps_s, default=usual_step_s(np.empty(0))), calendar)
    wanted_s = at.timestamp() + (times - times[0]).total_seconds().to_numpy()
    columns = {
        str(name): forecast_at(own["time_s"].to_numpy(), own["value"].to_numpy(), wanted_s, calendar)
        for name, own in zip(readings["tag"].cat.categories, series, strict=True)
    }
    return pd.concat([pd.DataFrame({"time": times}), pd.DataFrame(columns)], axis=1)


def _times(at: datetime, horizon_s: float, step_s: int, calendar: Calendar) -> pd.DatetimeIndex:
    rows = ceil(horizon_s / step_s)
    if horizon_s > MOST_HORIZON_S or rows > MOST_ROWS:
        most = format_duration(min(MOST_HORIZON_S, MOST_ROWS * step_s // DAY_S * DAY_S))
        raise InputError(f"--horizon: the limit for this file is {most}. Give a shorter one.")
    steps = pd.to_timedelta(np.arange(rows) * step_s, unit="s")
    if step_s % DAY_S:
        return pd.DatetimeIndex(pd.Timestamp(at) + steps)
    # Daily figures keep their time of day when the clocks change.
    local = at.astimezone(calendar.zone)
    return pd.DatetimeIndex(pd.to_datetime([local + step for step in steps.to_pytimedelta()], utc=True))
