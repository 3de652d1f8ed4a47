from datetime import timedelta

import numpy as np
import pytest

from pumphouse.models.planning.excuses import is_sound
from pumphouse.models.planning.problem import Problem
from pumphouse.models.planning.spare_starts import spending_spare_starts
from pumphouse.models.records.state import Override, PlanRequest, PumpHistory
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.lift import MONDAY, NIGHT_RATE, TWO_PUMPS, live, plan_lift, steps_on, write_lift

NOON = MONDAY + timedelta(hours=12)
RESTING = {"A": PumpHistory(running=False, since=MONDAY - timedelta(hours=5))}
DEAR_AFTERNOON = NIGHT_RATE.replace("06:00", "12:00")
UNSURE = {"level_margin_m": {"TANK": 0.01}}
# The town is beside the pump. Fed from the tank alone it has 46.7 m, and 43.5 m at 45% more demand.
FAR_TANK = {"PIPES": "MAIN OUT TOWN 1 1000 130\nFEED TANK TOWN 1000 200 130"}


def cheap_every(hours):
    bands = (f'{{ from = "{h:02d}:00", price = {0.3 if h % hours else 0.1} }}' for h in range(24))
    return f"[tariff]\nbands = [{', '.join(bands)}]\n"


def starts(plan):
    on = steps_on(plan)
    return sum(step - 1 not in on for step in on)


def with_demand_margin(folder, site, share, **sections):
    with SitePlanner.open(write_lift(folder, site, **sections)) as planner:
        state = live(NOON, demand_margin=dict.fromkeys(planner.site_model.network.zones.names, share))
        return planner.plan(PlanRequest(state=state, work=80))


@pytest.mark.parametrize(("most", "known", "used"), [(6, {}, 6), (6, UNSURE, 5), (3, UNSURE, 3)])
def test_a_start_is_kept_in_hand_when_demand_is_unsure_and_starts_are_not_scarce(tmp_path, most, known, used):
    site = f"{cheap_every(24 // most)}[limits]\nmax_starts_per_day = {most}"
    plan = plan_lift(tmp_path, site, live(pumps=RESTING, **known), work=120)
    assert (plan.status, starts(plan)) == ("ok", used)


def test_the_spare_start_is_used_when_the_tank_cannot_do_without_it(tmp_path):
    # Two hours of pumping would overfill this tank, so the day's six hours take six starts.
    site = f"{NIGHT_RATE}[limits]\nmax_starts_per_day = 6"
    plan = plan_lift(
        tmp_path, site, live(level_m=1.0, pumps=RESTING, **UNSURE), work=200, TANKS="TANK 48 1 0 4 12 0"
    )
    assert (plan.status, starts(plan)) == ("ok", 6)


@pytest.mark.parametrize(("share", "first_hours"), [(0, [0, 0, 0]), (0.05, [0, 0, 0]), (0.3, [1, 1, 0])])
def test_pressure_is_held_against_high_demand_to_the_end_of_the_next_plans_hold(tmp_path, share, first_hours):
    plan = with_demand_margin(tmp_path, f"{DEAR_AFTERNOON}[limits]\nmin_pressure_m = 45", share, **FAR_TANK)
    assert (plan.status, [step.pumps["A"] for step in plan.steps[:3]]) == ("ok", first_hours)


def test_a_pressure_margin_that_cannot_be_had_leaves_the_plan_sound(tmp_path):
    beyond_the_tank = "MAIN OUT TANK 1 1000 130\nFEED TANK TOWN 1000 200 130"
    plan = with_demand_margin(
        tmp_path, f"{DEAR_AFTERNOON}[limits]\nmin_pressure_m = 45", 0.3, PIPES=beyond_the_tank
    )
    assert (plan.status, plan.breaches) == ("ok", ())


SMALL_TANK = {"TANKS": "TANK 48 2 0 4 20 0"}
LEVEL_CONTROLS = {"CONTROLS": "LINK A OPEN IF NODE TANK BELOW 1.9\nLINK A CLOSED IF NODE TANK ABOVE 2.6"}


@pytest.mark.parametrize(("hours_ago", "status"), [(23, "ok"), (2, "degraded")])
def test_starts_that_local_control_used_up_are_borrowed_only_if_the_tank_cannot_wait(
    tmp_path, hours_ago, status
):
    used = tuple(MONDAY - timedelta(hours=hours_ago, minutes=n) for n in range(4))
    state = live(pumps={"A": PumpHistory(running=False, starts_last_day=used)})
    site = 'planning.step = "30min"\nlimits.max_starts_per_day = 4\nlimits.tank_reserve = 0.2'
    plan = plan_lift(tmp_path, site, state, work=120, **SMALL_TANK, **LEVEL_CONTROLS)
    assert plan.status == status and starts(plan) <= 4
    assert min(plan.outlook.levels_m["TANK"]) >= 0.8
    assert {note.limit for note in plan.breaches} == ({"max_starts_per_day"} if hours_ago == 2 else set())


def test_a_margin_on_pressure_gives_way_before_a_tank_is_run_low(tmp_path):
    # For three hours, running the pump takes its suction from 30 m to 22 m, which is inside the margin.
    booster = LEVEL_CONTROLS | {
        "JUNCTIONS": "LOW 0 1\nOUT 0 0\nTOWN 0 24",
        "RESERVOIRS": "WELL 10 SAG",
        "PATTERNS": "SAG " + "3 " * 3 + "4.5 " * 21,
        "TANKS": "TANK 70 2 0 4 20 0",
        "PIPES": "IN WELL LOW 500 250 130\nMAIN OUT TANK 1 1000 130\nFEED TANK TOWN 1 1000 130",
        "PUMPS": "A LOW OUT HEAD CURVE",
    }
    site = (
        '[planning]\nstep = "15min"\n[limits]\nmin_pressure_m = 20\npressure_margin_m = 9\ntank_reserve = 0.1'
    )
    plan = plan_lift(tmp_path, site, live(level_m=1.25, level_margin_m={"TANK": 0.6}), work=120, **booster)
    assert plan.status != "infeasible"
    assert min(plan.outlook.levels_m["TANK"]) >= 0.4 + 0.3


def test_a_tank_that_stalls_its_pump_when_full_gets_headroom(tmp_path):
    site = f'planning.step = "15min"\nlimits.tanks_may_fill = true\n{NIGHT_RATE}'
    tank = {"TANKS": "TANK 48 2 0 4 30 0"}
    sure, unsure = (
        max(
            plan_lift(tmp_path, site, live(**known), work=60, **tank, **LEVEL_CONTROLS).outlook.levels_m[
                "TANK"
            ]
        )
        for known in ({}, {"level_margin_m": {"TANK": 0.4}})
    )
    assert unsure <= 3.9 < sure


def test_a_level_that_an_operator_asks_for_outranks_the_margin_at_the_top(tmp_path):
    asked = Override(tank="TANK", mode="at least", level_m=3.5, begin=MONDAY, end=NOON)
    state = live(overrides=[asked], level_margin_m={"TANK": 2.0})
    plan = plan_lift(tmp_path, 'planning.step = "30min"', state, work=60, TANKS="TANK 48 2 0 4 30 0")
    assert plan.status == "ok" and plan.outlook.levels_m["TANK"][24] >= 3.5


def test_a_tank_whose_pump_is_lost_does_not_make_the_others_overfill_at_any_price(tmp_path):
    two_towns = {
        "JUNCTIONS": "OUT 0 0\nTOWN 0 24\nOUT2 0 0\nTOWN2 0 24",
        "TANKS": "TANK 48 2 0 4 60 0\nTANK2 48 2 0 4 60 0",
        "PIPES": "\n".join(
            f"MAIN{n} OUT{n} TANK{n} 1 1000 130\nFEED{n} TANK{n} TOWN{n} 1 1000 130" for n in ("", "2")
        ),
        "PUMPS": "A WELL OUT HEAD CURVE\nB WELL OUT2 HEAD CURVE",
    }
    lost = Override(pump="B", mode="out of service", begin=MONDAY, end=MONDAY + timedelta(days=2))
    plan = plan_lift(tmp_path, NIGHT_RATE, live(overrides=[lost]), work=60, **two_towns)
    assert (plan.status, steps_on(plan)) == ("degraded", list(range(6)))


def test_no_start_is_borrowed_while_another_pump_of_the_station_has_one(tmp_path):
    used = tuple(MONDAY - timedelta(hours=2, minutes=n) for n in range(4))
    pumps = {"A": PumpHistory(running=False, starts_last_day=used), "B": PumpHistory(running=False)}
    site = "limits.max_starts_per_day = 4\nlimits.tank_reserve = 0.2"
    sections = SMALL_TANK | LEVEL_CONTROLS | TWO_PUMPS | {"STATUS": "B Closed"}
    with SitePlanner.open(write_lift(tmp_path, site, **sections)) as planner:
        problem = Problem.pose(planner.site_model, live(pumps=pumps), MONDAY, None, ())
        runs_dry = problem.evaluate(np.zeros((24, 2)))
        assert not is_sound(problem, runs_dry)
        assert spending_spare_starts(problem, runs_dry).context.state.pumps == pumps


@pytest.mark.parametrize(("known", "clear"), [({}, False), (UNSURE, True)])
def test_a_tank_with_no_reserve_is_kept_clear_of_empty_when_demand_is_unsure(tmp_path, known, clear):
    # Left alone until the cheap hours, it falls by 0.37 m.
    plan = plan_lift(tmp_path, f"{NIGHT_RATE}[tanks.TANK]\nfinal_level_m = 0.5", live(NOON, 0.5, **known))
    assert (min(plan.outlook.levels_m["TANK"]) >= 0.4) == clear
