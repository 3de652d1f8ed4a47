"""Keeps the first step of a repeatable day clear of breaches that the surrogate cannot see.

A later step can be mended by bringing the tanks to it a little higher or lower. The first starts from fixed
levels, and a "no worse" floor is often existing operation's own figure at that very moment. Switching a far
pump then breaks it by millimetres, which the slopes measured at other moments do not show.
"""

from dataclasses import replace

import numpy as np

from ..problem import Evaluation, Problem, bounded

# A breach below this, in metres or what weighs the same, is lost in the surrogate's error. More fixes more
# pumps for that one step.
_UNSEEN = 0.02


def with_first_step_fixed(problem: Problem, start: Evaluation) -> Problem:
    """If `start` keeps the limits in its first step, each pump whose switching would just break one there
    must stay as it is."""
    allowed, first = problem.context.availability, start.values[0]
    free = np.flatnonzero((allowed.may & ~allowed.must)[0, : len(problem.site_model.network.pumps)])
    if problem.context.state is not None or not len(free):
        return problem
    rows = np.tile(first, (1 + len(free), 1))
    rows[1 + np.arange(len(free)), free] = np.where(first[free] > 0, 0.0, allowed.highest[free])
    levels_m = np.tile(start.run.trace.level_m[0], (len(rows), 1))
    run = problem.try_steps(
        np.zeros(len(rows), np.int64), levels_m, allowed.with_bypasses(rows), instant=True
    )
    slacks = [limit.slack(run, with_margin=False) for limit in problem.limits if limit.scope == "instant"]
    least = bounded(np.hstack(slacks)).min(axis=1)
    fixed = free[(least[1:] < 0) & (least[1:] > -_UNSEEN)]
    if least[0] < 0 or not len(fixed):
        return problem
    must, may = allowed.must.copy(), allowed.may.copy()
    must[0, fixed] = may[0, fixed] = first[fixed] > 0
    context = replace(problem.context, availability=replace(allowed, must=must, may=may))
    return replace(problem, context=context)
