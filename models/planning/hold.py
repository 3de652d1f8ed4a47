"""Keeps what the last plan announced for `planning.hold`, unless a limit or a saving calls for a change.

A step is planned with its whole margin m. Once it has been announced, it stands for as long as

    slack ≥ _IN_HAND · m

so the rest of the margin is what forecast error may use up before the advice has to change. On limits other
than pressure and reserve, all of it may be used up.
"""

from dataclasses import replace

import numpy as np

from ..limits.availability import availability
from ..limits.limit import Limit
from ..limits.no_worse import gauge_tolerance
from ..limits.pressure import BALANCE, MIN_PRESSURE
from ..limits.storage import RESERVE
from ..limits.titles import title_of
from ..numerics.arrays import Floats
from ..records.plan import Change
from ..units import HOUR_S
from .excuses import at_fault, is_sound
from .problem import Evaluation, Problem

# More changes the advice sooner, and further from a breach.
_IN_HAND = 0.4
# The limits that customers would feel. The margins on others are only there to be used up.
_SUPPLY_LIMITS = MIN_PRESSURE, RESERVE
# A held step that must change need win back only this share of its margin. More makes larger changes, and
# a second one less likely.
_AFTER_A_CHANGE = 0.7
# A tank has this long after the hold to win back its margin. Less starts pumps to do so, whatever the price.
_RECOVERY_S = HOUR_S
# An aim is set this far below what the held steps reach, to clear the surrogate's rounding.
_CLEARANCE = 0.01


def endangered(problem: Problem, announced: Evaluation, unless: Evaluation | None = None) -> str | None:
    """The limit that the held steps of this schedule break, or leave too little in hand for. One that the
    schedule `unless` does no better on is passed over."""
    for n, limit in enumerate(problem.limits):
        if not (announced.slacks[n][problem.held_steps] < 0).any():
            continue
        in_hand = _in_hand(problem, n, announced)
        short = in_hand < -gauge_tolerance(limit)
        if unless is not None:
            short &= in_hand < _in_hand(problem, n, unless) - gauge_tolerance(limit) / 2
        if short.any():
            return _named(limit, int(short.argmax()))
    return None


def _in_hand(problem: Problem, n: int, evaluation: Evaluation) -> Floats:
    """Each element's least slack in the held steps, beyond the share of its margin that must be left."""
    limit, held = problem.limits[n], problem.held_steps
    aimed, unstressed = evaluation.slacks[n][held], limit.slack(evaluation.run)[held]
    bare = limit.slack(evaluation.run, with_margin=False)[held]
    share = _IN_HAND if limit.name in _SUPPLY_LIMITS else 0.0
    in_hand = aimed + (1 - share) * np.maximum(np.nan_to_num(bare, posinf=0) - aimed, 0)
    # Where the aim is below the limit, existing operation keeps nothing in hand either.
    return np.asarray(np.where(unstressed > bare, unstressed, in_hand).min(axis=0))


def holding(problem: Problem) -> Problem:
    """If the held steps can stand, the problem with its aims lowered to what those steps reach."""
    if problem.previous is None or not (held := problem.held_steps).any():
        return problem
    if endangered(problem, announced := problem.evaluate(problem.previous)):
        return _with_smaller_margins(problem)
    after_s = problem.horizon.edges_s[1:] - problem.horizon.edges_s[held.sum()]
    recovering = np.clip(1 - after_s / _RECOVERY_S, 0, 1)[:, None] * ~held[:, None]

    def lowered(limit: Limit, slack: Floats) -> Limit:
        if limit.scope not in ("instant", "level") or not (slack[held] < 0).any():
            return limit
        missed = np.where(held[:, None] & (slack < 0), _CLEARANCE - slack, 0.0)
        if limit.scope == "level":
            margin_missed = np.minimum(missed[held][-1], np.max(np.atleast_2d(limit.margin), axis=0))
            missed = missed + recovering * np.maximum(margin_missed, 0)
        return replace(limit, margin=limit.margin - missed * limit.scale)

    limits_at = {s: tuple(map(lowered, limits, announced.slacks)) for s, limits in problem.limits_at.items()}
    drift = abs(_bill(problem, announced) - problem.previous_cost)
    return replace(
        problem, limits_at=limits_at, hold_is_safe=True, change_may_pay=drift >= problem.change_cost
    )


def _with_smaller_margins(problem: Problem) -> Problem:
    def smaller(limit: Limit) -> Limit:
        if limit.scope not in ("instant", "level") or not np.any(limit.margin):
            return limit
        margin = np.broadcast_to(limit.margin, (problem.horizon.step_count, len(limit.elements)))
        shrinks = problem.held_steps[:, None] & (margin > 0)
        return replace(limit, margin=np.where(shrinks, _AFTER_A_CHANGE * margin, margin))

    return replace(
        problem, limits_at={s: tuple(map(smaller, limits)) for s, limits in problem.limits_at.items()}
    )


def with_pins(problem: Problem, *, pinned: bool) -> Problem:
    """With the held steps fixed as they were announced, or free at the price of a change."""
    if pinned == problem.pinned or problem.previous is None:
        return problem
    context = problem.context
    allowed = availability(context.site, context.actuators, context.horizon, context.state)
    if pinned:
        fixed, on = problem.held_steps[:, None] & ~context.is_prv, problem.previous > 0
        must, may = np.where(fixed, on, allowed.must), np.where(fixed, on, allowed.may)
        allowed = replace(allowed, must=must, may=may)
    return replace(problem, context=replace(context, availability=allowed), pinned=pinned)


def put_back(problem: Problem, values: Floats) -> Floats:
    """This schedule, with the held steps as they were announced."""
    return (
        values
        if problem.previous is None
        else np.where(problem.held_steps[:, None], problem.previous, values)
    )


def settled(
    problem: Problem, best: Evaluation, steady: Evaluation | None
) -> tuple[Evaluation, Change | None]:
    """The schedule to advise, and why it departs from what was announced. `steady` is the best found with
    the held steps as they were. It is advised if neither a limit nor a saving speaks against it."""
    if problem.previous is None or not problem.changes(best.values):
        return best, _ruled_change(problem)
    if steady is None or not is_sound(problem, steady):
        steady = problem.evaluate(put_back(problem, best.values))
    elements = tuple(
        problem.context.actuators[n].id for n in np.flatnonzero(problem.moved(best.values).any(0))
    )
    what = f"The advice for {', '.join(elements)} has changed"
    limit = endangered(problem, steady, unless=best) or _broken(problem, steady)
    if limit:
        return best, Change(cause="limit", elements=elements, text=f"{what}, to keep {limit}.")
    if steady.objective <= best.objective:
        return steady, _ruled_change(problem)
    saving = _bill(problem, steady) - _bill(problem, best)
    amount = f"{saving:,.2f} {problem.site_model.site.tariff.currency}".strip()
    if problem.site_model.site.carbon.price_per_tonne:
        amount += ", counting the price on carbon"
    text = f"{what}, to save {amount if saving >= problem.change_cost else 'pump starts'}."
    return best, Change(cause="saving", elements=elements, text=text, saving=saving)


def _bill(problem: Problem, evaluation: Evaluation) -> float:
    totals = problem.costs.totals(evaluation.run.trace)
    return totals.cost + totals.carbon_cost


def _ruled_change(problem: Problem) -> Change | None:
    if not (elements := problem.overruled):
        return None
    text = f"The advice for {', '.join(elements)} has changed, because of an outage or an override."
    return Change(cause="limit", elements=elements, text=text)


def _broken(problem: Problem, steady: Evaluation) -> str | None:
    for run, limits in zip(steady.runs, problem.limits_at.values(), strict=True):
        for limit in limits:
            if (faulty := at_fault(problem, limit, run).any(axis=0)).any():
                return _named(limit, int(faulty.argmax()))
    return None


def _named(limit: Limit, element: int) -> str:
    if limit.name == BALANCE:
        return "to a state that EPANET can solve"
    return f"to the limit on {title_of(limit.name)} at {limit.elements[element]}"
