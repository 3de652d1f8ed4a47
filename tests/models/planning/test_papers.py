"""The papers' methods and the compromise objective."""

import numpy as np
import pytest

from pumphouse.models.errors import InputError
from pumphouse.models.network.hydraulics import IDEAL_HEAD_M, Conditions
from pumphouse.models.numerics.fronts import peg_compromise
from pumphouse.models.planning.papers.look_up import CombinationTable
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.flatland import (
    BY_GRAVITY,
    PLANNED_PRV,
    PUMPS,
    WITH_BOREHOLE,
    planned,
    running,
    settings_m,
    starts_round_the_day,
    write_flatland,
)
from tests.support.outside import shared
from tests.support.village import write_village

PAPERS = ["two-level", "mo-optim"]


@pytest.mark.parametrize("method", PAPERS)
def test_each_method_comes_near_the_default_and_keeps_the_limit_on_starts(tmp_path, method):
    site = write_flatland(
        tmp_path, PLANNED_PRV + "[leakage]\nprice_per_m3 = 1", limits="max_starts_per_day = 1"
    )
    plan, default = planned(site, method=method, work=100), planned(site)
    assert (plan.status, plan.effort.method) == ("ok", method)
    assert all(starts_round_the_day(running(plan, pump)) <= 1 for pump in PUMPS)
    assert 0.999 < plan.predicted.cost / default.predicted.cost < 1.05


@pytest.mark.parametrize("method", PAPERS)
def test_each_method_keeps_to_a_largest_change_with_no_pumps(tmp_path, method):
    plan = planned(
        write_flatland(tmp_path, PLANNED_PRV + "max_change_m = 1", model=BY_GRAVITY), method=method, work=60
    )
    assert plan.status == "ok"
    assert np.abs(np.diff(settings_m(plan))).max() <= 1 and max(settings_m(plan)) < 35


@pytest.mark.parametrize("method", PAPERS)
def test_the_least_work_and_nothing_to_set_still_give_a_verified_plan(tmp_path, method):
    assert planned(write_flatland(tmp_path), method=method, work=1).status == "ok"
    assert planned(write_flatland(tmp_path, model=BY_GRAVITY), method=method).status == "ok"


@pytest.mark.parametrize("method", PAPERS)
def test_a_site_with_tanks_is_refused_with_the_reason(tmp_path, method):
    with pytest.raises(InputError, match="would drain the model's tanks"):
        planned(write_village(tmp_path), method=method)


def test_an_ideal_station_holds_its_head_at_any_demand_and_lets_nothing_back(tmp_path):
    with SitePlanner.open(write_flatland(tmp_path, model=WITH_BOREHOLE)) as planner:
        network, speeds = planner.network, np.sqrt(np.array([50, 50, 50, 30]) / IDEAL_HEAD_M)
        trace = planner.engine.with_ideal_pumps().run(Conditions(), np.array([0, 86_400]), speeds[None])
    assert trace.pressure_m[:, network.node_index["OUT"]] == pytest.approx(50, abs=0.05)
    assert (trace.flow_m3s[:, network.link_index["C"]] == 0).all()


def test_a_look_up_matches_only_within_the_tolerance(tmp_path):
    with SitePlanner.open(write_flatland(tmp_path)) as planner:
        table = CombinationTable(planner.site_model.stations[0], planner.site_model.combinations[0])
    at_rated_head = np.full(4, table.head_m.tolist().index(48))
    match = table.look_up(
        at_rated_head, np.array([0.074, 0.102, 0.060, 0.0]), np.ones(len(table.counts), bool)
    )
    assert match.found.tolist() == [True, True, False, True]
    assert match.counts[match.found].tolist() == [[1, 1], [2, 0], [0, 0]]
    assert match.error[match.found] == pytest.approx([0, 2 / 102, 0], abs=1e-4)


def test_two_level_reports_each_stations_flow_error(tmp_path):
    errors = planned(
        write_flatland(tmp_path, model=WITH_BOREHOLE), method="two-level", work=60
    ).report.flow_errors
    assert set(errors) == {"A1", "C"}
    assert all(0 <= error <= 0.05 for by_step in errors.values() for error in by_step)


def chose_the_peg_member(front):
    points = np.array([(point.cost, point.excess_pressure_m) for point in front.points])
    return front.chosen == front.points[peg_compromise(points).nearest]


@pytest.mark.parametrize("method", ["default", *PAPERS])
def test_the_compromise_is_each_fronts_peg_member(tmp_path, method):
    # When the price is negative, more pumping earns more and raises the pressure.
    site = write_flatland(tmp_path, price=-0.1, model=WITH_BOREHOLE)
    plan = planned(site, method=method, objective="compromise", fronts=True, work=61)
    assert plan.status == "ok" and len(plan.report.fronts) == 6
    assert all(map(chose_the_peg_member, plan.report.fronts))
    assert any(front.chosen != front.points[0] for front in plan.report.fronts)


def test_asking_for_fronts_leaves_the_cheapest_chosen(tmp_path):
    plan = planned(write_flatland(tmp_path, price=-0.1, model=WITH_BOREHOLE), fronts=True)
    assert all(front.chosen == front.points[0] for front in plan.report.fronts)
    assert max(len(front.points) for front in plan.report.fronts) > 2


def test_with_tanks_the_compromise_is_struck_on_one_front_for_the_horizon(tmp_path):
    plan = planned(write_village(tmp_path), objective="compromise", fronts=True, work=120)
    (front,) = plan.report.fronts
    assert plan.status == "ok" and front.duration_s == 86_400
    assert len(front.points) > 1 and chose_the_peg_member(front)
    assert front.chosen.cost == pytest.approx(plan.predicted.cost)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "method", "at_most"),
    [
        ("two-station", "default", 8_286),
        ("seven-station", "default", 61_600),
        ("two-station", "mo-optim", 8_450),
    ],
)
def test_the_published_cases_reach_their_targets(case, method, at_most):
    plan = planned(shared(f"cases/{case}.toml"), method=method, work=2_000)
    assert plan.status == "ok" and plan.predicted.cost <= at_most
