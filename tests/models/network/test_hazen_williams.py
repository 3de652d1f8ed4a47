"""The friction law against EPANET's own."""

import numpy as np
import pytest

from pumphouse.models.network.hazen_williams import friction_m, resistance
from pumphouse.models.planning.problem import Problem
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.flatland import MIDNIGHT, write_flatland


def test_gives_the_loss_that_epanet_does_at_every_demand(tmp_path):
    with SitePlanner.open(write_flatland(tmp_path)) as planner:
        problem, network = Problem.pose(planner.site_model, None, MIDNIGHT, None, ()), planner.network
        trace = problem.evaluate(np.ones((6, 3))).run.trace
    pipe = network.link_index["P2"]
    inlet_m, outlet_m = trace.pressure_m[:, network.link_ends[pipe]].T
    assert friction_m(trace.flow_m3s[:, pipe], 600, 0.125, 120) == pytest.approx(inlet_m - outlet_m, rel=5e-5)
    assert resistance(600, 0.125, 120) * trace.flow_m3s[:, pipe] ** 1.852 == pytest.approx(
        inlet_m - outlet_m, rel=5e-5
    )
