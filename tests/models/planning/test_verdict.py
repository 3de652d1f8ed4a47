from dataclasses import replace

import numpy as np
import pytest

from pumphouse.models.limits.no_worse import Shortfall, no_worse
from pumphouse.models.limits.pressure import run_failed
from pumphouse.models.planning.problem import Problem
from pumphouse.models.records.state import PlanRequest, PumpHistory
from tests.support.lift import MONDAY, live, plan_lift
from tests.support.opened import open_village as open_village
from tests.support.village import MODEL


def test_a_repeatable_day_inherits_no_breach_from_a_tank_that_starts_full(open_village):
    model = (
        MODEL.replace("TANK 50 3 0 6", "TANK 50 6 0 6")
        .replace("[RESERVOIRS]", "[RESERVOIRS]\nSPRING 70")
        .replace("[PIPES]", "[PIPES]\nFEED SPRING HIGH 100 400 120")
    )
    plan = open_village(model=model).plan(PlanRequest(work=1))
    assert plan.status == "infeasible"
    assert "tank_top" in {note.limit for note in plan.breaches}


def test_a_run_has_not_failed_for_having_no_customers(open_village):
    site_model = open_village(model=MODEL.replace("20 12 DAY", "20 0").replace("10 8 DAY", "10 0")).site_model
    balanced = replace(site_model.existing, balanced=np.ones_like(site_model.existing.balanced))
    assert not len(site_model.network.customers)
    assert not run_failed(site_model.network, balanced)


def test_a_low_tank_that_only_gets_lower_is_infeasible_if_local_control_would_refill_it(tmp_path):
    site = "limits.tank_reserve = 0.4\npumps.A.min_rest = '30h'"
    state = live(level_m=1.59, pumps={"A": PumpHistory(running=False, since=MONDAY)})
    controls = "LINK A OPEN IF NODE TANK BELOW 1.8\nLINK A CLOSED IF NODE TANK ABOVE 3"
    assert plan_lift(tmp_path, site, state, work=5, CONTROLS=controls).status == "infeasible"


def test_a_plan_that_is_no_worse_than_local_control_with_the_same_pump_out_is_followed(tmp_path):
    site = "limits.tank_reserve = 0.4\npumps.A.out_of_service = [{}]"
    plan = plan_lift(tmp_path, site, live(level_m=1.59), work=5)
    assert plan.status == "degraded"
    assert plan.reasons[1].startswith("tank reserve, forecast for ")
    assert ": tank TANK falls to 0.8" in plan.reasons[1]
    assert plan.reasons[1].endswith("and local control would do no better")


@pytest.mark.parametrize(("state", "status"), [(None, "infeasible"), (live(), "degraded")])
def test_a_pressure_that_nothing_can_give_hands_over_no_live_plant(tmp_path, state, status):
    plan = plan_lift(tmp_path, "limits.min_pressure_m = 60", state, work=40)
    assert (plan.status, plan.breaches[0].limit, plan.breaches[0].element) == (
        status,
        "min_pressure_m",
        "TOWN",
    )


@pytest.mark.parametrize(
    ("existing_m", "advised_m", "borne"),
    [(25, 19.85, True), (25, 19.7, False), (19.9, 1, False), (15, 14.9, True), (15, 14.5, False)],
)
def test_only_what_is_no_worse_or_within_a_gauges_error_is_borne(open_village, existing_m, advised_m, borne):
    problem = Problem.pose(open_village().site_model, live(), MONDAY, None, ())
    limit = next(limit for limit in problem.limits if limit.name == "min_pressure_m")

    def at(pressure_m):
        run = problem.own_controls()
        return replace(run, trace=replace(run.trace, pressure_m=0 * run.trace.pressure_m + pressure_m))

    assert no_worse(limit, at(advised_m), Shortfall.of(limit, at(existing_m))).all() == borne


def test_a_limit_that_no_worse_has_eased_says_so(tmp_path):
    site = '[limits]\nmin_pressure_m = 60\nexisting_shortfalls = "no worse"'
    plan = plan_lift(tmp_path, site, work=20)
    assert (plan.status, [note.element for note in plan.eased]) == ("ok", ["TOWN"])
    assert "against at least 60.00 m" in plan.eased[0].text and "no worse" in plan.eased[0].text
    assert any("eased from 60.00 m" in note.text for note in plan.binding)


def test_a_tank_with_no_range_is_planned_round(tmp_path):
    plan = plan_lift(tmp_path, "", work=10, TANKS="TANK 48 2 2 2 60 0")
    assert plan.status == "infeasible" and plan.reasons
