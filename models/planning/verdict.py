"""Decides a verified schedule's status, and says why."""

from dataclasses import dataclass, replace

import numpy as np

from ..limits.limit import Limit, Run
from ..limits.pressure import MIN_PRESSURE
from ..limits.storage import FINAL, REQUIRED, RESERVE, TOP, TOTAL
from ..numerics.arrays import Bools, Floats
from ..records.plan import LimitNote, Status
from ..units import format_duration
from .problem import Evaluation, Problem

_NOTES_PER_LIMIT = 3
_BINDS_WITHIN = 0.05
# A tank that starts this near its limit has broken nothing yet.
_EDGE_M = 2e-3


@dataclass(frozen=True)
class Verdict:
    status: Status
    reasons: tuple[str, ...]
    breaches: tuple[LimitNote, ...]
    binding: tuple[LimitNote, ...]


def verdict(problem: Problem, evaluation: Evaluation) -> Verdict:
    """A breach makes a plan `infeasible`, unless a live plan inherits it and is on the way back."""
    context, horizon = problem.context, problem.horizon
    breaches: list[LimitNote] = []
    reasons = _starts_outside(problem, evaluation)
    infeasible = bool(reasons) and context.state is None
    for run, (step_s, limits) in zip(evaluation.runs, problem.limits_at.items(), strict=True):
        where = "" if run is evaluation.run else f" (solved every {format_duration(step_s)})"
        for limit in limits:
            known = {note.element for note in breaches if note.limit == limit.name}
            notes = [note for note in limit.notes(run, horizon) if note.element not in known]
            breaches += notes[:_NOTES_PER_LIMIT]
            reasons += [note.text + where for note in notes[:_NOTES_PER_LIMIT]]
            if len(notes) > _NOTES_PER_LIMIT:
                reasons.append(f"{limit.name}: {len(notes) - _NOTES_PER_LIMIT} more like these")
            broken = ~(limit.slack(run, with_margin=False) >= 0)
            if context.state is not None:
                broken &= ~inherited(problem, limit, run, broken, with_margin=False)
            infeasible |= bool(broken.any())
    if (offset_s := problem.costs.prices.guessed_from_s) is not None:
        reasons.append(f"no prices are known from {horizon.local(offset_s):%a %H:%M}, so they are estimated")
    reasons += context.state.estimates if context.state else ()
    binding = [
        note
        for limit in problem.limits
        if limit.scope != "schedule" and limit.name != "max_running"
        for note in list(limit.notes(evaluation.run, horizon, _BINDS_WITHIN))[:_NOTES_PER_LIMIT]
        if note not in breaches
    ]
    status: Status = "infeasible" if infeasible else "degraded" if reasons else "ok"
    return Verdict(status, tuple(reasons), tuple(breaches), tuple(binding))


def _start_slack_m(limit: Limit, run: Run, *, with_margin: bool) -> Floats:
    bound_m = limit.bound[0] if limit.bound.ndim == 2 else limit.bound
    return np.asarray(
        limit.sense * (run.trace.level_m[0] - bound_m)
        - np.max(np.atleast_2d(limit.margin), axis=0) * with_margin
    )


def _starts_outside(problem: Problem, evaluation: Evaluation) -> list[str]:
    reasons = []
    for limit in problem.limits:
        if limit.name in (RESERVE, TOP):
            outside = _start_slack_m(limit, evaluation.run, with_margin=False) < -_EDGE_M
            inside = limit.slack(evaluation.run, with_margin=False) >= 0
            for n in np.flatnonzero(outside):
                back = problem.horizon.local(problem.horizon.edges_s[inside[:, n].argmax() + 1])
                way_back = (
                    f"has it inside by {back:%a %H:%M}"
                    if inside[:, n].any()
                    else "is longer than the horizon"
                )
                reasons.append(
                    f"{limit.name}: tank {limit.elements[n]} starts at "
                    f"{evaluation.run.trace.level_m[0, n]:.3f} m, "
                    f"outside its limit of {limit.bound[n]:.3f} m; the quickest way back {way_back}"
                )
    return reasons


def inherited(problem: Problem, limit: Limit, run: Run, broken: Bools, *, with_margin: bool) -> Bools:
    """Which of a limit's broken steps are no fault of the plan.

    They are a tank's unbroken spell from a start outside its limit; and, in a live plan, a level due from a
    tank that starts below it, the horizon's targets (a day off, and planned again each cycle), and on a
    "no worse" site a pressure that the model's own controls would not hold today either.
    """
    if limit.name in (RESERVE, TOP):
        start_m = _start_slack_m(limit, run, with_margin=with_margin)
        spell = np.logical_and.accumulate(broken, axis=0) & (
            start_m < (0 if problem.context.state else -_EDGE_M)
        )
        # It is on its way back if it gets there or ends nearer, and does not run empty or overflow first.
        slack_m = limit.slack(run, with_margin=with_margin)
        lost = spell & (slack_m < start_m - _EDGE_M) & limit.is_extreme(run)
        return np.asarray(spell & (~spell[-1] | (slack_m[-1] > start_m)) & ~lost.any(axis=0))
    if problem.context.state is not None and broken.any():
        if limit.name in (FINAL, TOTAL):
            return broken
        if limit.name == REQUIRED:
            return np.asarray(broken & (run.trace.level_m[0] < limit.bound[run.steps]))
        if limit.name == MIN_PRESSURE and problem.context.no_worse:
            return np.asarray(broken & (limit.measure(run) >= _own_controls_m(problem, limit) - limit.noise))
    return np.zeros_like(broken)


def _own_controls_m(problem: Problem, limit: Limit) -> Floats:
    return problem.own_controls_lowest_m[
        [problem.site_model.network.node_index[name] for name in limit.elements]
    ]


def excusing(problem: Problem, evaluation: Evaluation, names: tuple[str, ...]) -> Problem:
    """The problem with the search's aim on these limits lowered where this schedule misses only a margin,
    or breaks a limit that it inherited."""

    def loosened(limit: Limit, run: Run) -> Limit:
        if limit.name not in names or not (missed := (slack := limit.slack(run)) < 0).any():
            return limit
        # The small extra lets the search trade the last millimetres for cost.
        reached = limit.margin + (slack - 0.01) * limit.scale
        margin = np.where(missed, np.maximum(reached, np.minimum(limit.margin, 0)), limit.margin)
        if limit.name != MIN_PRESSURE:
            margin = np.where(inherited(problem, limit, run, missed, with_margin=True), reached, margin)
        elif problem.context.state is not None and problem.context.no_worse:
            allowed = np.minimum(_own_controls_m(problem, limit) - limit.bound, 0)
            margin = np.where(limit.slack(run, with_margin=False) < 0, allowed, margin)
        return limit if np.all(margin == limit.margin) else replace(limit, margin=margin)

    limits_at = {
        step_s: tuple(loosened(limit, run) for limit in limits)
        for run, (step_s, limits) in zip(evaluation.runs, problem.limits_at.items(), strict=True)
    }
    stress = problem.stress
    for limit, slack in zip(problem.limits, evaluation.slacks, strict=True):
        if (
            stress
            and limit.name == MIN_PRESSURE
            and limit.name in names
            and (missed := slack[: stress.step_count] < 0).any()
        ):
            spare_m = np.maximum(limit.slack(evaluation.run)[: len(missed)] - 0.01, 0)
            stress = replace(stress, most_m=np.where(missed, spare_m, stress.most_m))
    if limits_at == problem.limits_at and stress is problem.stress:
        return problem
    return replace(problem, limits_at=limits_at, stress=stress)
