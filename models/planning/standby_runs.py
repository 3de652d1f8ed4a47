"""Works the short runs that learning asks for into a finished schedule, where they cost no limit."""

from collections.abc import Iterator

import numpy as np

from ..limits.storage import FINAL, TOTAL
from ..numerics.arrays import Bools, Floats
from .problem import Evaluation, Problem
from .verdict import verdict

# A run may add this share to the plan's bill.
_MOST_EXTRA = 0.01
_SLACK_NOISE = 1e-3


def with_standby_runs(problem: Problem, best: Evaluation) -> Evaluation:
    state, horizon, pumps = problem.context.state, problem.horizon, problem.site_model.network.pumps
    for run in state.standby_runs if state else ():
        pump = [each.id for each in pumps].index(run.element)
        begin_s, end_s = horizon.offset_s(run.begin), horizon.offset_s(run.end)
        steps = (horizon.edges_s[1:] > begin_s) & (horizon.edges_s[:-1] < end_s)
        held = steps & problem.held_steps
        unannounced = problem.previous is None or not (problem.previous[held, pump] > 0).all()
        if unannounced or (best.values[:, pump].any() and not held.any()):
            continue
        tried = map(problem.evaluate, _schedules(problem, best.values, pump, steps))
        sound = [found for found in tried if _costs_no_limit(problem, best, found)]
        best = min(sound, key=lambda found: found.objective, default=best)
    return best


def _schedules(problem: Problem, values: Floats, pump: int, steps: Bools) -> Iterator[Floats]:
    """With the pump in place of each other of its station that runs then, and beside them all."""
    if (values[steps, pump] > 0).all():
        return
    station = next(station for station in problem.site_model.stations if pump in station.members)
    for relieved in (n for n in station.members if n == pump or values[steps, n].any()):
        changed = values.copy()
        changed[steps, relieved], changed[steps, pump] = 0.0, problem.context.availability.highest[pump]
        yield problem.allowed(changed)


def _costs_no_limit(problem: Problem, best: Evaluation, found: Evaluation) -> bool:
    """Nor any margin. Targets for a day hence are left to the verdict, which allows a gauge's error."""
    bill, new_bill = (e.step_costs.sum() + problem.costs.demand_charge(e.run.trace) for e in (best, found))
    if new_bill > bill + _MOST_EXTRA * abs(bill):
        return False
    for limit, before, after in zip(problem.limits, best.slacks, found.slacks, strict=True):
        if limit.name not in (FINAL, TOTAL) and (after < np.minimum(before, 0) - _SLACK_NOISE).any():
            return False
    old, new = verdict(problem, best), verdict(problem, found)
    broken = {(note.limit, note.element) for note in old.breaches}
    return new.status == old.status and all((note.limit, note.element) in broken for note in new.breaches)
