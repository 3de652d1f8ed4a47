from dataclasses import replace

import numpy as np
import pytest

from pumphouse.models.planning.problem import Problem
from pumphouse.models.planning.repeatable import EarlierBests
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.lift import MONDAY, NIGHT_RATE, write_lift


@pytest.mark.parametrize(("lucky_hours", "chosen_hours"), [((), 6), ((6,), 7), ((6, 7), 8), ((6, 7, 8), 6)])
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
