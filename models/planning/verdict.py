"""Decides a verified schedule's status, and says why."""

from dataclasses import dataclass

import numpy as np

from ..limits.limit import Limit, Run
from ..limits.no_worse import Shortfall, no_worse
from ..limits.storage import FINAL, RESERVE, TOP, TOTAL
from ..limits.titles import title_of
from ..records.plan import LimitNote, Status
from ..units import format_duration
from .eased import EasedLimits, eased_limits
from .excuses import EDGE_M, at_fault, existing_shortfall, start_slack_m
from .problem import Evaluation, Problem

_NOTES_PER_LIMIT = 3
_BINDS_WITHIN = 0.05


@dataclass(frozen=True)
class Verdict:
    status: Status
    reasons: tuple[str, ...]
    breaches: tuple[LimitNote, ...]
    binding: tuple[LimitNote, ...]
    eased: tuple[LimitNote, ...]


def verdict(problem: Problem, evaluation: Evaluation, doubts: tuple[str, ...] = ()) -> Verdict:
    """A breach makes a plan `infeasible`, unless a live plan has an excuse for it. It is then `degraded`, as
    it is by any doubt."""
    context, horizon, eased = problem.context, problem.horizon, eased_limits(problem)
    breaches: list[LimitNote] = []
    reasons = _starts_outside(problem, evaluation)
    infeasible = bool(reasons) and context.state is None
    for run, (step_s, limits) in zip(evaluation.runs, problem.limits_at.items(), strict=True):
        where = "" if run is evaluation.run else f" (solved every {format_duration(step_s)})"
        for limit in limits:
            known = {note.element for note in breaches if note.limit == limit.name}
            notes = [note for note in limit.notes(run, horizon) if note.element not in known]
            notes = [
                eased.marked(note) for note in notes if not _as_good_as_met(problem, eased, limit, run, note)
            ]
            faulty = {limit.elements[n] for n in np.flatnonzero(at_fault(problem, limit, run).any(axis=0))}
            infeasible |= bool(faulty)
            notes.sort(key=lambda note: note.element not in faulty)
            for note in notes[:_NOTES_PER_LIMIT]:
                breaches.append(note)
                reasons.append(note.text + where + _why_borne(problem, limit, run, note.element))
            if len(notes) > _NOTES_PER_LIMIT:
                reasons.append(f"{title_of(limit.name)}: {len(notes) - _NOTES_PER_LIMIT} more like these")
    reasons += [*problem.costs.prices.doubts, *doubts]
    reasons += context.state.estimates if context.state else ()
    binding = [
        marked
        for limit in problem.limits
        if limit.scope != "schedule" and limit.name != "max_running"
        for note in list(limit.notes(evaluation.run, horizon, _BINDS_WITHIN))[:_NOTES_PER_LIMIT]
        if (marked := eased.marked(note)) not in breaches
    ]
    status: Status = "infeasible" if infeasible else "degraded" if reasons else "ok"
    return Verdict(status, tuple(reasons), tuple(breaches), tuple(binding), eased.notes(evaluation.run))


def _as_good_as_met(problem: Problem, eased: EasedLimits, limit: Limit, run: Run, note: LimitNote) -> bool:
    """Targets and "no worse" floors are the model's figures, and no standard of service. A live plan has met
    one if no gauge could tell the difference."""
    if problem.context.state is None or not (limit.name in (FINAL, TOTAL) or eased.asked_m(note) is not None):
        return False
    return _within(limit, run, Shortfall.of(limit, None), note.element)


def _within(limit: Limit, run: Run, shortfall: Shortfall, element: str) -> bool:
    return bool(no_worse(limit, run, shortfall)[:, np.array(limit.elements) == element].all())


def _why_borne(problem: Problem, limit: Limit, run: Run, element: str) -> str:
    if problem.context.state is None:
        return ""
    if _within(limit, run, Shortfall.of(limit, None), element):
        return ", which is within a gauge's error"
    if _within(limit, run, existing_shortfall(problem, limit), element):
        return ", and local control would do no better"
    return ""


def _starts_outside(problem: Problem, evaluation: Evaluation) -> list[str]:
    reasons = []
    for limit in problem.limits:
        if limit.name in (RESERVE, TOP):
            outside = start_slack_m(limit, evaluation.run, with_margin=False) < -EDGE_M
            inside = limit.slack(evaluation.run, with_margin=False) >= 0
            for n in np.flatnonzero(outside):
                back = problem.horizon.local(problem.horizon.edges_s[inside[:, n].argmax() + 1])
                way_back = (
                    f"has it inside by {back:%a %H:%M}"
                    if inside[:, n].any()
                    else "is longer than the horizon"
                )
                reasons.append(
                    f"{title_of(limit.name)}: tank {limit.elements[n]} starts at "
                    f"{evaluation.run.trace.level_m[0, n]:.3f} m, "
                    f"outside its limit of {limit.bound[n]:.3f} m; the quickest way back {way_back}"
                )
    return reasons
