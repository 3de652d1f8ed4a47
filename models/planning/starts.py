"""Schedules to start a search from, and to stay with if it finds nothing better."""

import numpy as np

from ..limits.equipment import TRICKLE_M3S
from ..numerics.arrays import Floats
from .problem import Evaluation, Problem

# A smaller share of the cost than this is no reason to run other pumps than existing operation does.
_TRIFLE = 1e-4


def first_schedules(problem: Problem) -> list[Floats]:
    if problem.previous is not None:
        return [problem.previous]
    usual = like_existing(problem)
    # Where the model has no working controls, one pump at each station keeps the water on.
    one_each = np.where(problem.context.is_prv, problem.context.availability.highest, usual)
    for station in problem.site_model.stations:
        one_each[:, list(station.members)] = 0
        one_each[:, station.members[0]] = station.max_running > 0
    starts = [usual, problem.allowed(one_each)]
    # Controls may leave a pump running against a shut valve, which a plan may not.
    delivering = like_existing(problem, TRICKLE_M3S)
    return starts if np.array_equal(delivering, usual) else [*starts, delivering]


def flat_out(problem: Problem) -> Floats:
    """Every pump that may run at its top speed, and every planned valve at its highest."""
    return problem.allowed(np.tile(problem.context.availability.highest, (problem.horizon.step_count, 1)))


def like_existing(problem: Problem, least_flow_m3s: float = 0.0) -> Floats:
    """What the model's own controls do at this time of day, rounded to the plan's steps."""
    existing, network, horizon = problem.site_model.existing, problem.site_model.network, problem.horizon
    middle_s = problem.conditions.pattern_time_s(horizon.edges_s[:-1] + horizon.durations_s // 2)
    rows = np.searchsorted(existing.offset_s, middle_s % horizon.length_s, side="right") - 1
    links = [actuator.link for actuator in problem.context.actuators]
    flowing = np.abs(existing.flow_m3s[rows][:, links]) > least_flow_m3s
    return problem.allowed(np.where(problem.context.is_prv, network.initial_setting[links], flowing))


def unless_needless(problem: Problem, best: Evaluation) -> Evaluation:
    """A repeatable day's best, or the same with existing operation's pumps where those do as well."""
    if not problem.horizon.repeats or best.violation:
        return best
    existing = problem.costs.totals(problem.site_model.existing).energy_cost
    if abs(existing - problem.costs.totals(best.run.trace).energy_cost) > _TRIFLE * abs(existing):
        return best
    usual = problem.evaluate(np.where(problem.context.is_prv, best.values, like_existing(problem)))
    as_good = not usual.violation and usual.objective <= best.objective + _TRIFLE * abs(best.objective)
    more_starts = problem.starts(usual.values).sum() > problem.starts(best.values).sum()
    return usual if as_good and not more_starts else best
