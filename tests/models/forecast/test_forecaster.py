"""Forecasts of made-up demand, whose future is known."""

from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumphouse.models.forecast import Calendar, History, forecast_series

ZONE = ZoneInfo("Europe/Rome")
PLAIN = Calendar(ZONE)


def demand(at, days, ahead=24, step_s=3600, holidays=()):
    """Ten, with a peak at 07:00 on working days and at 10:00 on others. Returns the past and the future."""
    past = round(days * 86_400 / step_s)
    now = pd.Timestamp(at, tz=ZONE)
    times = now + pd.to_timedelta(np.arange(-past, ahead) * step_s, unit="s")
    off = (times.day_of_week >= 5) | np.isin(times.date, holidays)
    hours = (times.hour + times.minute / 60).to_numpy()
    values = 10 + 8 * np.exp(-(((hours - np.where(off, 10, 7)) / 2) ** 2))
    return History(times[0].tz_convert(UTC).to_pydatetime(), step_s, values[:past]), values[past:]


def with_values(history, values):
    return History(history.start, history.step_s, values)


@pytest.mark.parametrize(
    ("at", "ahead", "step_s"),
    [
        ("2026-02-09 00:00", 24, 3600),
        ("2026-02-13 15:00", 168, 3600),
        ("2026-02-14 06:15", 96, 900),
        ("2026-03-28 20:00", 48, 3600),
        ("2026-03-30 00:00", 24, 3600),
        ("2025-10-25 20:00", 48, 3600),
        ("2025-10-26 02:30+02:00", 96, 900),
    ],
)
def test_time_of_day_and_weekday_are_learnt_by_the_local_clock(at, ahead, step_s):
    history, future = demand(at, 70, ahead, step_s)
    made = forecast_series(history, PLAIN, ahead)
    assert made.start == history.end
    assert made.values == pytest.approx(future, abs=0.5)


def test_a_weekday_of_its_own_is_not_averaged_with_the_others():
    history, future = demand("2026-02-11", 70)
    wednesdays = np.arange(len(history.values)) // 24 % 7 == 0
    made = forecast_series(with_values(history, history.values + 5 * wednesdays), PLAIN, 24)
    assert made.values == pytest.approx(future + 5, abs=0.3)


def test_a_holiday_is_forecast_as_a_day_off():
    holidays = [date(2026, 2, 11)]
    history, future = demand("2026-02-11", 70, holidays=holidays)
    assert forecast_series(history, Calendar(ZONE, holidays), 24).values == pytest.approx(future, abs=0.5)
    assert forecast_series(history, PLAIN, 24).values.argmax() == 7


def test_gaps_and_wild_readings_do_little_harm():
    history, future = demand("2026-02-11", 70)
    values = np.where(np.random.default_rng(1).random(len(history.values)) < 0.2, np.nan, history.values)
    values[-72:-30], values[[-165, -20]] = np.nan, 9999
    assert forecast_series(with_values(history, values), PLAIN, 24).values == pytest.approx(future, abs=1.5)


def test_recent_error_moves_the_next_hours_most():
    history, future = demand("2026-02-11 18:00", 70)
    values = history.values + np.random.default_rng(1).normal(0, 0.2, len(history.values))
    values[-8:] += 3
    rise = forecast_series(with_values(history, values), PLAIN, 24).values - future
    assert rise[0] > 1.5
    assert 0 < rise[12:].mean() < rise[0] / 2


def test_the_first_day_is_the_models_pattern():
    history, pattern = demand("2026-02-11", 0)
    made = forecast_series(history, PLAIN, 24, pattern)
    assert made.values == pytest.approx(pattern)
    assert 0.05 < made.cumulative_deviation[-1] / (pattern.sum() * 3600) < 0.2


def test_the_first_readings_scale_the_models_pattern():
    history, future = demand("2026-02-11 06:00", 0.25)
    prior = np.concatenate([history.values, future]) / 1.5
    assert forecast_series(history, PLAIN, 24, prior).values == pytest.approx(future, rel=0.06)


def test_a_wrong_pattern_is_left_gradually():
    peaks = []
    for days in (0, 1, 2, 28):
        history, _ = demand("2026-02-12", days)
        peaks.append(forecast_series(history, PLAIN, 24, np.full(days * 24 + 24, 11.0)).values[7])
    assert peaks[0] == pytest.approx(11)
    assert peaks[0] + 1 < peaks[1] < peaks[2] - 1 < peaks[3] - 1
    assert peaks[3] == pytest.approx(18, abs=0.5)


@pytest.mark.parametrize("noise", [0.2, 1.0])
def test_the_uncertainty_is_the_size_of_the_noise(noise):
    history, _ = demand("2026-02-11", 120)
    values = history.values + np.random.default_rng(2).normal(0, noise, len(history.values))
    made = forecast_series(with_values(history, values), PLAIN, 24)
    assert np.median(made.deviation) == pytest.approx(noise, rel=0.25)
    assert made.cumulative_deviation[-1] == pytest.approx(noise * 24**0.5 * 3600, rel=0.35)


def test_the_unit_makes_no_difference():
    history, _ = demand("2026-02-11", 30)
    values = history.values + np.random.default_rng(3).normal(0, 1, len(history.values))
    litres, cubic = (forecast_series(with_values(history, values * k), PLAIN, 24) for k in (1, 1e-3))
    assert cubic.values * 1000 == pytest.approx(litres.values)


@pytest.mark.filterwarnings("error")
@given(
    st.lists(st.sampled_from([0.0, 1.0, 2.5, 1e6, np.nan]), max_size=80),
    st.sampled_from([60, 420, 3600, 5400, 21_600, 86_400, 604_800]),
    st.integers(1, 30),
    st.sampled_from([None, 0.0, 2.0]),
    st.integers(-5, 3),
)
def test_any_history_gives_finite_figures(values, step_s, steps, model, hour):
    end_s = datetime(2025, 10, 26, tzinfo=UTC).timestamp() + hour * 1800
    history = History(datetime.fromtimestamp(end_s - len(values) * step_s, UTC), step_s, np.array(values))
    prior = None if model is None else np.full(len(values) + steps, model)
    made = forecast_series(history, PLAIN, steps, prior)
    figures = np.array([made.values, made.deviation, np.diff(made.cumulative_deviation, prepend=0)])
    assert figures.shape == (3, steps)
    assert (figures >= 0).all() or (
        model is None and np.isnan(values[-26:]).all() and np.isnan(figures).all()
    )
