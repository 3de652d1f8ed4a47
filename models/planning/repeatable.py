"""Keeps a repeatable day from resting on a solution that EPANET reaches only by luck.

When several pumps start at once, whether EPANET converges can turn on the last digits of a level. The same
schedule may then fail in another program's run. So it is run again from levels a few microns apart.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from ..numerics.arrays import Floats
from .problem import Evaluation, Problem

_NUDGE_M = 1e-7
# The work of checking one schedule, and the most and fewest runs. More catch rarer failures, beyond the
# budget. A network too large for the fewest is not checked.
_NODE_SOLUTIONS, _MOST_RUNS, _FEWEST_RUNS = 120_000, 60, 8
# So many earlier bests are kept to go back to. More often find one that holds, at a check each.
_KEPT = 12


class EarlierBests:
    """Told the best schedule after each unit of a search's work."""

    def __init__(self) -> None:
        self._values = deque[Floats](maxlen=_KEPT)

    def note(self, best: Evaluation) -> None:
        if not best.violation and not (self._values and self._values[-1] is best.values):
            self._values.append(best.values)

    def dependable(self, problem: Problem, best: Evaluation) -> Evaluation:
        """`best`, or the latest sound schedule before it that EPANET always balances, if there is one."""
        runs = min(_NODE_SOLUTIONS // best.run.trace.pressure_m.size, _MOST_RUNS)
        checked = problem.horizon.repeats and problem.site_model.network.tanks and runs >= _FEWEST_RUNS
        if not checked or best.violation or _always_balances(problem, best, runs):
            return best
        earlier = (problem.evaluate(values) for values in reversed(self._values) if values is not best.values)
        return next((e for e in earlier if not e.violation and _always_balances(problem, e, runs)), best)


def _always_balances(problem: Problem, evaluation: Evaluation, runs: int) -> bool:
    start_m, hydraulics = evaluation.run.trace.level_m[0], problem.site_model.hydraulics
    nudged = (
        replace(problem.conditions, levels_m=start_m + n * _NUDGE_M) for n in np.arange(runs) - runs // 2
    )
    edges_s, step_s = problem.horizon.edges_s, next(iter(problem.limits_at))
    return all(hydraulics.run(each, edges_s, evaluation.values, step_s).balanced.all() for each in nudged)
