"""The pressure that a live plan keeps in hand, in case demand turns out above its forecast."""

from dataclasses import replace

import numpy as np

from ..limits.equipment import PUMP_HEAD
from ..limits.limit import Limit
from ..limits.pressure import MAX_VELOCITY, MIN_PRESSURE
from ..network.hydraulics import CUT_OFF_M, Conditions, DemandFactors
from ..network.site_checks import zone_index
from ..numerics.arrays import Floats
from .problem import Problem, Stress
from .starts import like_existing

_MOST_MARGIN_M = 10.0
# Where only the first steps are tested, caution is cheap.
_NEAR_TERM_CAUTION = 1.5
# No more is asked for than this share of what running flat out could give.
_OF_THE_MOST = 0.7
# The most kept in hand on a pump's head, in metres, or in tenths of a m/s on velocity. More is steadier.
_MOST_LEEWAY = {PUMP_HEAD: 1.25, MAX_VELOCITY: 0.5}


def with_pressure_margin(problem: Problem) -> Problem:
    state, network = problem.context.state, problem.site_model.network
    floors = [limit for limit in problem.limits if limit.name == MIN_PRESSURE]
    if state is None or not floors or not any(state.demand_margin.values()):
        return problem
    higher = np.ones(len(network.zones.names))
    for name, share in state.demand_margin.items():
        higher[zone_index(network, name)] += share * (_NEAR_TERM_CAUTION if network.tanks else 1)
    demand = problem.conditions.demand or DemandFactors(np.zeros(1, np.int64), np.ones((1, len(higher))))
    stressed = replace(problem.conditions, demand=DemandFactors(demand.offset_s, demand.factors * higher))
    if not network.tanks:
        return _with_fixed_margin(problem, stressed)
    # A tank that fills later than planned moves pressures by metres, so each schedule is itself run under
    # the higher demand, as far as the next plan will be bound by it.
    site = problem.site_model.site
    count = int((problem.horizon.edges_s[:-1] < site.service.interval_s + site.planning.hold_s).sum())
    return replace(
        problem, stress=Stress(stressed, np.full((count, len(floors[0].elements)), _MOST_MARGIN_M))
    )


def _with_fixed_margin(problem: Problem, stressed: Conditions) -> Problem:
    """Without tanks, what a junction loses in a step hardly depends on the schedule."""
    network, offsets_s = problem.site_model.network, problem.horizon.edges_s[:-1]

    def pressure_m(conditions: Conditions, values: Floats) -> Floats:
        trace = problem.site_model.hydraulics.batch(
            conditions, offsets_s, 0 * offsets_s, values[:, :0], values
        )
        return np.where(
            trace.balanced[:, None] & (np.abs(trace.pressure_m) < CUT_OFF_M), trace.pressure_m, np.nan
        )

    usual = like_existing(problem) if problem.previous is None else problem.previous
    usual_m = pressure_m(problem.conditions, usual)
    lost_m = np.nan_to_num(usual_m - pressure_m(stressed, usual)).clip(0, _MOST_MARGIN_M)
    flat_out = np.tile(problem.context.availability.highest, (len(usual), 1))
    most_m = np.fmax(usual_m, pressure_m(problem.conditions, flat_out))

    def widened(limit: Limit) -> Limit:
        nodes = [network.node_index[name] for name in limit.elements]
        spare_m = np.nan_to_num(most_m[:, nodes] - limit.bound - limit.margin).clip(min=0)
        return replace(limit, margin=limit.margin + np.minimum(lost_m[:, nodes], _OF_THE_MOST * spare_m))

    usual_run, stressed_run = (
        replace(problem, conditions=each).try_steps(np.arange(len(usual)), usual[:, :0], usual, instant=True)
        for each in (problem.conditions, stressed)
    )

    def with_leeway(limit: Limit) -> Limit:
        """Which pump or pipe comes nearest depends on the schedule, so all get the same."""
        moved = np.abs(
            np.nan_to_num(limit.measure(usual_run) - limit.measure(stressed_run), posinf=0, neginf=0)
        )
        leeway = np.minimum((moved / limit.scale).max(axis=1, keepdims=True), _MOST_LEEWAY[limit.name])
        return replace(limit, margin=limit.margin + np.broadcast_to(leeway * limit.scale, moved.shape))

    for name in _MOST_LEEWAY:
        problem = problem.with_limit(name, with_leeway)
    return problem.with_limit(MIN_PRESSURE, widened)
