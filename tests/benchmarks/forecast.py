"""Day-ahead error on the Battle of Water Demand Forecasting's districts, beside the eight-week mean."""

import time
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pumphouse.adapters.config.calendars import calendar_of
from pumphouse.adapters.exports import read_series
from pumphouse.models.forecast import History, forecast_series
from pumphouse.models.units import DAY_S, HOUR_S
from pumphouse.service.reports.file_forecast import forecast_table

ZONE = ZoneInfo("Europe/Rome")
BATTLE_DAYS = ("2022-07-25", "2022-10-31", "2023-01-16", "2023-03-06")


def read_districts(shared: Path) -> pd.DataFrame:
    return read_series(shared / "telemetry" / "BWDF_InflowData.xlsx", ZONE)


def day_errors_lps(readings: pd.DataFrame, day: str) -> tuple[float, float]:
    """The districts' mean absolute error: the command's, and the eight-week mean's."""
    wide = readings.pivot(index="time", columns="tag", values="value")
    at = pd.Timestamp(day, tz=ZONE).tz_convert("UTC").to_pydatetime()
    ours = forecast_table(readings, calendar_of(ZONE), at, DAY_S).set_index("time")
    actual = wide.loc[ours.index].to_numpy()
    by_clock = wide.groupby(wide.index.tz_convert(ZONE).tz_localize(None)).mean()
    clock = ours.index.tz_convert(ZONE).tz_localize(None)
    weeks = [by_clock.reindex(clock - pd.Timedelta(weeks=n)).set_axis(clock) for n in range(1, 9)]
    plain = pd.concat(weeks).groupby(level=0).mean().loc[clock].to_numpy()
    return tuple(pd.DataFrame(abs(made - actual)).mean().mean() for made in (ours.to_numpy(), plain))


def coverage_and_time(readings: pd.DataFrame, days: list[str]) -> tuple[float, float, float]:
    """How often an hour's error, and a day's total, fall within the 90% band; and seconds a forecast."""
    wide, calendar = readings.pivot(index="time", columns="tag", values="value"), calendar_of(ZONE)
    hourly, daily, spent_s = [], [], []
    for now in (wide.index.get_loc(pd.Timestamp(day, tz=ZONE)) for day in days):
        for values in wide.to_numpy().T:
            began = time.perf_counter()
            made = forecast_series(History(wide.index[0].to_pydatetime(), HOUR_S, values[:now]), calendar, 24)
            spent_s.append(time.perf_counter() - began)
            error = made.values - values[now : now + 24]
            hourly.extend(error / made.deviation)
            daily.append(error.sum() * HOUR_S / made.cumulative_deviation[-1])
    within = [(pd.Series(scores).dropna().abs() < 1.645).mean() for scores in (hourly, daily)]
    return *within, float(np.median(spent_s))


def run(shared: Path, quick: bool) -> None:
    readings = read_districts(shared)
    later = [
        str(day.date()) for day in pd.date_range("2022-07-19", "2023-03-30", freq="60D" if quick else "4D")
    ]
    print("| day ahead from | pumphouse, L/s | mean of eight weeks, L/s |\n|---|---|---|")
    battle = {day: day_errors_lps(readings, day) for day in BATTLE_DAYS}
    rows = {
        **battle,
        "the four": np.mean(list(battle.values()), axis=0),
        f"{len(later)} days from {later[0]}": np.mean(
            [day_errors_lps(readings, day) for day in later], axis=0
        ),
    }
    for name, (ours, plain) in rows.items():
        print(f"| {name} | {ours:.3f} | {plain:.3f} |")
    hourly, daily, spent_s = coverage_and_time(readings, later)
    print(f"\nOn the later days the 90% band held {hourly:.0%} of hours and {daily:.0%} of daily totals.")
    print(f"One district's forecast took {spent_s * 1000:.1f} ms.")
