"""The start that a live plan keeps in hand at each station, and those that it borrows when it must.

A station that has stopped with the day's starts all used cannot answer a rise in demand for hours. Where
local control has used them, and would go on starting the pump, handing the plant back would mend nothing.
"""

from dataclasses import replace

import numpy as np

from ..limits.limit import Limit, Run
from ..limits.switching import MAX_STARTS, START_COUNT, UNLIMITED, switching_rules
from ..numerics.arrays import Bools, Floats, Ints
from .excuses import existing_shortfall, is_sound
from .problem import Evaluation, Problem

# A station with fewer starts in a day than this would pay too dearly for a spare one.
_FEWEST_STARTS = 4


def with_spare_starts(problem: Problem) -> Problem:
    problem = _with_spares(problem)
    return problem if problem.previous is None else _borrowing(problem, problem.previous)


def _with_spares(problem: Problem) -> Problem:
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
    return np.broadcast_to(margin, len(problem.site_model.network.pumps)).clip(min=0).astype(np.int64)


def spending_spare_starts(problem: Problem, evaluation: Evaluation, *, needed: bool = False) -> Problem:
    """The problem without spares, if this schedule needs them; and with borrowed starts too, if it breaks a
    limit through its own fault. It spends both if they are `needed`."""
    if (limit := _start_limit(problem)) is None:
        return problem
    sound = not needed and is_sound(problem, evaluation)
    if spare_starts(problem).any() and not (sound and (limit.slack(evaluation.run) >= 0).all()):
        problem = _with_margin(problem, np.minimum(limit.margin, 0))
    return problem if sound else _borrowing(problem, None)


def _borrowing(problem: Problem, needed_by: Floats | None) -> Problem:
    """Overlooks as many past starts of each pump as local control would exceed the limit by, or as this
    schedule needs of those. The plan's own starts keep to the limit, and the verdict counts them all."""
    limit, state = _start_limit(problem), problem.context.state
    if limit is None or state is None:
        return problem
    excess = np.full(len(limit.elements), np.inf)
    if needed_by is not None:
        schedule = Run(problem.site_model.existing, needed_by, np.arange(len(needed_by)))
        if not (excess := -limit.slack(schedule, with_margin=False).min(axis=0).round().clip(max=0)).any():
            return problem
    excess = np.minimum(excess, -existing_shortfall(problem, limit).slack.round())
    if needed_by is None:
        excess *= _has_no_relief(problem, limit)
    pumps, margin = dict(state.pumps), np.array(np.broadcast_to(limit.margin, excess.shape))
    for n, name in enumerate(limit.elements):
        if excess[n] and margin[n] >= 0 and name in pumps and pumps[name].starts_last_day:
            counted = sorted(pumps[name].starts_last_day)[-max(int(limit.bound[n]), 1) :]
            margin[n] = -min(int(excess[n]), len(counted))
            pumps[name] = pumps[name].model_copy(update={"starts_last_day": tuple(counted[: int(margin[n])])})
    if pumps == state.pumps:
        return problem
    context = replace(problem.context, state=state.model_copy(update={"pumps": pumps}))
    return _with_margin(replace(problem, context=context), margin)


def _has_no_relief(problem: Problem, limit: Limit) -> Bools:
    """For each pump: whether every other in service at its station has used all of its starts."""
    context = problem.context
    known = context.state.pumps if context.state else {}
    used = np.array([len(known[name].starts_last_day) if name in known else 0 for name in limit.elements])
    can_start = (used < limit.bound) & context.availability.may[:, : len(used)].all(axis=0)
    alone = np.ones(len(used), dtype=bool)
    for members in (list(station.members) for station in context.stations):
        alone[members] = can_start[members].sum() == can_start[members]
    return alone


def _start_limit(problem: Problem) -> Limit | None:
    return next((limit for limit in problem.limits if limit.name == START_COUNT), None)


def _with_margin(problem: Problem, spare: Floats | float) -> Problem:
    return problem.with_limit(START_COUNT, lambda limit: replace(limit, margin=spare))
