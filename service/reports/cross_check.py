"""A second opinion on a plan, from WNTR's own solver."""

from typing import Any

import numpy as np

from ...adapters.epanet.saved_model import for_wntr
from ...adapters.epanet.wntr_solver import WntrError, read_in_wntr, solve_in_wntr
from ...adapters.runtime.extras import require
from ...models.errors import InputError
from ...models.network.hydraulics import CUT_OFF_M, Trace
from ...models.network.network import Network
from ...models.numerics.arrays import Floats
from ...models.planning.problem import Problem
from ...models.record import Record
from ...models.records.plan import Plan
from ...models.records.state import PlantState
from ...models.wording import listed
from ..cycle.planner import SitePlanner
from .plan_export import posed_again, project_with_plan, run_again

_MOST_NAMED = 3


class Difference(Record):
    """The largest of its kind: WNTR's figure less ours."""

    element: str
    offset_s: int
    metres: float


class SecondOpinion(Record):
    text: str
    # Why WNTR cannot take the model. With this there are no figures.
    refusal: str | None = None
    level: Difference | None = None
    pressure: Difference | None = None
    # WNTR's, to set beside the plan's predicted cost.
    cost: float | None = None


def wntr_model(planner: SitePlanner, plan: Plan, state: PlantState | None) -> Any:
    """The model as a `wntr.network.WaterNetworkModel`, with the plan as its controls."""
    if not plan.steps:
        raise InputError("the plan has no steps, so there is nothing to give to WNTR.")
    try:
        return _in_wntr(planner, posed_again(planner, plan, state), plan)
    except WntrError as error:
        raise InputError(f"WNTR cannot take this model: {error}. Use to_inp.", planner.model.path) from None


def _in_wntr(planner: SitePlanner, problem: Problem, plan: Plan) -> Any:
    require("wntr", "wntr", "A WNTR model")
    with project_with_plan(planner, problem, plan) as project:
        text = for_wntr(project, problem.site_model.network)
    return read_in_wntr(text, planner.network, {*plan.steps[0].pumps, *plan.steps[0].valves})


def second_opinion(planner: SitePlanner, plan: Plan, state: PlantState | None) -> SecondOpinion:
    """For a plan that has steps. `state` is the one that a live plan was made from."""
    problem = posed_again(planner, plan, state)
    network = problem.site_model.network
    edges_s = np.cumsum([0, *(step.duration_s for step in plan.steps)])
    try:
        if slowed := [
            name for step in plan.steps for name, speed in step.pumps.items() if speed not in (0, 1)
        ]:
            raise WntrError(f"its solver runs pumps only at full speed, and {slowed[0]} is given another")
        theirs = solve_in_wntr(_in_wntr(planner, problem, plan), network, edges_s)
    except WntrError as error:
        return SecondOpinion(text=f"WNTR cannot check this plan: {error}.", refusal=str(error))
    ours = run_again(problem, plan).trace
    tanks = [tank.id for tank in network.tanks]
    level = _largest(theirs.end_level_m - ours.end_level_m, tanks, edges_s[1:].tolist())
    pressure = _pressure_difference(network, ours, theirs)
    cost, own_cost = problem.costs.totals(theirs).cost, problem.costs.totals(ours).cost

    def words(what: str, kind: str, found: Difference) -> str:
        when = problem.horizon.local(found.offset_s)
        return (
            f"  {what} differ by at most {abs(found.metres):.3f} m ({kind} {found.element}, {when:%a %H:%M})."
        )

    share = f" ({(cost - own_cost) / abs(own_cost):+z.2%})" if round(own_cost, 2) else ""
    lines = [
        "In WNTR's own solver:",
        *([words("Levels", "tank", level)] if level else []),
        *([words("Pressures", "junction", pressure)] if pressure else []),
        f"  The cost is {cost:,.2f}, against {own_cost:,.2f}{share}.",
        *_on_fitted_curves(network, plan),
    ]
    return SecondOpinion(text="\n".join(lines), level=level, pressure=pressure, cost=cost)


def _largest(difference_m: Floats, names: list[str], offsets_s: list[int]) -> Difference | None:
    if not difference_m.size:
        return None
    row, column = np.unravel_index(np.abs(difference_m).argmax(), difference_m.shape)
    return Difference(element=names[column], offset_s=offsets_s[row], metres=float(difference_m[row, column]))


def _pressure_difference(network: Network, ours: Trace, theirs: Trace) -> Difference | None:
    """At customers who are not cut off, at the moments that both solvers solved."""
    offsets_s, our_rows, their_rows = np.intersect1d(ours.offset_s, theirs.offset_s, return_indices=True)
    our_m, their_m = ours.pressure_m[our_rows], theirs.pressure_m[their_rows]
    difference_m = np.where(np.abs(our_m) < CUT_OFF_M, their_m - our_m, 0.0)[:, network.customers]
    return _largest(difference_m, [network.node_ids[node] for node in network.customers], offsets_s.tolist())


def _on_fitted_curves(network: Network, plan: Plan) -> list[str]:
    fitted = [
        pump.id
        for pump in network.pumps
        if pump.performance.is_piecewise and any(step.pumps[pump.id] for step in plan.steps)
    ]
    if not fitted:
        return []
    names = listed(fitted, _MOST_NAMED)
    return [
        f"  WNTR fits a smooth curve to the points of {names}, where EPANET joins them. Expect a difference."
    ]
