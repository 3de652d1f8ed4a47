from datetime import UTC, datetime, timedelta

import pytest

from pumphouse.models.records.state import PricePoint
from tests.support.lift import KW, MONDAY, NIGHT_RATE, TWO_PUMPS, live, plan_lift, running, steps_on

TWO_WELLS = {"RESERVOIRS": "WELL 0\nBORE 0", "PUMPS": "A WELL OUT HEAD CURVE\nB BORE OUT HEAD CURVE"}
SHORT_NIGHT = NIGHT_RATE.replace("06:00", "03:00")
FLAT = '[tariff]\nbands = [{ from = "00:00", price = 0.1 }]\n'


def test_the_days_water_is_pumped_in_the_six_cheap_hours(tmp_path):
    plan = plan_lift(tmp_path, NIGHT_RATE)
    assert (plan.status, steps_on(plan)) == ("ok", [0, 1, 2, 3, 4, 5])
    assert plan.predicted.cost == pytest.approx(6 * KW * 0.1, rel=0.01)


def test_each_station_pumps_in_its_own_cheap_hours(tmp_path):
    own = """[stations.BORE]
    pumps = ["B"]
    tariff.bands = [{ from = "12:00", price = 0.05 }, { from = "15:00", price = 1 }]"""
    plan = plan_lift(tmp_path, SHORT_NIGHT + own, **TWO_WELLS)
    assert (steps_on(plan, "A"), steps_on(plan, "B")) == ([0, 1, 2], [12, 13, 14])
    assert plan.predicted.cost == pytest.approx(3 * KW * 0.15, rel=0.01)


@pytest.mark.parametrize(
    ("day", "first"), [(MONDAY, 0), (MONDAY + timedelta(days=5), 12), (datetime(2026, 7, 6, tzinfo=UTC), 18)]
)
def test_bands_follow_the_weekday_and_the_season(tmp_path, day, first):
    tariff = """[tariff]
    bands = [
      { from = "00:00", price = 0.1 }, { from = "06:00", price = 0.3 }, { from = "18:00", price = 0.3 },
      { from = "12:00", price = 0.05, days = ["sat", "sun"] },
      { from = "18:00", price = 0.02, months = [6, 7] },
    ]"""
    assert steps_on(plan_lift(tmp_path, tariff, day=day)) == list(range(first, first + 6))


def test_every_hour_of_a_negative_price_is_used_although_the_water_is_not_needed(tmp_path):
    prices = [
        PricePoint(time=MONDAY + timedelta(hours=h), price=-0.05 if 8 <= h < 17 else 0.2) for h in range(24)
    ]
    plan = plan_lift(tmp_path, "", live(prices=prices))
    assert (plan.status, steps_on(plan)) == ("ok", list(range(8, 17)))
    assert plan.predicted.cost == pytest.approx(9 * KW * -0.05, rel=0.01)


def test_a_price_file_sets_the_prices(tmp_path):
    rows = (f"2026-01-05T{h:02d}:00Z,{0.1 if 10 <= h < 16 else 0.4}" for h in range(24))
    (tmp_path / "prices.csv").write_text("\n".join(["time,price", *rows]))
    assert steps_on(plan_lift(tmp_path, '[tariff]\nprice_file = "prices.csv"')) == list(range(10, 16))


def test_a_series_that_runs_out_is_carried_on_and_the_plan_says_so(tmp_path):
    prices = [
        PricePoint(time=MONDAY + timedelta(hours=h), price=0.1 if h % 24 >= 18 else 0.3)
        for h in range(-24, 6)
    ]
    plan = plan_lift(tmp_path, "", live(prices=prices))
    assert (plan.status, steps_on(plan)) == ("degraded", list(range(18, 24)))
    assert "no prices are known from Mon 06:00" in plan.reasons[0]


@pytest.mark.parametrize(("peak_kw", "most_at_once", "charge"), [(0, 1, 2 * KW), (110, 2, 0)])
def test_a_demand_charge_counts_only_above_the_peak_already_set(tmp_path, peak_kw, most_at_once, charge):
    site = SHORT_NIGHT + "demand_charge = { price_per_kw = 2 }"
    plan = plan_lift(tmp_path, site, live(billing_peak_kw=peak_kw), **TWO_PUMPS)
    assert max(running(plan)) == most_at_once
    assert plan.predicted.demand_charge == pytest.approx(charge, rel=0.01)


def test_a_power_cap_keeps_the_second_pump_off(tmp_path):
    plan = plan_lift(
        tmp_path, SHORT_NIGHT + '[stations.S]\npumps = ["A", "B"]\nmax_power_kw = 60', **TWO_PUMPS
    )
    assert max(running(plan)) == 1
    assert plan.predicted.cost == pytest.approx(3 * KW * (0.1 + 0.3), rel=0.01)


def test_the_cheap_source_is_used_up_to_its_daily_volume(tmp_path):
    sources = "[sources.WELL]\nmax_m3_per_day = 1500\n[sources.BORE]\nprice_per_m3 = 0.5"
    plan = plan_lift(tmp_path, FLAT + sources, **TWO_WELLS)
    assert (plan.status, len(steps_on(plan, "A")), len(steps_on(plan, "B"))) == ("ok", 4, 2)
    assert plan.predicted.water_cost == pytest.approx(2 * 360 * 0.5, rel=0.02)


def test_what_a_source_has_given_today_counts_against_it(tmp_path):
    sources = "[sources.WELL]\nmax_m3_per_day = 1500\n[sources.BORE]\nprice_per_m3 = 0.5"
    plan = plan_lift(tmp_path, FLAT + sources, live(drawn_today_m3={"WELL": 1000}), **TWO_WELLS)
    assert (len(steps_on(plan, "A")), len(steps_on(plan, "B"))) == (1, 5)


@pytest.mark.parametrize(
    ("start", "cheap_steps"),
    [
        (datetime(2026, 3, 28, 12, tzinfo=UTC), range(12, 17)),
        (datetime(2026, 10, 24, 12, tzinfo=UTC), range(11, 18)),
    ],
)
def test_the_night_rate_is_an_hour_shorter_or_longer_when_the_clocks_change(tmp_path, start, cheap_steps):
    plan = plan_lift(tmp_path, 'timezone = "Europe/London"\n' + NIGHT_RATE, live(start))
    assert [n for n, price in enumerate(plan.outlook.price_per_kwh) if price < 0.2] == list(cheap_steps)
    cheap = min(len(cheap_steps), 6)
    assert plan.predicted.cost == pytest.approx(KW * (cheap * 0.1 + (6 - cheap) * 0.3), rel=0.01)


@pytest.mark.parametrize(
    ("start", "step"),
    [(datetime(2026, 3, 28, 12, tzinfo=UTC), 19), (datetime(2026, 10, 24, 12, tzinfo=UTC), 20)],
)
def test_demand_keeps_to_the_local_clock_when_it_changes(tmp_path, start, step):
    morning = {"JUNCTIONS": "OUT 0 0\nTOWN 0 24 DAY", "PATTERNS": "DAY " + "1 " * 8 + "2 " + "1 " * 15}
    site = 'timezone = "Europe/London"\npumps.A.out_of_service = [{}]'
    plan = plan_lift(tmp_path, site, live(start), work=1, **morning)
    assert plan.outlook.demand_m3s == pytest.approx(
        [0.048 if n == step else 0.024 for n in range(24)], rel=1e-4
    )
    falls_m = [
        a - b for a, b in zip(plan.outlook.levels_m["TANK"], plan.outlook.levels_m["TANK"][1:], strict=False)
    ]
    assert falls_m.index(max(falls_m)) == step
