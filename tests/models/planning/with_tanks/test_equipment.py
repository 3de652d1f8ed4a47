from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from pumphouse.models.planning.problem import Problem
from pumphouse.models.records.state import Override, PlanRequest
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.lift import (
    AREA_M2,
    KW,
    MONDAY,
    NIGHT_RATE,
    TWO_PUMPS,
    live,
    plan_lift,
    running,
    steps_on,
    write_lift,
)
from tests.support.outside import shared

# The town lies behind a PRV, and its pipe loses about 5 m by day and next to nothing by night.
PRV_ZONE = {
    "JUNCTIONS": "OUT 0 0\nUP 0 0\nDOWN 0 0\nTOWN 0 24 DAY",
    "PIPES": "MAIN OUT TANK 1 1000 130\nFEED TANK UP 1 1000 130\nSTREET DOWN TOWN 400 150 130",
    "VALVES": "PRV UP DOWN 300 PRV 45",
    "PATTERNS": "DAY " + "0.01 " * 12 + "1 " * 12,
}
STREET_LOSS_M = 10.667 * 400 * 0.024**1.852 / (130**1.852 * 0.15**4.871)
PRV_SITE = NIGHT_RATE + "[limits]\nmin_pressure_m = 20\n[valves.PRV]\nsetting_m = [10, 45]\n"


def test_a_prv_gives_just_the_minimum_and_the_pipes_loss(tmp_path):
    settings = [step.valves["PRV"] for step in plan_lift(tmp_path, PRV_SITE, work=70, **PRV_ZONE).steps]
    assert settings == pytest.approx([20] * 12 + [20 + STREET_LOSS_M] * 12, abs=0.03)


def test_a_prv_ramps_by_its_largest_change(tmp_path):
    plan = plan_lift(tmp_path, PRV_SITE + "max_change_m = 2", work=70, **PRV_ZONE)
    settings = [step.valves["PRV"] for step in plan.steps]
    assert max(abs(a - b) for a, b in pairwise(settings + settings[:1])) <= 2
    assert settings[9:13] == pytest.approx([20, *(20 + STREET_LOSS_M - m for m in (4, 2, 0))], abs=0.03)


def test_a_pressure_margin_is_added_to_the_minimum(tmp_path):
    site = PRV_SITE.replace("[limits]", "[limits]\npressure_margin_m = 3")
    assert plan_lift(tmp_path, site, work=70, **PRV_ZONE).steps[0].valves["PRV"] == pytest.approx(
        23, abs=0.03
    )


def test_two_prvs_into_one_zone_both_come_down(tmp_path):
    twins = PRV_ZONE | {
        "JUNCTIONS": PRV_ZONE["JUNCTIONS"] + "\nDOWN2 0 0",
        "PIPES": PRV_ZONE["PIPES"] + "\nSTREET2 DOWN2 TOWN 400 150 130",
        "VALVES": PRV_ZONE["VALVES"] + "\nPRV2 UP DOWN2 300 PRV 35",
    }
    site = PRV_SITE + "[valves.PRV2]\nsetting_m = [10, 45]\n[leakage]\nprice_per_m3 = 1"
    plan = plan_lift(tmp_path, site, work=90, **twins)
    # By day, each street carries half of the flow.
    expected = [20] * 12 + [20 + STREET_LOSS_M / 2**1.852] * 12
    assert [max(step.valves.values()) for step in plan.steps] == pytest.approx(expected, abs=0.3)


def test_a_booster_runs_for_longer_so_that_the_prv_before_it_can_come_down(tmp_path):
    # At 40 m of suction five hours fill the tank. At 20 m the pump gives 63 L/s, and needs ten.
    booster = {
        "JUNCTIONS": "UP 0 0\nDOWN 0 0\nLOW 0 5\nOUT 0 0\nTOWN 0 24",
        "RESERVOIRS": "WELL 45",
        "TANKS": "TANK 78 2 0 4 60 0",
        "PIPES": "IN WELL UP 1 1000 130\nSTREET DOWN LOW 1000 1000 130\n"
        "MAIN OUT TANK 1 1000 130\nFEED TANK TOWN 1 1000 130",
        "PUMPS": "A LOW OUT HEAD CURVE",
        "VALVES": "PRV UP DOWN 1000 PRV 40",
        "CONTROLS": "LINK A CLOSED AT TIME 5",
    }
    plan = plan_lift(
        tmp_path, PRV_SITE + "[leakage]\ncoefficient = 1e-4\nprice_per_m3 = 10", work=90, **booster
    )
    assert max(step.valves["PRV"] for step in plan.steps) == pytest.approx(20, abs=0.05)
    assert len(steps_on(plan)) == 10


def test_a_variable_speed_pump_slows_to_the_affinity_laws_speed(tmp_path):
    # Friction makes slow and steady the cheapest: 24 L/s all day, against the lift and that flow's loss.
    main = {"PIPES": "MAIN OUT TANK 3000 200 130\nFEED TANK TOWN 1 1000 130", "CURVES": "CURVE 50 65"}
    site = '[tariff]\nbands = [{ from = "00:00", price = 0.1 }]\n[pumps.A]\nspeed = [0.7, 1.0]'
    plan = plan_lift(tmp_path, site, work=200, **main)
    head_m = 50 + 10.667 * 3000 * 0.024**1.852 / (130**1.852 * 0.2**4.871)
    speed = ((head_m + 65 / 3 * (24 / 50) ** 2) / (65 * 4 / 3)) ** 0.5
    assert plan.status == "ok"
    assert sum(step.pumps["A"] for step in plan.steps) / 24 == pytest.approx(speed, abs=0.005)
    assert plan.predicted.energy_kwh == pytest.approx(24 * 9.80665 * 0.024 * head_m, rel=0.015)


def test_a_variable_speed_pump_trims_what_a_fixed_one_cannot_give(tmp_path):
    # Three cheap hours, and 4.8 pump-hours of water: the fixed pump in full and the other at 60 L/s.
    site = NIGHT_RATE.replace("06:00", "03:00") + "[pumps.B]\nspeed = [0.87, 0.96]"
    plan = plan_lift(tmp_path, site, work=120, **TWO_PUMPS, JUNCTIONS="OUT 0 0\nTOWN 0 20")
    assert {step.pumps["A"] for step in plan.steps} == {0, 1}
    assert all(0.87 <= step.pumps["B"] <= 0.96 for step in plan.steps if step.pumps["B"])
    assert plan.predicted.cost == pytest.approx(4.8 * KW * 0.1, rel=0.015)


@pytest.mark.parametrize(("units", "rating"), [("LPS", KW), ("GPM", KW / 0.7457)])
def test_a_constant_power_pump_as_rated_gives_its_rating(tmp_path, units, rating):
    feet = {"TANKS": "TANK 157.48 6.56 0 13.12 196.85 0", "JUNCTIONS": "OUT 0 0\nTOWN 0 380.4"}
    model = {
        "PUMPS": f"A WELL OUT POWER {rating}",
        "OPTIONS": f"Units {units}",
        **(feet if units == "GPM" else {}),
    }
    plan = plan_lift(tmp_path, NIGHT_RATE + '[planning]\nconstant_power = "as rated"', **model)
    assert steps_on(plan) == [0, 1, 2, 3, 4, 5]
    assert plan.predicted.energy_kwh == pytest.approx(6 * KW, rel=0.002)


def test_a_pump_out_of_service_is_stood_in_for(tmp_path):
    site = NIGHT_RATE + '[pumps.A]\nout_of_service = [{ from = "02:00", to = "04:30" }]'
    plan = plan_lift(tmp_path, site)
    assert not {2, 3, 4} & set(steps_on(plan))
    assert plan.predicted.cost == pytest.approx(3 * KW * (0.1 + 0.3), rel=0.01)


def test_a_forced_pump_runs_and_its_water_is_counted(tmp_path):
    forced = Override(
        pump="A", mode="forced on", begin=MONDAY + timedelta(hours=9), end=MONDAY + timedelta(hours=11)
    )
    on = steps_on(plan_lift(tmp_path, NIGHT_RATE, live(overrides=[forced])))
    assert (len(on), on[-2:]) == (6, [9, 10])


def test_a_level_is_reached_by_its_clock_time(tmp_path):
    # Half a metre above the start by noon takes 1,414 m³ and the 1,037 m³ drawn: seven pump-hours.
    plan = plan_lift(tmp_path, NIGHT_RATE + '[tanks.TANK]\nrequired = [{ at = "12:00", level_m = 2.5 }]')
    assert plan.outlook.levels_m["TANK"][12] >= 2.5
    assert plan.predicted.cost == pytest.approx(KW * (6 * 0.1 + 0.3), rel=0.01)


@pytest.mark.parametrize("limit", ["[tanks.TANK]\nmax_level_m = 2.3", "[limits]\nmax_pressure_m = 50.3"])
def test_a_top_level_or_pressure_cuts_the_nights_pumping_short(tmp_path, limit):
    # 0.3 m is 848 m³; with the night's 518 m³ of demand that is room for three pump-hours, not four.
    plan = plan_lift(tmp_path, NIGHT_RATE + limit)
    assert plan.status == "ok"
    assert max(plan.outlook.levels_m["TANK"][:-1]) <= 2.3 + 0.1 * ("pressure" in limit)
    assert plan.predicted.cost <= 3 * KW * (0.1 + 0.3) * 1.01
    assert plan.predicted.cost >= KW * (4 * 0.1 + 2 * 0.3) * 0.99


def test_a_level_margin_keeps_the_tank_off_its_reserve(tmp_path):
    evening = NIGHT_RATE.replace("00:00", "18:00").replace("06:00", "00:00")
    plan = plan_lift(tmp_path, evening + "[limits]\ntank_reserve = 0.4\nlevel_margin_m = 0.2")
    # By 18:00 the town has drawn 0.55 m, of which 0.2 m may come from the tank: three pump-hours more.
    assert min(plan.outlook.levels_m["TANK"]) >= 1.8
    assert plan.predicted.cost == pytest.approx(3 * KW * (0.1 + 0.3), rel=0.01)


def test_a_pump_has_its_own_limit_on_starts(tmp_path):
    bands = ", ".join(f'{{ from = "{h:02d}:00", price = {0.1 if h % 4 == 0 else 0.3} }}' for h in range(24))
    plan = plan_lift(tmp_path, f"[tariff]\nbands = [{bands}]\n[pumps.A]\nmax_starts_per_day = 2")
    # Two runs hold at best three of the cheap hours: one of five hours and one of one.
    assert plan.predicted.cost == pytest.approx(3 * KW * (0.1 + 0.3), rel=0.01)


def test_turnover_makes_the_level_swing(tmp_path):
    site = '[tariff]\nbands = [{ from = "00:00", price = 0.1 }]\n[limits]\nmin_turnover = 0.13'
    plan = plan_lift(tmp_path, site, work=100)
    levels_m = plan.outlook.levels_m["TANK"]
    assert (plan.status, sum(running(plan))) == ("ok", 6)
    assert max(levels_m) - min(levels_m) >= 0.52


def test_a_volume_curve_sets_how_the_level_moves(tmp_path):
    # Above 2 m the tank is half as wide.
    shape = f"CURVE 100 50\nSHAPE 0 0\nSHAPE 2 {2 * AREA_M2}\nSHAPE 4 {3 * AREA_M2}"
    plan = plan_lift(tmp_path, NIGHT_RATE, TANKS="TANK 48 2 0 4 60 0 SHAPE", CURVES=shape)
    assert steps_on(plan) == [0, 1, 2, 3, 4, 5]
    assert plan.outlook.levels_m["TANK"][6] == pytest.approx(
        2 + 6 * (0.098 - 0.024) * 3600 / (AREA_M2 / 2), abs=0.02
    )


def test_a_bypass_is_open_just_when_its_pump_is_stopped(tmp_path):
    model = {
        "RESERVOIRS": "WELL 50.2",
        "PIPES": "MAIN OUT TANK 300 250 130\nFEED TANK TOWN 1 1000 130\nROUND WELL OUT 500 150 130",
        "CURVES": "CURVE 60 5",
        "STATUS": "ROUND Closed",
    }
    plan = plan_lift(tmp_path, NIGHT_RATE + '[pumps.A]\nbypass = "ROUND"', **model)
    assert plan.status == "ok"
    assert {(step.pumps["A"], step.valves["ROUND"]) for step in plan.steps} == {(1, "closed"), (0, "open")}


def test_with_no_way_to_keep_a_limit_the_plan_says_which_where_and_when(tmp_path):
    plan = plan_lift(tmp_path, NIGHT_RATE + "[limits]\nnode_pressure_m = { TOWN = 50.5 }")
    assert plan.status == "infeasible"
    assert (
        plan.reasons[0]
        == "minimum pressure, forecast for Mon 00:00: junction TOWN has 50.00 m, against at least 50.50 m"
    )


def test_a_pump_that_cannot_deliver_is_never_told_to_run(tmp_path):
    weak = {"PUMPS": "A WELL OUT HEAD CURVE\nB WELL OUT HEAD WEAK", "CURVES": "CURVE 100 50\nWEAK 100 30"}
    plan = plan_lift(tmp_path, NIGHT_RATE, **weak)
    assert (plan.status, steps_on(plan, "B")) == ("ok", [])


def test_single_steps_see_the_models_timed_controls_as_a_whole_run_does(tmp_path):
    pipes = "MAIN OUT TANK 1 1000 130\nFEED TANK TOWN 1 1000 130\nSPARE TANK TOWN 1 1000 130"
    controls = "LINK SPARE CLOSED AT CLOCKTIME 3 AM\nLINK SPARE OPEN AT CLOCKTIME 9 AM"
    with SitePlanner.open(write_lift(tmp_path, "", PIPES=pipes, CONTROLS=controls)) as planner:
        problem = Problem.pose(planner.site_model, None, MONDAY, None, ())
        run = problem.try_steps(np.array([5, 1, 12, 7]), np.full((4, 1), 2.0), np.zeros((4, 1)))
    flowing = run.trace.flow_m3s[:, planner.network.link_index["SPARE"]] > 0
    assert flowing.tolist() == [
        False,
        True,
        True,
        False,
    ]


def test_the_first_schedules_stop_a_pump_that_the_model_leaves_running_on_a_trickle(tmp_path):
    sections = {
        "JUNCTIONS": "OUT 0 0\nTOWN 0 24\nFARM 0 0.005",
        "TANKS": "TANK 48 2 0 6 60 0",
        "PIPES": "MAIN OUT TANK 1 1000 130\nFEED TANK TOWN 1 1000 130\nLANE TOWN FARM 500 50 130 0 CV",
        "PUMPS": "A WELL OUT HEAD CURVE\nB WELL FARM HEAD CURVE",
    }
    plan = plan_lift(tmp_path, NIGHT_RATE, work=1, **sections)
    assert (plan.status, steps_on(plan, "B")) == ("ok", [])


def test_a_run_in_which_full_tanks_chatter_is_given_up_and_never_taken_as_sound(tmp_path):
    sections = {
        "TANKS": "TANK 48 3.9 0 4 8 0\nTWIN 48 3.9 0 4 6 0",
        "PIPES": "".join(f"TO{t} OUT {t} 1 300 130\nFROM{t} {t} TOWN 1 300 130\n" for t in ("TANK", "TWIN")),
    }
    with SitePlanner.open(write_lift(tmp_path, "[limits]\ntanks_may_fill = true", **sections)) as planner:
        problem = Problem.pose(planner.site_model, None, MONDAY, None, ())
        edges_s, flat_out = problem.horizon.edges_s, np.ones((problem.horizon.step_count, 1))
        whole = planner.engine.run(problem.conditions, edges_s, flat_out)
        cut = planner.engine.run(problem.conditions, edges_s, flat_out, most_solves=500)
    assert len(whole.case) > 1000 and whole.balanced.all()
    assert len(cut.case) <= 500 + 24 and cut.duration_s.sum() == whole.duration_s.sum()
    assert cut.balanced[:500].all() and not cut.balanced[500:].any()


def test_a_prv_that_saves_nothing_is_still_brought_down_in_every_step(tmp_path):
    model = shared("field/models/flat-tariff.inp")
    (tmp_path / "site.toml").write_text(
        f'name = "flat"\nnetwork = "{model}"\n[planning]\nstep = "30min"\n'
        "[limits]\nmin_pressure_m = 20\n[valves.V]\nsetting_m = [20, 35]\n"
    )
    with SitePlanner.open(tmp_path / "site.toml") as planner:
        plan = planner.plan(PlanRequest(day=MONDAY, work=40))
    assert {step.valves["V"] for step in plan.steps} == {20}
