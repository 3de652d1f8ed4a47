import numpy as np
import pytest

from pumphouse.models.planning.problem import Problem
from pumphouse.models.planning.with_tanks.first_step import with_first_step_fixed
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.lift import MONDAY, NIGHT_RATE, write_lift

NO_WORSE = '[limits]\nmin_pressure_m = 60\nexisting_shortfalls = "no worse"'


@pytest.mark.parametrize(("main_m", "fixed"), [(300, True), (30_000, False)])
def test_a_pump_that_keeps_a_floor_by_millimetres_is_fixed_for_the_first_step_only(tmp_path, main_m, fixed):
    # The pump lifts the customer at its outlet by the main's loss: 5 mm, or half a metre.
    sections = {
        "JUNCTIONS": "OUT 0 1\nTOWN 0 24",
        "PIPES": f"MAIN OUT TANK {main_m} 1000 130\nFEED TANK TOWN 1 1000 130",
    }
    with SitePlanner.open(write_lift(tmp_path, NIGHT_RATE + NO_WORSE, **sections)) as planner:
        problem = Problem.pose(planner.site_model, None, MONDAY, None, ())
        must = with_first_step_fixed(problem, problem.evaluate(np.ones((24, 1)))).context.availability.must
    assert must[:, 0].tolist() == [fixed] + [False] * 23
