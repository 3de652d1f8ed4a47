import tomllib
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from pumphouse.models.studies.station import odips, wapirra
from pumphouse.models.studies.station.brief import Brief
from pumphouse.models.studies.station.problem import StationProblem
from tests.support.studies import FARABI, QuietJobs

TABLE = tomllib.loads(FARABI.read_text())
FLAT = [{"a": 0, "b": 0, "c": 0.8}]


def problem(demands=None, **changes):
    table = TABLE | changes
    if demands:
        table |= {"monthly_demand_m3s": None, "periods": [{"demand_m3s": float(flow)} for flow in demands]}
    brief = Brief.model_validate({key: value for key, value in table.items() if value is not None})
    return StationProblem.pose(brief, brief.listed_periods())


def power_kw(posed, counts, demand_row=0):
    flows = odips.best_rule(posed, np.array(counts)).flow_m3s[demand_row]
    assert flows.sum() == pytest.approx(posed.demand_m3s[demand_row], abs=1e-8)
    return sum(
        posed.curves[kind].power_kw(q)
        for kind, q in zip(np.repeat(range(len(counts)), counts), flows, strict=True)
    )


@pytest.mark.parametrize("demand_m3s", [5.5, 9.3, 12.0, 14.6])
def test_the_lagrange_split_is_as_good_as_a_general_optimiser_on_every_subset(demand_m3s):
    posed, least_kw = problem([demand_m3s], friction_factor=0.03), np.inf
    for running in product([False, True], repeat=4):
        curves = [curve for curve, on in zip(posed.curves, running, strict=True) if on]
        top = np.array([curve.capacity_m3s for curve in curves])
        if top.sum() / 2 <= demand_m3s <= top.sum():
            found = minimize(
                lambda flows, curves=curves: (
                    sum(c.power_kw(q) for c, q in zip(curves, flows, strict=True)) / 1e3
                ),
                top * demand_m3s / top.sum(),
                method="SLSQP",
                bounds=list(zip(top / 2, top, strict=True)),
                constraints={"type": "eq", "fun": lambda flows: flows.sum() - demand_m3s},
                tol=1e-12,
            )
            least_kw = min(least_kw, 1e3 * found.fun)
    assert power_kw(posed, [1, 1, 1, 1]) == pytest.approx(least_kw, rel=1e-6)


@settings(max_examples=20)
@given(
    st.floats(0.02, 0.99),
    st.sampled_from([0.0, 0.3]),
    st.sampled_from([TABLE["efficiency"], FLAT, [{"a": 0, "b": 0.5, "c": 0.3}]]),
)
def test_no_split_on_a_fine_grid_is_better_however_the_curve_bends(load, least, efficiency):
    types = {
        name: {"max_flow_m3s": top, "min_flow_m3s": least * top, "price": 1}
        for name, top in [("a", 3), ("b", 1)]
    }
    demand_m3s = max(5 * load, least)
    posed = problem([demand_m3s], types=types, efficiency=efficiency, max_pumps=3)
    large, small = posed.curves
    first, second = np.meshgrid(*[np.append(0, np.linspace(least, 1, 200))] * 2)
    rest = demand_m3s - first - second
    possible = (rest >= 3 * least) & (rest <= 3)
    grid_kw = (large.power_kw(rest) + small.power_kw(first) + small.power_kw(second))[possible]
    assert power_kw(posed, [1, 2]) <= grid_kw.min(initial=np.inf) * (1 + 1e-6)


def test_the_papers_best_set_costs_what_its_own_figures_give():
    design = odips.best_rule(problem(), np.array([3, 4, 0, 3]))
    assert design.investment == pytest.approx(1206.79)
    assert design.energy_cost == pytest.approx(67.7, abs=0.05)


def test_the_pipe_loses_head_by_darcy_and_weisbach():
    types = {"a": {"max_flow_m3s": 2, "diameter_m": 0.5, "length_m": 100, "price": 0}}
    design = odips.best_rule(problem([1], types=types, efficiency=FLAT, friction_factor=0.02), np.array([1]))
    head_m = 15 + 0.02 * 100 / 0.5 * (1 / (np.pi * 0.25**2)) ** 2 / (2 * 9.80665)
    assert design.energy_kwh == pytest.approx(9.80665 * head_m / 0.8 * 8760)


def test_head_limits_bound_the_flow_or_rule_a_type_out():
    pipe = {"max_flow_m3s": 2, "diameter_m": 0.5, "length_m": 100, "price": 1}
    types = {"a": pipe | {"min_head_m": 16, "max_head_m": 20}, "b": pipe | {"max_head_m": 14, "price": 0}}
    posed = problem([2.5], types=types, efficiency=FLAT, friction_factor=0.02, max_pumps=5)
    for design in odips.best_designs(posed, QuietJobs()):
        heads_m = posed.curves[0].head_m(design.flow_m3s[design.flow_m3s > 0])
        assert design.counts[0] >= 3 and design.counts[1] == 0
        assert heads_m.min() >= 16 - 1e-9 and heads_m.max() <= 20 + 1e-9


def test_the_papers_points_fit_the_papers_curve():
    points = [[5.70, 0.86], [5.13, 0.817], [6.27, 0.832], [4.56, 0.752], [6.84, 0.791]]
    posed = problem(types={"1": {"max_flow_m3s": 7.41, "price": 1, "efficiency_points": points}})
    share = np.linspace(0.62, 0.92, 5)
    assert posed.curves[0].efficiency(7.41 * share) == pytest.approx(
        np.polyval([-4.87, 7.603, -2.107], share), abs=0.03
    )
    assert posed.curves[0].efficiency(np.array(points)[:, 0]) == pytest.approx(
        np.array(points)[:, 1], abs=0.015
    )


@pytest.mark.parametrize(("rate", "share"), [(0.08, 0.101852 * 1.08), (0, 0.05)])
def test_capital_is_recovered_with_interest_during_construction(rate, share):
    posed = problem(annual_capital_share=None, interest_rate=rate, life_years=20, construction_years=2)
    assert posed.brief.capital_share == pytest.approx(share, rel=1e-5)


def test_each_period_has_its_own_length_and_price():
    periods = [
        {"demand_m3s": 1, "hours": 760, "energy_price_per_kwh": 0.3},
        {"demand_m3s": 0.5},
        {"demand_m3s": 0},
    ]
    posed = problem(monthly_demand_m3s=None, periods=periods, efficiency=FLAT, energy_price_per_kwh=0.1)
    kw_per_m3s = 9.80665 * 15 / 0.8
    assert odips.best_rule(posed, np.array([0, 0, 0, 1])).energy_cost == pytest.approx(
        kw_per_m3s * (228 + 200)
    )


def test_with_a_standby_every_set_carries_the_peak_without_its_largest_pump():
    posed = problem([6, 12], standby=1, max_pumps=6)
    designs = odips.best_designs(posed, QuietJobs())
    assert len(designs) == 10
    for design in designs:
        assert np.repeat([7.41, 2.94, 2.68, 1.95], design.counts)[1:].sum() >= 12 - 1e-9


def test_bred_flows_meet_the_demand_and_come_close_to_the_exact_ones():
    posed, counts = problem(), np.array([4, 2, 0, 3])
    bred, exact = wapirra.bred_rule(posed, 0, counts), odips.best_rule(posed, counts)
    assert bred.flow_m3s.sum(axis=1) == pytest.approx(posed.demand_m3s)
    assert exact.energy_cost - 1e-6 <= bred.energy_cost <= exact.energy_cost * 1.002
