"""Why a plan is dear, and why there is none."""

import pytest

from pumphouse.models.planning.causes import Progress, why_no_plan
from pumphouse.models.planning.extra_cost import paying_for
from pumphouse.models.planning.problem import Problem
from pumphouse.models.records.state import PlanRequest
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.lift import MONDAY, write_lift

FLAT_RATE = '[tariff]\nbands = [{ from = "00:00", price = 0.1 }]\n'


def causes(folder, site, **sections):
    """The plan's status, what it pays for, and why it fails."""
    with SitePlanner.open(write_lift(folder, FLAT_RATE + site, **sections)) as planner:
        plan, existing = planner.plan(PlanRequest(day=MONDAY, work=12)), planner.site_model.existing
        problem = Problem.pose(planner.site_model, None, MONDAY, None, ())
        best = problem.evaluate(problem.values_of(plan))
        if plan.status == "ok":
            return paying_for(problem, best, existing, "cost")
        return why_no_plan(problem, best, existing, still_improving=False)


def stopping_at(time):
    return {"CONTROLS": f"LINK A CLOSED AT TIME {time}"}


def test_a_cheaper_plan_pays_for_nothing(tmp_path):
    assert causes(tmp_path, "") == ()


def test_a_dearer_plan_names_the_limit_that_existing_operation_breaks(tmp_path):
    cause = causes(tmp_path, "", **stopping_at(3))[0]
    assert "closing level" in cause and "tank TANK stands at 1.6" in cause


def test_a_dearer_plan_names_the_step_when_existing_operation_breaks_nothing(tmp_path):
    [cause] = causes(tmp_path, "", **stopping_at("5:50"))
    assert "only every 1h" in cause


@pytest.mark.parametrize(
    ("site", "sections", "words"),
    [
        ("[limits]\nmin_pressure_m = 60", {}, "Junction TOWN has only 52.0 m even with every pump running"),
        ("", {"JUNCTIONS": "OUT 0 0\nTOWN 0 120"}, "Tank TANK misses its closing level even with every pump"),
        ("[limits]\nmin_pressure_m = 50.5", {}, 'set limits.existing_shortfalls = "no worse"'),
        (
            "[planning]\nstep = '12h'\n[tanks.TANK]\nmax_level_m = 2.65",
            stopping_at(6),
            "No schedule was found that keeps the limits on",
        ),
        (
            "[limits]\nfinal_level = 'initial'",
            {"CURVES": "CURVE 0 70\nCURVE 10 69\nCURVE 20 67\nCURVE 30 64", "STATUS": "A CLOSED"},
            "set limits.do_no_harm = false",
        ),
        (
            "[limits]\nmin_pressure_m = 20",
            {
                "JUNCTIONS": "OUT 0 0\nTOWN 0 24 DAY",
                "TANKS": "",
                "PIPES": "MAIN OUT TOWN 1 1000 130",
                "PATTERNS": "DAY 0 1 1 1",
            },
            "pump A at times holds up the pressure with no flow",
        ),
    ],
    ids=["out of reach", "too little pumping", "broken today too", "limits at odds", "a guard", "no demand"],
)
def test_with_no_plan_the_cause_is_named(tmp_path, site, sections, words):
    text = " ".join(causes(tmp_path, site, **sections))
    assert words in text
    assert "budget" not in text


@pytest.mark.parametrize(
    ("violations", "improving"),
    [([9, 9, 5, 5, 5, 5], False), ([9, 9, 9, 9, 9, 5], True), ([9] * 6, False), ([9], True)],
)
def test_a_search_is_improving_only_if_its_later_work_helped(violations, improving):
    assert Progress(violations).still_improving == improving
