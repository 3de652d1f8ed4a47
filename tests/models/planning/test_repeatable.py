from dataclasses import replace

import numpy as np
import pytest

from pumphouse.models.planning.problem import Problem
from pumphouse.models.planning.repeatable import EarlierBests
from pumphouse.models.records.state import PlanRequest
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.lift import MONDAY, NIGHT_RATE, TWO_PUMPS, write_lift


@pytest.mark.parametrize(("lucky_hours", "chosen_hours"), [((), 6), ((6,), 7), ((6, 7), 8)])
def test_a_schedule_that_balances_by_luck_gives_way_to_an_earlier_best(
    tmp_path, monkeypatch, lucky_hours, chosen_hours
):
    with SitePlanner.open(write_lift(tmp_path, NIGHT_RATE)) as planner:
        problem, earlier = Problem.pose(planner.site_model, None, MONDAY, None, ()), EarlierBests()
        for hours in (8, 7, 6):
            earlier.note(best := problem.evaluate((np.arange(24) < hours)[:, None].astype(float)))
        real_run = planner.engine.run

        def run(conditions, edges_s, values, *rest):
            trace = real_run(conditions, edges_s, values, *rest)
            nudged_up = conditions.levels_m is not None and conditions.levels_m[0] > 2 + 1e-6
            return (
                replace(trace, balanced=~trace.balanced)
                if nudged_up and values.sum() in lucky_hours
                else trace
            )

        monkeypatch.setattr(planner.engine, "run", run)
        assert earlier.dependable(problem, best).values.sum() == chosen_hours


def test_a_plan_that_balances_only_by_luck_is_degraded_and_says_so(tmp_path, monkeypatch):
    with SitePlanner.open(write_lift(tmp_path, NIGHT_RATE)) as planner:
        request, real_run = PlanRequest(work=30, day=MONDAY), planner.engine.run
        sound = planner.plan(request)

        def run(conditions, *rest):
            trace = real_run(conditions, *rest)
            nudged_up = conditions.levels_m is not None and conditions.levels_m[0] > 2 + 1e-6
            return replace(trace, balanced=~trace.balanced) if nudged_up else trace

        monkeypatch.setattr(planner.engine, "run", run)
        lucky = planner.plan(request)
    assert (sound.status, lucky.status) == ("ok", "degraded")
    assert lucky.steps == sound.steps
    assert len(lucky.reasons) == 1
    assert "another program's run of it may fail" in lucky.reasons[0]


@pytest.mark.parametrize(("fails_once_in", "starts_together"), [(None, True), (300, False)])
def test_pumps_whose_joint_start_seldom_fails_are_started_a_step_apart(
    tmp_path, monkeypatch, fails_once_in, starts_together
):
    with SitePlanner.open(write_lift(tmp_path, NIGHT_RATE, **TWO_PUMPS)) as planner:
        problem, values = Problem.pose(planner.site_model, None, MONDAY, None, ()), np.zeros((24, 2))
        values[2:5] = 1
        real_batch = planner.engine.batch

        def batch(conditions, offset_s, duration_s, levels_m, values):
            trace = real_batch(conditions, offset_s, duration_s, levels_m, values)
            joint = np.flatnonzero(np.diff(values.sum(axis=1)) == 2) + 1
            trace.balanced[joint[fails_once_in - 1 :: fails_once_in] if fails_once_in else []] = False
            return trace

        monkeypatch.setattr(planner.engine, "batch", batch)
        chosen = EarlierBests().dependable(problem, problem.evaluate(values))
    assert chosen.violation == 0
    assert chosen.values.sum(axis=1)[:6].tolist() == [0, 0 if starts_together else 1, 2, 2, 2, 0]
