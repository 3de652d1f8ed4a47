from io import StringIO

import numpy as np
import pandas as pd
import pytest

from tests.benchmarks.forecast import BATTLE_DAYS, day_errors_lps, read_districts
from tests.support.command import pumphouse
from tests.support.outside import shared


def write_meters(path, freq="h", end="2026-02-20", form="%Y-%m-%d %H:%M"):
    """North's flow is the local hour, and South's a constant."""
    times = pd.date_range("2026-01-01", end, freq=freq)
    table = pd.DataFrame({"North, (m³/h)": times.hour + times.minute / 60, "South": 5.0}, times)
    table.to_csv(path, date_format=form)
    return path


def forecast(path, *flags, at="2026-02-10T06:00"):
    return pumphouse("forecast", path, "--timezone", "Europe/Rome", "--at", at, *flags)


def table(done):
    assert done.returncode == 0, done.stderr
    return pd.read_csv(StringIO(done.stdout))


@pytest.mark.parametrize(("freq", "rows"), [("h", 3), ("15min", 12)])
def test_each_series_is_forecast_in_its_own_unit_and_step(tmp_path, freq, rows):
    made = table(forecast(write_meters(tmp_path / "meters.csv", freq), "--horizon", "3h"))
    assert list(made.columns) == ["time", "North, (m³/h)", "South"]
    assert made["time"][0] == "2026-02-10T05:00:00Z"
    assert made.iloc[:, 1].to_numpy() == pytest.approx(6 + np.arange(rows) * 3 / rows, abs=0.01)
    assert list(made["South"]) == [5] * rows


def test_a_start_between_readings_is_still_the_first_row(tmp_path):
    made = table(forecast(write_meters(tmp_path / "meters.csv"), "--horizon", "2h", at="2026-02-10T06:30"))
    assert list(made["time"]) == ["2026-02-10T05:30:00Z", "2026-02-10T06:30:00Z"]
    assert made.iloc[:, 1].to_numpy() == pytest.approx([6.5, 7.5], abs=0.01)


def test_daily_figures_keep_to_midnight_across_a_clock_change(tmp_path):
    path = write_meters(tmp_path / "meters.csv", "D", end="2026-03-28")
    made = table(forecast(path, "--horizon", "2d", at="2026-03-29"))
    assert list(made["time"]) == ["2026-03-28T23:00:00Z", "2026-03-29T22:00:00Z"]


def test_nothing_from_the_start_on_is_looked_at(tmp_path):
    path = write_meters(tmp_path / "meters.csv", end="2026-02-10 05:00")
    before = forecast(path).stdout
    with path.open("a") as file:
        file.writelines(f"2026-02-10 06:{minute:02d},900,900\n" for minute in range(60))
    assert forecast(path).stdout == before
    assert before.count("\n") == 25


def test_a_flag_settles_the_order_of_dates(tmp_path):
    path = write_meters(tmp_path / "meters.csv", end="2026-01-09", form="%d/%m/%Y %H:%M")
    assert "--date-order" in forecast(path, at="2026-01-09").stderr
    assert len(table(forecast(path, "--date-order", "day first", at="2026-01-09"))) == 24


def test_series_that_cannot_be_told_apart_are_not_averaged(tmp_path):
    (tmp_path / "meters.csv").write_text("time,no,flow\n2026-02-09 07:00,1,10\n2026-02-09 07:00,2,90\n")
    assert "--site" in forecast(tmp_path / "meters.csv").stderr


@pytest.mark.parametrize(
    ("flag", "text"),
    [("--at", "2025-01-01"), ("--timezone", "Rome"), ("--horizon", "999d"), ("--country", "XX")],
)
def test_a_bad_flag_is_named(tmp_path, flag, text):
    done = forecast(write_meters(tmp_path / "meters.csv"), flag, text)
    assert (done.returncode, done.stdout) == (2, "")
    assert flag in done.stderr


def test_metered_districts_are_forecast_better_than_by_the_eight_week_mean():
    readings = read_districts(shared("telemetry/BWDF_InflowData.xlsx").parents[1])
    ours, plain = np.mean([day_errors_lps(readings, day) for day in BATTLE_DAYS], axis=0)
    assert plain == pytest.approx(1.273, abs=5e-4)
    assert ours < 0.985
