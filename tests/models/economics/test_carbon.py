"""The lift needs six pump-hours of 49 kW a day, so the best hours and their carbon are known on paper."""

from datetime import timedelta

import pytest

from pumphouse.models.economics.plausible import implausible
from pumphouse.models.economics.price_window import prices_around
from pumphouse.models.errors import InputError
from pumphouse.models.records.state import PricePoint
from pumphouse.models.site.tariff import Tariff
from tests.support.lift import KW, MONDAY, NIGHT_RATE, TWO_PUMPS, live, plan_lift, steps_on

SOLAR_NOON = """[carbon]
bands = [{ from = "10:00", g_per_kwh = 100 }, { from = "16:00", g_per_kwh = 600 }]
"""
NIGHT, NOON = list(range(6)), list(range(10, 16))


def series(figures, kind="carbon"):
    return [PricePoint(time=MONDAY + timedelta(hours=h), price=f, kind=kind) for h, f in enumerate(figures)]


# Noon costs 0.2 more for a kWh and emits 0.5 kg less, so the two are level at 400 a tonne.
@pytest.mark.parametrize(
    ("per_tonne", "hours", "price", "kg"),
    [(0, NIGHT, 0.1, 0.6), (350, NIGHT, 0.1, 0.6), (450, NOON, 0.3, 0.1)],
)
def test_pumping_moves_once_carbon_outweighs_the_tariff(tmp_path, per_tonne, hours, price, kg):
    plan = plan_lift(tmp_path, f"{NIGHT_RATE}{SOLAR_NOON}price_per_tonne = {per_tonne}")
    assert (plan.status, steps_on(plan)) == ("ok", hours)
    assert plan.predicted.cost == pytest.approx(6 * KW * price, rel=0.01)
    assert plan.predicted.carbon_kg == pytest.approx(6 * KW * kg, rel=0.01)
    assert plan.predicted.carbon_cost == pytest.approx(6 * KW * kg * per_tonne / 1000, rel=0.01)


def test_a_series_comes_before_the_bands_and_is_no_price(tmp_path):
    state = live(prices=series([0.05] * 3))
    plan = plan_lift(tmp_path, NIGHT_RATE + SOLAR_NOON, state)
    assert plan.predicted.carbon_kg == pytest.approx(3 * KW * (0.05 + 0.6), rel=0.01)
    assert plan.predicted.cost == pytest.approx(6 * KW * 0.1, rel=0.01)


def test_no_kilograms_are_given_while_nothing_is_known(tmp_path):
    plan = plan_lift(tmp_path, f'{NIGHT_RATE}[carbon]\ntopic = "grid"', live())
    assert (plan.status, plan.predicted.carbon_kg) == ("ok", None)


def test_a_price_on_carbon_needs_an_intensity(tmp_path):
    with pytest.raises(InputError, match=r"carbon\.bands"):
        plan_lift(tmp_path, "[carbon]\nprice_per_tonne = 80")


def test_prices_and_intensities_at_the_same_times_both_reach_the_plan():
    points = series([0.1, 0.2], "price") + series([0.5, 0.6])
    assert list(prices_around(points, MONDAY, 3600)) == points


def test_one_spike_is_believed_beside_ordinary_prices_but_a_wrong_unit_is_not():
    euros, known = Tariff(currency="EUR"), series([0.1] * 24, "price")
    assert implausible(series([3.0], "price"), euros, known) is None
    assert "too high" in implausible(series([80.0], "price"), euros, known)
    assert "too high" in implausible(series([12.0] * 24, "price"), euros, known * 8)
    assert "no grid emits" in implausible(series([200.0]), euros)


# A takes 1 kWh at 0.2 for what takes B 2 kWh at 0.05. At 0.5 kg for a kWh they are level at 200 a tonne.
@pytest.mark.parametrize(("per_tonne", "pump"), [(150, "B"), (250, "A")])
def test_without_tanks_carbon_favours_the_efficient_pump_over_the_cheap_supply(tmp_path, per_tonne, pump):
    site = f"""planning.horizon = "2h"
    limits.min_pressure_m = 20
    tariff.bands = [{{ from = "00:00", price = 0.2 }}]
    stations.BORE = {{ pumps = ["B"], tariff.bands = [{{ from = "00:00", price = 0.05 }}] }}
    carbon = {{ bands = [{{ from = "00:00", g_per_kwh = 500 }}], price_per_tonne = {per_tonne} }}"""
    energy = "Global Efficiency 100\nPump B Efficiency POOR"
    model = {"TANKS": "", "PIPES": "MAIN OUT TOWN 1 1000 130", "CURVES": "CURVE 24 50\nPOOR 24 50"}
    plan = plan_lift(tmp_path, site, ENERGY=energy, **model, **TWO_PUMPS)
    assert [[name for name, speed in step.pumps.items() if speed] for step in plan.steps] == [[pump]] * 2
