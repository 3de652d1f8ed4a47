"""Cost against excess pressure where tanks tie the steps together, so that there is one front in all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..economics.leakage import excess_pressure_m
from ..numerics.arrays import Floats
from ..numerics.fronts import cost_pressure_front, peg_compromise
from ..records.plan import Report
from ..site.planning import Objective
from ..units import HOUR_S
from .problem import Evaluation, Problem
from .reports import front_of
from .search import Method, Search

# The prices tried for a metre of excess pressure all through the horizon, as shares of its usual cost.
_SHARES = (0.01, 0.05, 0.5)


def sweep_pressure_price(search: Search, method: Method, objective: Objective) -> Iterator[None]:
    """The method runs once at each price, a unit of each in turn, so there is a front whenever work stops."""
    problem = search.problem
    usual_cost = float(np.clip(abs(problem.costs.totals(problem.site_model.existing).cost), 1.0, 1e9))
    prices = [
        problem.costs.pressure_price,
        *(share * usual_cost * HOUR_S / problem.horizon.length_s for share in _SHARES),
    ]
    branches = [
        search.branch(replace(problem, costs=replace(problem.costs, pressure_price=p))) for p in prices
    ]
    going = {branch: method(branch) for branch in branches}
    front: list[Evaluation] = []
    points: Floats = np.empty((0, 2))

    def report() -> Report:
        assert search.best
        whole = front_of(0, problem.horizon.length_s, points, _point(problem, search.best))
        return Report(fronts=(whole,) if search.wants_fronts else ())

    search.report = report
    while going:
        for branch, units in list(going.items()):
            before = branch.best
            if next(units, going) is going:
                del going[branch]
            if (best := branch.best) and best is not before and not best.violation:
                front, points = [*front, best], np.vstack([points, _point(problem, best)])
                kept = cost_pressure_front(points)
                front, points = [front[n] for n in kept], points[kept]
            if front and (
                objective == "compromise" or branches[0].best is None or branches[0].best.violation
            ):
                search.best = front[peg_compromise(points).nearest if objective == "compromise" else 0]
            else:
                search.best = branches[0].best
            yield


def _point(problem: Problem, evaluation: Evaluation) -> Floats:
    trace, site_model = evaluation.run.trace, problem.site_model
    excess_m = np.nan_to_num(
        excess_pressure_m(site_model.network, site_model.site, trace.pressure_m), posinf=0
    )
    totals = problem.costs.totals(trace)
    return np.array([totals.cost + totals.carbon_cost, np.average(excess_m, weights=trace.duration_s)])
