"""The pressure that a live plan keeps in hand, in case demand turns out above its forecast."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..arrays import Floats
from ..hydraulics import CUT_OFF_M, Conditions, DemandFactors
from ..limits.limit import Limit
from ..limits.pressure import MIN_PRESSURE
from ..site_checks import zone_index
from ..units import HOUR_S
from .problem import Problem
from .starts import like_existing

# No more is asked for than this share of what any way of running could give.
_OF_THE_MOST = 0.7


def with_pressure_margin(problem: Problem) -> Problem:
    """Each junction's margin grows by what it would lose, hour by hour, at the higher demand."""
    state, network, horizon = problem.context.state, problem.basis.network, problem.horizon
    if state is None or not any(state.demand_margin.values()):
        return problem
    _, steps, hour_of_step = np.unique(horizon.edges_s[:-1] // HOUR_S, return_index=True, return_inverse=True)
    values = (like_existing(problem) if problem.previous is None else problem.previous)[steps]
    levels_m = np.tile([tank.full_m - tank.range_m / 2 for tank in network.tanks], (len(steps), 1))

    def pressure_m(conditions: Conditions, values: Floats) -> Floats:
        trace = problem.basis.hydraulics.batch(
            conditions, horizon.edges_s[steps], 0 * steps, levels_m, values
        )
        return np.where(
            trace.balanced[:, None] & (np.abs(trace.pressure_m) < CUT_OFF_M), trace.pressure_m, np.nan
        )

    # What a junction loses depends on the flows past it, so more than one way of running is tried.
    flat_out = np.tile(problem.context.availability.highest, (len(steps), 1))
    stopped = flat_out * (np.arange(flat_out.shape[1]) >= len(network.pumps))
    usual_m = np.array([pressure_m(problem.conditions, way) for way in (values, flat_out, stopped)])
    higher_m = np.array([pressure_m(_with_higher_demand(problem), way) for way in (values, flat_out)])
    lost_m = maximum_filter1d(np.nan_to_num(usual_m[:2] - higher_m).max(axis=0).clip(min=0), 3, axis=0)
    most_m = np.fmax.reduce(usual_m)

    def widened(limit: Limit) -> Limit:
        if limit.name != MIN_PRESSURE:
            return limit
        nodes = [network.node_index[name] for name in limit.elements]
        spare_m = np.nan_to_num(most_m[:, nodes] - limit.bound - limit.margin).clip(min=0)
        return replace(
            limit, margin=limit.margin + np.minimum(lost_m[:, nodes], _OF_THE_MOST * spare_m)[hour_of_step]
        )

    return replace(
        problem, limits_at={s: tuple(map(widened, limits)) for s, limits in problem.limits_at.items()}
    )


def _with_higher_demand(problem: Problem) -> Conditions:
    network, conditions = problem.basis.network, problem.conditions
    higher = np.ones(len(network.zones.names))
    for name, share in problem.context.state.demand_margin.items() if problem.context.state else ():
        higher[zone_index(network, name)] += share
    demand = conditions.demand or DemandFactors(np.zeros(1, np.int64), np.ones((1, len(higher))))
    return replace(conditions, demand=DemandFactors(demand.offset_s, demand.factors * higher))
