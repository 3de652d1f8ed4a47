"""Each guard, on a network where breaking it would pay."""

from dataclasses import replace

import numpy as np
import pytest

from pumphouse.models.limits.limit import Run
from pumphouse.models.planning.problem import Problem
from pumphouse.models.records.state import PlanRequest
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.flatland import MODEL, PLANNED_PRV, planned, settings_m, write_flatland
from tests.support.lift import MONDAY, TWO_PUMPS, write_lift


def tariff(*bands):
    listed = ", ".join(f'{{ from = "{hour:02}:00", price = {price} }}' for hour, price in bands)
    return f"[tariff]\nbands = [{listed}]\n[limits]\n"


SHORT_NIGHT, LATE_EVENING = tariff((0, 0.1), (3, 1.0)), tariff((0, 1.0), (18, 0.1))
PAID_TO_PUMP = tariff((0, -0.1))
# Today A alone runs for six hours.
TODAY = TWO_PUMPS | {"STATUS": "B CLOSED", "CONTROLS": "LINK A CLOSED AT TIME 6"}
FEED = "FEED TANK TOWN 1 1000 130"
# A loses 36 m in the long pipe, and A and B together 62 m.
LONG_MAIN = {
    "JUNCTIONS": "OUT 0 1\nTOWN 0 24",
    "PIPES": f"MAIN OUT TANK 4000 300 130\n{FEED}",
    "CURVES": "CURVE 100 100",
}
LONG_SUCTION = {
    "JUNCTIONS": "IN 0 0\nOUT 0 0\nTOWN 0 24",
    "RESERVOIRS": "WELL 40",
    "TANKS": "TANK 88 2 0 4 60 0",
    "PIPES": f"DRAW WELL IN 4000 300 130\nMAIN OUT TANK 1 1000 130\n{FEED}",
    "PUMPS": "A IN OUT HEAD CURVE\nB IN OUT HEAD CURVE",
    "CURVES": "CURVE 100 100",
}
UNLIKE_PUMPS = "A WELL OUT HEAD CURVE\nB WELL OUT HEAD OTHER"
SHORT_CURVE = {"PUMPS": UNLIKE_PUMPS, "CURVES": "CURVE 100 50\nOTHER 0 70\nOTHER 30 64"}
# B's curve runs to 1,000 L/s, and it gives about 50.
WEAK_PUMP = {"PUMPS": UNLIKE_PUMPS, "CURVES": "CURVE 100 50\nOTHER 0 53\nOTHER 1000 0"}
TEMPTATIONS = {
    "max_pressure_m": (SHORT_NIGHT, LONG_MAIN),
    "main_pressure": (
        SHORT_NIGHT,
        LONG_MAIN | {"JUNCTIONS": "OUT 0 0\nTOWN 0 24", "PUMPS": "A WELL OUT POWER 80\nB WELL OUT POWER 200"},
    ),
    "vacuum": (SHORT_NIGHT, LONG_SUCTION),
    "full_demand": (LATE_EVENING, {"OPTIONS": "Units LPS\nDemand Model PDA\nRequired Pressure 49.8"}),
    "curve_end": (SHORT_NIGHT, SHORT_CURVE),
    "dead_head": (SHORT_NIGHT, WEAK_PUMP),
    "backflow": (
        PAID_TO_PUMP,
        {
            "RESERVOIRS": "WELL 0\nSPRING 50.8",
            "PIPES": f"MAIN OUT TANK 1 1000 130\n{FEED}\nADIT SPRING TOWN 1000 100 130",
        },
    ),
    "overflow": (PAID_TO_PUMP + "tanks_may_fill = true\n", {"TANKS": "TANK 48 2 0 4 60 0 * YES"}),
}


def posed(planner, state=None):
    return Problem.pose(planner.site_model, state, MONDAY, None, ())


def broken(problem, run):
    return {limit.name for limit in problem.limits if (limit.slack(run, with_margin=False) < 0).any()}


def broken_by(folder, site, sections, values):
    with SitePlanner.open(write_lift(folder, site, **TODAY | sections)) as planner:
        problem = posed(planner)
        return broken(problem, problem.evaluate(np.tile(np.array(values, float), (24, 1))).run)


@pytest.mark.parametrize("guard", TEMPTATIONS)
def test_a_guard_stops_a_saving_that_does_harm(tmp_path, guard):
    site, sections = TEMPTATIONS[guard]
    request = PlanRequest(day=MONDAY, work=12)
    with SitePlanner.open(write_lift(tmp_path, site + "do_no_harm = false", **TODAY | sections)) as planner:
        harmful = planner.plan(request)
    with SitePlanner.open(write_lift(tmp_path, site, **TODAY | sections)) as planner:
        sound, problem = planner.plan(request), posed(planner)
        assert guard in broken(problem, problem.evaluate(problem.values_of(harmful)).run)
    assert (harmful.status, sound.status) == ("ok", "ok")
    assert harmful.predicted.cost < sound.predicted.cost <= sound.existing.cost + 1e-6


@pytest.mark.parametrize("guard", ["max_pressure_m", "vacuum", "curve_end", "dead_head"])
def test_what_existing_operation_already_does_is_let_pass(tmp_path, guard):
    both_run = {"STATUS": "", "CONTROLS": ""}
    site, sections = TEMPTATIONS[guard]
    wide = {"TANKS": (TODAY | sections).get("TANKS", "TANK 48 2 0 4 60 0").replace(" 60 ", " 200 ")}
    assert guard in broken_by(tmp_path, site, sections | wide, [1, 1])
    assert guard not in broken_by(tmp_path, site, sections | wide | both_run, [1, 1])


@pytest.mark.parametrize(
    ("keys", "ceiling_m"),
    [
        ("", lambda peak_m: peak_m + 20),
        ("max_pressure_m = 150", lambda peak_m: 150),
        ("max_pressure_m = 30", lambda peak_m: peak_m),
        ("max_pressure_m = 30\ndo_no_harm = false", lambda peak_m: 30),
    ],
)
def test_the_ceiling_on_a_customers_pressure(tmp_path, keys, ceiling_m):
    with SitePlanner.open(write_lift(tmp_path, SHORT_NIGHT + keys, **TODAY | LONG_MAIN)) as planner:
        [limit] = [limit for limit in posed(planner).limits if limit.name == "max_pressure_m"]
        peak_m = planner.site_model.existing.pressure_m[:, 0].max()
    assert 85 < peak_m < 87
    assert limit.bound[limit.elements.index("OUT")] == pytest.approx(ceiling_m(peak_m))


def test_a_junction_that_is_shut_in_has_no_vacuum(tmp_path):
    stub = {
        "JUNCTIONS": "OUT 0 0\nTOWN 0 24\nHILL 60 0",
        "PIPES": f"MAIN OUT TANK 1 1000 130\n{FEED}\nSTUB TOWN HILL 10 100 130",
    }
    assert "vacuum" not in broken_by(tmp_path, SHORT_NIGHT, stub, [0, 0])


def test_an_inflow_cannot_be_forced_in_at_any_pressure(tmp_path):
    borehole = LONG_MAIN | {"JUNCTIONS": "OUT 0 -1\nTOWN 0 24"}
    assert "max_pressure_m" in broken_by(tmp_path, SHORT_NIGHT, borehole, [1, 1])


def test_water_may_not_run_back_through_a_flow_control_valve(tmp_path):
    works = {
        "JUNCTIONS": "OUT 0 0\nTOWN 0 24\nWORKS 0 0",
        "RESERVOIRS": "WELL 0\nLAKE 50.8",
        "PIPES": f"MAIN OUT TANK 1 1000 130\n{FEED}\nADIT LAKE WORKS 100 200 130",
        "VALVES": "METER WORKS TOWN 200 FCV 1",
    }
    with SitePlanner.open(write_lift(tmp_path, SHORT_NIGHT, **TODAY | works)) as planner:
        problem = posed(planner)
        [limit] = [limit for limit in problem.limits if limit.name == "backflow"]
        notes = limit.notes(problem.evaluate(np.tile([1.0, 0.0], (24, 1))).run, problem.horizon)
        assert {note.element for note in notes} == {"LAKE", "METER"}


@pytest.mark.parametrize("speed", [1.0, 0.9])
def test_the_end_of_a_curve_moves_with_speed(tmp_path, speed):
    # The curve ends at 55 m, which is 44.6 m at the lower speed. The pump works against 50 m.
    site = SHORT_NIGHT + "[pumps.B]\nspeed = [0.8, 1]"
    curves = {"PUMPS": UNLIKE_PUMPS, "CURVES": "CURVE 100 50\nOTHER 0 80\nOTHER 100 55"}
    assert ("curve_end" in broken_by(tmp_path, site, curves, [0, speed])) == (speed == 1)


def test_where_existing_operation_fails_only_the_pumps_are_guarded(tmp_path):
    runs_dry = {"STATUS": "A CLOSED\nB CLOSED", "TANKS": "TANK 48 2 0 4 20 0"}
    assert "max_pressure_m" not in broken_by(tmp_path, SHORT_NIGHT, LONG_MAIN | runs_dry, [1, 1])
    assert "curve_end" in broken_by(tmp_path, SHORT_NIGHT, SHORT_CURVE | runs_dry, [0, 1])


def test_epanets_warning_of_an_unstable_solution_is_read(tmp_path):
    few_trials = {"OPTIONS": "Units LPS\nTrials 1\nUnbalanced Continue 20"}
    with SitePlanner.open(write_lift(tmp_path, SHORT_NIGHT, **TODAY | few_trials)) as planner:
        assert planner.site_model.existing.unstable.any()
        assert planner.site_model.existing.balanced.all()
    with SitePlanner.open(write_lift(tmp_path, SHORT_NIGHT, **TODAY)) as planner:
        problem = posed(planner)
        run = problem.evaluate(np.zeros((24, 2))).run
    unstable = Run(replace(run.trace, unstable=run.trace.case == 3), run.values, run.steps)
    assert broken(problem, unstable) - broken(problem, run) == {"balance"}


@pytest.mark.parametrize("method", ["default", "two-level", "mo-optim"])
def test_without_tanks_a_prv_is_lowered_only_as_far_as_full_demand_allows(tmp_path, method):
    model = MODEL.replace("Units LPS", "Units LPS\nDemand Model PDA\nRequired Pressure 25")
    site = write_flatland(tmp_path, PLANNED_PRV + "[leakage]\nprice_per_m3 = 1", model=model)
    plan = planned(site, method=method, work=60)
    assert plan.status == "ok"
    assert min(plan.outlook.lowest_pressure_m) >= 25 - 0.002
    assert max(settings_m(plan)) < 40
