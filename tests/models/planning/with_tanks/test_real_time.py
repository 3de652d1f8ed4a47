from datetime import timedelta
from itertools import product

import numpy as np
import pytest

from pumphouse.models.planning.planner import make_plan
from pumphouse.models.planning.problem import Problem
from pumphouse.models.records.state import PlanRequest, PricePoint, PumpHistory
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.lift import MONDAY, NIGHT_RATE, TWO_PUMPS, live, plan_lift, steps_on, write_lift
from tests.support.village import SITE, write_village

HOUR = timedelta(hours=1)


def test_the_plan_is_the_best_of_every_schedule_on_a_small_day(tmp_path):
    with SitePlanner.open(
        write_village(tmp_path, site=SITE.replace('budget = "2s"', 'step = "3h"'))
    ) as planner:
        problem = Problem.pose(planner.site_model, None, MONDAY, None, ())
        every = (
            np.array(counts)[:, None] > [0, 1]
            for counts in product(range(3), repeat=8)
            if 3 <= sum(counts) <= 5
        )
        best = min((problem.evaluate(values.astype(float)) for values in every), key=lambda each: each.rank)
        found = planner.plan(PlanRequest(work=60)).predicted.cost
    assert (best.violation, found) == (0, pytest.approx(best.step_costs.sum()))


def test_the_same_seed_and_work_give_the_same_plan(tmp_path):
    def plan(**options):
        with SitePlanner.open(
            write_village(tmp_path, site=SITE.replace("budget", 'step = "30min"\nbudget'))
        ) as planner:
            return planner.plan(PlanRequest(seed=3, day=MONDAY, **options))

    first = plan(budget_s=0.5)
    again = plan(work=first.effort.work)
    assert (again.steps, again.predicted) == (first.steps, first.predicted)


def test_the_search_stops_before_its_budget_ends_and_holds_a_sound_plan(tmp_path):
    ticks = iter(range(1000))
    with SitePlanner.open(write_village(tmp_path)) as planner:
        request = PlanRequest(budget_s=25)
        plan = make_plan(
            planner.site_model, request, plan_id="p", day=MONDAY, prices=(), clock=lambda: next(ticks)
        )
    assert (plan.status, plan.effort.converged) == ("ok", False)
    assert 20 <= plan.effort.seconds <= 25


def test_a_replan_keeps_the_quality_for_a_small_part_of_the_work(tmp_path):
    with SitePlanner.open(write_lift(tmp_path, NIGHT_RATE)) as planner:
        first = planner.plan(PlanRequest(state=live(), work=10_000))
        later = live(MONDAY + HOUR, first.outlook.levels_m["TANK"][1])
        cold = planner.plan(PlanRequest(state=later, work=10_000))
        warm = planner.plan(PlanRequest(state=later, previous=first, work=10_000))
    assert cold.effort.converged and warm.effort.converged
    assert warm.effort.work <= cold.effort.work / 10
    assert warm.predicted.cost == pytest.approx(cold.predicted.cost, rel=0.002)


@pytest.mark.parametrize(("price_now", "keeps_running"), [(0.1003, True), (0.2, False)])
def test_the_next_hours_setpoints_change_only_for_a_saving_worth_having(tmp_path, price_now, keeps_running):
    def prices(now, seventh):
        listed = [now, *[0.1] * 5, seventh, *[0.3] * 17]
        return [PricePoint(time=MONDAY + n * HOUR, price=price) for n, price in enumerate(listed)]

    with SitePlanner.open(write_lift(tmp_path, "")) as planner:
        first = planner.plan(PlanRequest(state=live(prices=prices(0.1, 0.3)), work=40))
        second = planner.plan(PlanRequest(state=live(prices=prices(price_now, 0.1)), previous=first, work=40))
    assert (first.steps[0].pumps["A"], second.steps[0].pumps["A"]) == (1, keeps_running)


def test_a_live_plan_keeps_to_the_clocks_grid(tmp_path):
    plan = plan_lift(tmp_path, NIGHT_RATE, live(MONDAY + timedelta(minutes=20)), work=1)
    assert [step.duration_s for step in plan.steps] == [2400, *[3600] * 23, 1200]


def test_a_pump_that_has_just_stopped_rests(tmp_path):
    history = {"A": PumpHistory(running=False, since=MONDAY - HOUR)}
    assert (
        steps_on(plan_lift(tmp_path, NIGHT_RATE + '[limits]\nmin_rest = "3h"', live(pumps=history)))[0] == 2
    )


def test_a_pump_that_has_just_started_runs_on_at_any_price(tmp_path):
    noon = MONDAY + 12 * HOUR
    state = live(noon, pumps={"A": PumpHistory(running=True, since=noon - HOUR)})
    on = steps_on(plan_lift(tmp_path, NIGHT_RATE + '[limits]\nmin_run = "3h"', state))
    assert on[:2] == [0, 1] and on[2] >= 12


def test_starts_already_made_count_until_they_are_a_day_old(tmp_path):
    history = {"A": PumpHistory(running=False, starts_last_day=[MONDAY - 21 * HOUR, MONDAY - 5 * HOUR])}
    plan = plan_lift(tmp_path, NIGHT_RATE + "[limits]\nmax_starts_per_day = 2", live(pumps=history))
    assert steps_on(plan) == list(range(3, 9))


@pytest.mark.parametrize("worn", ["A", "B"])
def test_of_like_pumps_the_less_used_one_takes_the_duty(tmp_path, worn):
    history = {name: PumpHistory(running=False, run_hours=100 + 30 * (name == worn)) for name in "AB"}
    site = NIGHT_RATE + '[stations.S]\npumps = ["A", "B"]\nmax_running = 1'
    plan = plan_lift(tmp_path, site, live(pumps=history), **TWO_PUMPS)
    assert (steps_on(plan, worn), len(steps_on(plan, "AB".replace(worn, "")))) == ([], 6)


def test_like_pumps_share_the_starts_that_one_could_not_make(tmp_path):
    bands = ", ".join(f'{{ from = "{h:02d}:00", price = {0.1 if h % 4 == 0 else 0.3} }}' for h in range(24))
    site = f"[tariff]\nbands = [{bands}]\n[limits]\nmax_starts_per_day = 3\n"
    site += '[stations.S]\npumps = ["A", "B"]\nmax_running = 1'
    plan = plan_lift(tmp_path, site, **TWO_PUMPS)
    assert sorted(steps_on(plan, "A") + steps_on(plan, "B")) == [0, 4, 8, 12, 16, 20]


def test_a_tank_below_its_reserve_is_refilled_at_once_at_any_price(tmp_path):
    # Both pumps raise it 0.22 m an hour, so 0.6 m takes three hours.
    state = live(MONDAY + 12 * HOUR, level_m=1.0)
    plan = plan_lift(tmp_path, NIGHT_RATE + "[limits]\ntank_reserve = 0.4", state, work=120, **TWO_PUMPS)
    assert [sum(step.pumps.values()) for step in plan.steps[:3]] == [2, 2, 2]
    assert plan.status == "degraded"
    assert "tank TANK starts at 1.000 m" in plan.reasons[0] and "inside by Mon 15:00" in plan.reasons[0]
    assert plan.outlook.levels_m["TANK"][-1] >= 2


def test_the_target_comes_from_the_model_and_not_from_a_low_reading(tmp_path):
    plan = plan_lift(tmp_path, NIGHT_RATE, live(level_m=1.5))
    assert plan.status == "ok"
    assert plan.outlook.levels_m["TANK"][-1] >= 2


def test_a_reading_outside_the_tank_is_brought_to_its_edge(tmp_path):
    assert plan_lift(tmp_path, NIGHT_RATE, live(level_m=4.2), work=1).outlook.levels_m["TANK"][0] == 4


def test_a_plan_holds_at_the_verify_step_too(tmp_path):
    site = SITE.replace('budget = "2s"', 'step = "3h"\nverify_step = "5min"')
    with SitePlanner.open(write_village(tmp_path, site=site)) as planner:
        plan = planner.plan(PlanRequest(work=60, day=MONDAY))
        problem = Problem.pose(planner.site_model, None, MONDAY, None, ())
        fine = planner.engine.run(problem.conditions, problem.horizon.edges_s, problem.values_of(plan), 300)
    assert plan.status == "ok"
    assert len(fine.case) >= 288
    assert fine.level_after_m.min() >= 0.9 and fine.level_after_m.max() < 6 and fine.end_level_m[-1, 0] >= 3


def test_an_old_plan_gets_more_search_than_a_recent_one(tmp_path):
    with SitePlanner.open(write_lift(tmp_path, NIGHT_RATE + '[planning]\nstep = "30min"')) as planner:
        first = planner.plan(PlanRequest(state=live(), work=100))
        states = (live(MONDAY + n * HOUR / 2, first.outlook.levels_m["TANK"][n]) for n in (1, 2))
        recent, old = (planner.plan(PlanRequest(state=s, previous=first, work=10_000)) for s in states)
    assert old.effort.converged and old.effort.work > 1.5 * recent.effort.work
