from dataclasses import replace

import numpy as np

from pumphouse.models.limits.pressure import run_failed
from pumphouse.models.records.state import PlanRequest
from tests.support.lift import live, plan_lift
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


def test_a_low_tank_that_only_gets_lower_is_not_on_its_way_back(tmp_path):
    site = "limits.tank_reserve = 0.4\npumps.A.out_of_service = [{}]"
    assert plan_lift(tmp_path, site, live(level_m=1.59), work=5).status == "infeasible"


def test_a_tank_with_no_range_is_planned_round(tmp_path):
    plan = plan_lift(tmp_path, "", work=10, TANKS="TANK 48 2 2 2 60 0")
    assert plan.status == "infeasible" and plan.reasons
