"""Keeps a repeatable day from resting on a solution that EPANET reaches only by luck.

When several pumps start at once, whether EPANET converges can turn on the last digits of a level. The same
schedule may then fail in another program's run. So it is run again from levels a few microns apart. Such
a start may fail once in fifty runs, so those steps are solved many times more.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..numerics.arrays import Floats, Ints
from .problem import Evaluation, Problem

_NUDGE_M = 1e-7
# The work of checking one schedule, and the most and fewest runs. More catch rarer failures, beyond the
# budget. A network too large for the fewest is not checked.
_NODE_SOLUTIONS, _MOST_RUNS, _FEWEST_RUNS = 120_000, 60, 8
# The most solves of each step in which pumps start together, within as much work again.
_MOST_JOINT_STARTS = 600
# So many earlier bests are kept to go back to. More often find one that holds, at a check each.
_KEPT = 12
BALANCES_BY_LUCK = (
    "EPANET solves this plan, but failed on it when the tanks' levels were moved by a few microns, so "
    "another program's run of it may fail. Another seed may find a plan without this risk"
)


class EarlierBests:
    """Told the best schedule after each unit of a search's work."""

    def __init__(self) -> None:
        self._values = deque[Floats](maxlen=_KEPT)

    def note(self, best: Evaluation) -> None:
        if not best.violation and not (self._values and self._values[-1] is best.values):
            self._values.append(best.values)

    def dependable(self, problem: Problem, best: Evaluation) -> Evaluation | None:
        """`best`, or else the cheapest sound schedule that EPANET always balances, if there is one: an
        earlier best, or this one with a pump started sooner."""
        runs = min(_NODE_SOLUTIONS // best.run.trace.pressure_m.size, _MOST_RUNS)
        checked = problem.horizon.repeats and problem.site_model.network.tanks and runs >= _FEWEST_RUNS
        if not checked or best.violation:
            return best
        failing = _failing_joint_starts(problem, best)
        if not len(failing) and _balances_when_nudged(problem, best, runs):
            return best
        earlier = (values for values in self._values if values is not best.values)
        others = map(problem.evaluate, [*earlier, *_staggered(problem, best.values, failing)])
        for other in sorted((each for each in others if not each.violation), key=lambda each: each.rank):
            if not len(_failing_joint_starts(problem, other)) and _balances_when_nudged(problem, other, runs):
                return other
        return None


def _starting(problem: Problem, values: Floats) -> Floats:
    """By step and pump. A run's first step starts from no earlier flows, so it has none."""
    on = values[:, : len(problem.site_model.network.pumps)] > 0
    return np.diff(on.astype(np.float64), axis=0, prepend=on[:1]).clip(min=0)


def _failing_joint_starts(problem: Problem, evaluation: Evaluation) -> Ints:
    """Each step in which several pumps start is solved again and again, from the flows of the one before."""
    trace, joint = evaluation.run.trace, np.flatnonzero(_starting(problem, evaluation.values).sum(axis=1) > 1)
    if not len(joint):
        return joint
    count = min(_NODE_SOLUTIONS // (2 * len(joint) * trace.pressure_m.shape[1]) + 1, _MOST_JOINT_STARTS)
    steps = (np.repeat(joint, count)[:, None] + (-1, 0)).ravel()
    levels_m = (
        trace.level_m[trace.first_rows[steps]] - _NUDGE_M * (np.arange(len(steps)) % (2 * count))[:, None]
    )
    balanced = problem.try_steps(steps, levels_m, evaluation.values[steps], instant=True).trace.balanced
    return joint[~balanced[1::2].reshape(len(joint), count).all(axis=1)]


def _staggered(problem: Problem, schedule: Floats, steps: Ints) -> Iterator[Floats]:
    """With one of the pumps that start in each of these steps, or all but that one, begun a step sooner."""
    starting = _starting(problem, schedule)[steps]
    for place in range(1, int(starting.sum(axis=1).max(initial=0)) + 1):
        chosen = starting.cumsum(axis=1) == np.minimum(place, starting.sum(axis=1, keepdims=True))
        for sooner in (chosen, ~chosen):
            values, (rows, pumps) = schedule.copy(), np.nonzero(starting * sooner)
            values[steps[rows] - 1, pumps] = values[steps[rows], pumps]
            yield problem.allowed(values)


def _balances_when_nudged(problem: Problem, evaluation: Evaluation, runs: int) -> bool:
    start_m, hydraulics = evaluation.run.trace.level_m[0], problem.site_model.hydraulics
    nudged = (
        replace(problem.conditions, levels_m=start_m + n * _NUDGE_M) for n in np.arange(runs) - runs // 2
    )
    edges_s, step_s = problem.horizon.edges_s, next(iter(problem.limits_at))
    return all(hydraulics.run(each, edges_s, evaluation.values, step_s).balanced.all() for each in nudged)
