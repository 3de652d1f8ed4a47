"""Which breaches a plan is not at fault for, and how the search's aim gives way to them."""

from dataclasses import replace

import numpy as np

from ..limits.limit import Limit, Run
from ..limits.no_worse import Shortfall, gauge_tolerance, no_worse
from ..limits.pressure import MIN_PRESSURE
from ..limits.storage import FINAL, REQUIRED, RESERVE, TOP, TOTAL
from ..numerics.arrays import Bools, Floats
from .problem import Evaluation, Problem

# A tank that starts this near its limit has broken nothing yet.
EDGE_M = 2e-3
# A tank with less than this share of its margin left is low. More gives up other margins for it sooner.
_DEEP = 0.5
# An aim is lowered by this much more than was missed, so that the search can trade the last of it for cost.
_EXTRA = 0.01


def existing_shortfall(problem: Problem, limit: Limit) -> Shortfall:
    return Shortfall.of(limit, problem.own_controls())


def at_fault(problem: Problem, limit: Limit, run: Run) -> Bools:
    """The steps and elements at which a plan breaks a limit with no excuse."""
    broken = ~(limit.slack(run, with_margin=False) >= 0)
    if problem.context.state is not None and broken.any():
        broken &= ~inherited(problem, limit, run, broken, with_margin=False)
        if broken.any():
            broken &= ~no_worse(limit, run, existing_shortfall(problem, limit))
    return broken


def is_sound(problem: Problem, evaluation: Evaluation) -> bool:
    return not evaluation.violation or not any(
        at_fault(problem, limit, run).any()
        for run, limits in zip(evaluation.runs, problem.limits_at.values(), strict=True)
        for limit in limits
    )


def start_slack_m(limit: Limit, run: Run, *, with_margin: bool) -> Floats:
    bound_m = limit.bound[0] if limit.bound.ndim == 2 else limit.bound
    return np.asarray(
        limit.sense * (run.trace.level_m[0] - bound_m)
        - np.max(np.atleast_2d(limit.margin), axis=0) * with_margin
    )


def runs_a_tank_low(problem: Problem, evaluation: Evaluation) -> bool:
    """Whether a live plan lets a tank fall, from where it starts, deep into the margin above its reserve."""
    limit = next((limit for limit in problem.limits if limit.name == RESERVE), None)
    if limit is None or problem.context.state is None:
        return False
    start_m = start_slack_m(limit, evaluation.run, with_margin=False)
    deep_m = np.minimum(_DEEP * np.asarray(limit.margin), start_m - gauge_tolerance(limit))
    return bool((limit.slack(evaluation.run, with_margin=False) < deep_m).any())


def inherited(problem: Problem, limit: Limit, run: Run, broken: Bools, *, with_margin: bool) -> Bools:
    """Which of a limit's broken steps come of where the tanks start.

    They are a tank's unbroken spell from a start outside its limit; and, in a live plan, a level due from a
    tank that starts below it, and the horizon's targets, which are a day off and planned again each cycle.
    """
    if limit.name in (RESERVE, TOP):
        start_m = start_slack_m(limit, run, with_margin=with_margin)
        spell = np.logical_and.accumulate(broken, axis=0) & (
            start_m < (0 if problem.context.state else -EDGE_M)
        )
        # It is on its way back if it gets there or ends nearer, and does not run empty or overflow first.
        slack_m = limit.slack(run, with_margin=with_margin)
        lost = spell & (slack_m < start_m - EDGE_M) & limit.is_extreme(run)
        return np.asarray(spell & (~spell[-1] | (slack_m[-1] > start_m)) & ~lost.any(axis=0))
    if problem.context.state is not None and limit.name in (FINAL, TOTAL):
        return broken
    if problem.context.state is not None and limit.name == REQUIRED:
        return np.asarray(broken & (run.trace.level_m[0] < limit.bound[run.steps]))
    return np.zeros_like(broken)


def excusing(problem: Problem, evaluation: Evaluation, names: tuple[str, ...]) -> Problem:
    """The problem with the search's aim on these limits lowered where this schedule misses only a margin,
    or breaks a limit in a way that is borne."""

    def lowered(limit: Limit, run: Run) -> Limit:
        if limit.name not in names or not (missed := (slack := limit.slack(run)) < 0).any():
            return limit
        reached = limit.margin + (slack - _EXTRA) * limit.scale
        lowest: Floats | float = 0.0
        if problem.context.state and (broken := limit.slack(run, with_margin=False) < 0).any():
            borne = existing_shortfall(problem, limit).slack - gauge_tolerance(limit) / 2
            lowest = np.where(broken.any(axis=0), borne, 0.0) * limit.scale
            if limit.scope == "instant":
                # The worst moment moves with the schedule, so such an element is eased in every step.
                worst = (limit.slack(run, with_margin=False).min(axis=0) - _EXTRA) * limit.scale
                missed, reached = missed | broken.any(axis=0), np.where(broken.any(axis=0), worst, reached)
        margin = np.where(missed, np.minimum(np.maximum(reached, lowest), limit.margin), limit.margin)
        margin = np.where(inherited(problem, limit, run, slack < 0, with_margin=True), reached, margin)
        return limit if np.all(margin == limit.margin) else replace(limit, margin=margin)

    limits_at = {
        step_s: tuple(lowered(limit, run) for limit in limits)
        for run, (step_s, limits) in zip(evaluation.runs, problem.limits_at.items(), strict=True)
    }
    stress = problem.stress
    for limit, slack in zip(problem.limits, evaluation.slacks, strict=True):
        if stress and limit.name == MIN_PRESSURE and limit.name in names:
            spare_m = np.maximum(limit.slack(evaluation.run)[: stress.step_count] - _EXTRA, 0)
            most_m = np.where(
                slack[: stress.step_count] < 0, np.minimum(spare_m, stress.most_m), stress.most_m
            )
            stress = stress if np.array_equal(most_m, stress.most_m) else replace(stress, most_m=most_m)
    if limits_at == problem.limits_at and stress is problem.stress:
        return problem
    return replace(problem, limits_at=limits_at, stress=stress)
