from importlib.util import find_spec

import pytest

from pumphouse.models.records.state import PlanRequest
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.outside import shared
from tests.support.referee import refereed

pytestmark = pytest.mark.skipif(not find_spec("epanet"), reason="the referee needs owa-epanet")


@pytest.mark.parametrize(
    ("case", "work", "most"),
    [
        ("van-zyl", 30, 345),
        pytest.param("anytown-1", 120, 395_000, marks=pytest.mark.slow),
        pytest.param("c-town", 80, 585, marks=pytest.mark.slow),
        pytest.param("richmond", 120, 11_500, marks=pytest.mark.slow),
        pytest.param("l-town", 40, 150, marks=pytest.mark.slow),
    ],
)
def test_the_referee_passes_the_plan_at_the_predicted_cost(case, work, most):
    site = shared(f"cases/{case}.toml")
    with SitePlanner.open(site) as planner:
        plan = planner.plan(PlanRequest(work=work))
    verdict = refereed(shared(""), site, plan)
    assert (plan.status, verdict["breaches"], verdict["harms"]) == ("ok", [], [])
    assert plan.predicted.cost == pytest.approx(verdict["plan"]["cost"], rel=1e-4)
    assert plan.predicted.cost <= most
