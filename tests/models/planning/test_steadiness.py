"""The cost of a start, pinned steps and held valves, in every method."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from pumphouse.models.limits.switching import switching_rules
from pumphouse.models.planning.problem import Problem
from pumphouse.models.planning.search import Search
from pumphouse.models.planning.twins import without_swaps
from pumphouse.models.planning.with_tanks import rounds
from pumphouse.models.records.state import Override, PlantState, PumpHistory
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.flatland import (
    MIDNIGHT,
    MODEL,
    PLANNED_PRV,
    PUMPS,
    planned,
    running,
    settings_m,
    starts_round_the_day,
    write_flatland,
)
from tests.support.lift import MONDAY, NIGHT_RATE, TWO_PUMPS, live, plan_lift, steps_on, write_lift

NO_CONTROLS = MODEL.replace("[END]", "[STATUS]\nA1 Closed\nA2 Closed\n[END]")
ONE_OF_TWO = '[stations.S]\npumps = ["A", "B"]\nmax_running = 1\n'


def only(pump, pumps, **history):
    return {name: PumpHistory(running=name == pump, **(history if name == pump else {})) for name in pumps}


@pytest.mark.parametrize("pump", ["A", "B"])
def test_a_running_pump_with_a_tank_is_not_swapped_for_its_less_worn_twin(tmp_path, pump):
    state = live(pumps=only(pump, "AB", run_hours=500))
    plan = plan_lift(tmp_path, NIGHT_RATE + ONE_OF_TWO, state, **TWO_PUMPS)
    assert steps_on(plan, pump) == list(range(6))


@pytest.mark.parametrize("pump", ["A1", "A2"])
def test_a_running_pump_without_tanks_is_not_swapped_for_its_less_worn_twin(tmp_path, pump):
    state = PlantState(time=MIDNIGHT + timedelta(hours=16), pumps=only(pump, PUMPS, run_hours=500))
    assert running(planned(write_flatland(tmp_path), state=state), pump)[0]


@pytest.mark.parametrize("method", ["default", "two-level"])
def test_a_dear_start_is_not_made_for_a_small_saving(tmp_path, method):
    def starts(planning):
        plan = planned(write_flatland(tmp_path, planning=f'step = "4h"\n{planning}'), method=method, work=60)
        assert plan.status == "ok"
        return sum(starts_round_the_day(running(plan, pump)) for pump in PUMPS)

    assert starts("start_cost = 1000") < starts("")


def test_a_swap_is_kept_where_an_order_needs_it(tmp_path):
    with SitePlanner.open(write_lift(tmp_path, "[planning]\nstart_cost = 1\n", **TWO_PUMPS)) as planner:
        problem = Problem.pose(planner.site_model, None, MONDAY, None, ())
    on, rules = np.zeros((24, 2), bool), switching_rules(problem.context)
    on[2:5, 0] = on[5:9, 1] = True
    must, may = np.zeros_like(on), np.ones_like(on)
    assert np.flatnonzero(without_swaps(problem, on, [[0, 1]], rules, must, may)[:, 0]).tolist() == [
        *range(2, 9)
    ]
    may[7, 0] = False
    assert np.array_equal(without_swaps(problem, on, [[0, 1]], rules, must, may), on)


@pytest.mark.parametrize(
    "pump", ["", "[pumps.A]\nspeed = [0.9, 1.0]\n"], ids=["fixed speed", "variable speed"]
)
def test_pinned_steps_stay_and_freeing_them_measures_nothing_again(tmp_path, monkeypatch, pump):
    measured, measure = [], rounds.measure
    monkeypatch.setattr(rounds, "measure", lambda *given: measured.append(1) or measure(*given))
    site = write_lift(tmp_path, f'[planning]\nhold = "3h"\n{NIGHT_RATE}{pump}')
    with SitePlanner.open(site) as planner, ThreadPoolExecutor(2) as lanes:
        # The last plan runs through the dear evening, and the night would do.
        previous = (np.arange(24) < 7)[:, None] * 1.0
        free = Problem.pose(planner.site_model, live(MONDAY + timedelta(hours=18)), MONDAY, None, ())
        free = replace(free, previous=previous)
        search = Search(free, 0, lanes)
        search.offer(previous)
        searching = rounds.Rounds(search, [previous], mending_tries=1)
        searching.repose(replace(free, pinned=True))
        list(searching.run(0))
        assert search.best.values[:4, 0].tolist() == [1, 1, 1, 0]
        searching.repose(free)
        list(searching.run(0))
        assert not search.best.values[:4].any()
    assert len(measured) == 1


@pytest.mark.parametrize("method", ["default", "two-level", "mo-optim"])
def test_a_held_prv_has_its_setting_just_while_it_is_held(tmp_path, method):
    begin, end = (MIDNIGHT + timedelta(hours=hours) for hours in (8, 13))
    state = PlantState(
        time=MIDNIGHT, overrides=(Override(valve="PRV", mode="held", setting=37.25, begin=begin, end=end),)
    )
    plan = planned(write_flatland(tmp_path, PLANNED_PRV), state=state, method=method, work=40)
    assert [setting == 37.25 for setting in settings_m(plan)] == [False, False, True, True, False, False]


def test_a_valve_opens_with_its_pump(tmp_path):
    plan = plan_lift(tmp_path, NIGHT_RATE + '[pumps.A]\nopens = ["MAIN"]')
    assert plan.status == "ok"
    assert [n for n, step in enumerate(plan.steps) if step.valves["MAIN"] == "open"] == steps_on(plan) != []


def test_short_searches_without_tanks_add_up_to_a_sound_plan(tmp_path):
    """Each has too little work to mend every step."""
    site = write_flatland(tmp_path, planning='step = "1h"\nhold = "0s"', model=NO_CONTROLS)
    state, plan, broken = PlantState(time=MIDNIGHT), None, []
    for _cycle in range(8):
        plan = planned(site, state=state, previous=plan, work=6)
        broken.append(sum(pressure_m < 20 for pressure_m in plan.outlook.lowest_pressure_m))
        if plan.status == "ok":
            break
    assert len(broken) > 2
    assert broken == sorted(set(broken), reverse=True)
    assert plan.status == "ok"
