"""The start that a live plan keeps in hand at each station.

A station that has stopped with the day's starts all used cannot answer a rise in demand for hours.
"""

from dataclasses import replace

import numpy as np

from ..limits.switching import MAX_STARTS, START_COUNT, UNLIMITED, switching_rules
from ..numerics.arrays import Floats, Ints
from .excuses import at_fault
from .problem import Evaluation, Problem

# A station with fewer starts in a day than this would pay too dearly for a spare one.
_FEWEST_STARTS = 4


def with_spare_starts(problem: Problem) -> Problem:
    context = problem.context
    if context.state is None or not any(context.state.level_margin_m.values()):
        return problem
    most = switching_rules(context)[:, MAX_STARTS]
    spare = np.zeros(len(most))
    for station in context.stations:
        in_service = [pump for pump in station.members if context.availability.may[:, pump].all()]
        if _FEWEST_STARTS <= most[in_service].sum() < UNLIMITED:
            spare[max(in_service, key=lambda pump: (most[pump], pump))] = 1
    return _with_margin(problem, spare) if spare.any() else problem


def spare_starts(problem: Problem) -> Ints:
    """For each pump: how many of a day's starts the search is to leave unused."""
    margin = next((limit.margin for limit in problem.limits if limit.name == START_COUNT), 0.0)
    return np.broadcast_to(margin, len(problem.site_model.network.pumps)).astype(np.int64)


def spending_spare_starts(problem: Problem, evaluation: Evaluation) -> Problem:
    """The problem without spares, if this schedule needs them or breaks a limit through its own fault."""
    if not spare_starts(problem).any():
        return problem
    for run, limits in zip(evaluation.runs, problem.limits_at.values(), strict=True):
        for limit in limits:
            needs_spare = limit.name == START_COUNT and (limit.slack(run) < 0).any()
            if needs_spare or at_fault(problem, limit, run).any():
                return _with_margin(problem, 0.0)
    return problem


def _with_margin(problem: Problem, spare: Floats | float) -> Problem:
    return problem.with_limit(START_COUNT, lambda limit: replace(limit, margin=spare))
