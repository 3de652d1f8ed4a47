"""The guards on a day's volumes."""

import numpy as np
import pytest

from pumphouse.models.limits.reference import filled_reservoirs
from pumphouse.models.records.state import DemandForecast, PlanRequest
from pumphouse.service.cycle.planner import SitePlanner
from tests.models.limits.test_guards import FEED, LATE_EVENING, SHORT_NIGHT, TODAY, broken, posed
from tests.support.lift import MONDAY, live, write_lift

MAIN = f"MAIN OUT TANK 1 1000 130\n{FEED}"
# Today RAW refills the well for some hours, at 100 L/s. The town takes 2,160 m³ from it.
CLEARWELL = {
    "RESERVOIRS": "WELL 0\nRIVER -50",
    "JUNCTIONS": "OUT 0 0\nTOWN 0 24\nWORKS -50 0",
    "PIPES": f"{MAIN}\nFILL WORKS WELL 1 1000 130",
    "PUMPS": "A WELL OUT HEAD CURVE\nB RIVER WORKS HEAD CURVE",
    "STATUS": "",
}


def refilled_for(hours):
    return CLEARWELL | {"CONTROLS": f"LINK A CLOSED AT TIME 6\nLINK B CLOSED AT TIME {hours}"}


# A service reservoir that is modelled as a reservoir, and loses a little over the day.
FLOATING = {"RESERVOIRS": "WELL 0\nTANK 50", "TANKS": "", "CONTROLS": "LINK A CLOSED AT TIME 5"}
FLOATING |= {"PIPES": "MAIN OUT TOWN 1 1000 130\nFEED TANK TOWN 1 1000 130"}
TEMPTATIONS = {
    "a clearwell that gains": ("reservoir_inflow", SHORT_NIGHT, refilled_for(8)),
    "a clearwell that loses": ("reservoir_inflow", SHORT_NIGHT, refilled_for(4)),
    "a service reservoir": ("reservoir_inflow", SHORT_NIGHT, FLOATING),
    "a sprinkler": (
        "water_delivered",
        LATE_EVENING,
        {"JUNCTIONS": "OUT 0 0\nTOWN 45 10", "EMITTERS": "TOWN 6"},
    ),
    "an emitter under suction": (
        "emitter_inflow",
        LATE_EVENING,
        {
            "JUNCTIONS": "OUT 0 0\nTOWN 0 30\nHILL 51 0",
            "PIPES": f"{MAIN}\nSPUR TOWN HILL 1 300 130",
            "EMITTERS": "HILL 8",
        },
    ),
}


@pytest.mark.parametrize("case", TEMPTATIONS)
def test_a_guard_stops_a_saving_made_of_water(tmp_path, case):
    guard, site, sections = TEMPTATIONS[case]
    request = PlanRequest(day=MONDAY, work=20)
    with SitePlanner.open(write_lift(tmp_path, site + "do_no_harm = false", **TODAY | sections)) as planner:
        harmful = planner.plan(request)
    with SitePlanner.open(write_lift(tmp_path, site, **TODAY | sections)) as planner:
        sound, problem = planner.plan(request), posed(planner)
        assert guard in broken(problem, problem.evaluate(problem.values_of(harmful)).run)
    assert (harmful.status, sound.status) == ("ok", "ok")
    assert harmful.predicted.cost < sound.predicted.cost <= sound.existing.cost * 1.001


def test_a_source_is_not_taken_for_a_clearwell(tmp_path):
    with SitePlanner.open(write_lift(tmp_path, SHORT_NIGHT, **TODAY | refilled_for(4))) as planner:
        [filled] = filled_reservoirs(planner.network, planner.site_model.existing)
        assert planner.network.node_ids[filled.node] == "WELL"
    assert filled.received_m3 == pytest.approx(4 * 360, rel=1e-3)


def with_demand(factor):
    return live(demand=DemandForecast(start=MONDAY, step_s=3600, factors={"system": (factor,)}))


@pytest.mark.parametrize("factor", [0.6, 1.5])
def test_a_live_plan_refills_a_clearwell_as_before_whatever_the_demand(tmp_path, factor):
    with SitePlanner.open(write_lift(tmp_path, SHORT_NIGHT, **TODAY | refilled_for(8))) as planner:
        plan = planner.plan(PlanRequest(state=with_demand(factor), work=20))
    assert plan.status == "ok"
    assert sum(step.pumps["B"] for step in plan.steps) == 8


@pytest.mark.parametrize("factor", [0.6, 1.0, 1.5])
def test_a_day_of_other_demand_is_no_shortfall_of_water(tmp_path, factor):
    # The town never has its 100 m, so it gets about 71% of what it asks for.
    sections = {
        "OPTIONS": "Units LPS\nDemand Model PDA\nRequired Pressure 100",
        "TANKS": "TANK 48 2 0 4 600 0",
    }
    with SitePlanner.open(write_lift(tmp_path, SHORT_NIGHT, **TODAY | sections)) as planner:
        problem = posed(planner, with_demand(factor))
        run = problem.evaluate(np.zeros((24, 2))).run
    [limit] = [limit for limit in problem.limits if limit.name == "water_delivered"]
    assert run.trace.asked_m3s == pytest.approx(0.024 * factor)
    assert limit.measure(run)[-1] == pytest.approx(0, abs=1)
