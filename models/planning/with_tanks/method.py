"""When the search for a network with tanks goes on, and when it has converged."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from ...limits.limit import Limit
from ...limits.storage import FINAL, REQUIRED, RESERVE, TOP, TOTAL
from ...limits.water_quality import MAX_AGE
from ...numerics.arrays import Floats
from ..excuses import excusing, is_sound, runs_a_tank_low
from ..hold import put_back, with_pins
from ..problem import Evaluation, Problem
from ..search import Search
from ..spare_starts import spending_spare_starts
from ..starts import first_schedules
from .first_step import with_first_step_fixed
from .rounds import ADJUSTING, PAYS, Rounds, saving

# A first schedule with no more violation than this is mended, and no other is tried.
_NEARLY_SOUND = 20.0
# A cold search stops after so many idle rounds in a row: the more, while its descents end at unlike costs.
_PATIENCE, _PATIENCE_WHEN_UNCONFIRMED = 7, 150
# A search from the last plan stops when rounds save less than this share: at the first, or if they only
# anneal, after this many in a row for a recent plan and for an old one.
_PAYS_WHEN_WARM, _QUIET_WHEN_RECENT, _QUIET_WHEN_OLD = 1e-3, 3, 5
# A plan this old has drifted too far for adjusting alone, and gets this many full rounds at least.
_OLD_S, _ROUNDS_WHEN_OLD = 45 * 60, 2
# A recent plan may get no full round, and the first way found to mend it is seldom the cheapest.
_MENDING_TRIES = 3
# A search from the last plan stops after this many idle rounds, though a limit is still broken.
_PATIENCE_WHEN_WARM = 3
# Mending a last plan moves its cost anyway, so only a change above this share calls for full rounds.
_PAYS_WHEN_MENDED = 0.02
# A round that brings the violation below this share of what it was is not idle. More persists for longer.
_MENDS = 0.9
# An aim is set this far below what a schedule reaches, so that rounding does not miss it.
_CLEARANCE = 1e-4
_TANK_LIMITS, _TARGETS = (RESERVE, TOP), (FINAL, TOTAL, REQUIRED, MAX_AGE)


def plan_with_storage(search: Search) -> Iterator[None]:
    starts = first_schedules(search.problem)
    # EPANET can take many times longer over the other schedules, which seldom do better.
    if search.offer(starts[0])[0].violation > _NEARLY_SOUND:
        search.offer(*starts[1:])
    yield
    warm, old = search.problem.previous is not None, search.problem.previous_age_s >= _OLD_S
    rounds, idle = Rounds(search, starts, mending_tries=1 if old else _MENDING_TRIES), 0
    last_due = _ROUNDS_WHEN_OLD - 1 if old else ADJUSTING
    quiet, enough_quiet = 0, (_QUIET_WHEN_OLD if old else _QUIET_WHEN_RECENT) if rounds.anneals_only else 1
    change_untried = search.problem.change_may_pay
    rounds.repose(with_pins(search.problem, pinned=search.problem.hold_is_safe))
    rounds.repose(with_first_step_fixed(search.problem, rounds.best))
    for number in count(ADJUSTING if warm else 0):
        before = rounds.best
        yield from rounds.run(number)
        after = rounds.best
        saved = saving(before, after)
        idle = 0 if saved > PAYS or after.violation < _MENDS * before.violation else idle + 1
        worth_another = _PAYS_WHEN_MENDED if before.violation and number == ADJUSTING else _PAYS_WHEN_WARM
        quiet = quiet + 1 if abs(saved) < worth_another and not after.violation else 0
        if after.violation:
            eased, stuck = _eased(search.problem, after, number), after.violation >= _MENDS * before.violation
            rounds.repose(_content_with(eased, after) if stuck and eased is search.problem else eased)
        _pin_if_sound(search, rounds)
        if change_untried and search.problem.pinned and not rounds.best.violation:
            # Only now can a change be credited with what it saves, and not with the rest of the mending.
            change_untried = False
            yield from _try_a_change(search, rounds)
            _pin_if_sound(search, rounds)
        if warm:
            given_up = idle >= _PATIENCE_WHEN_WARM and rounds.best.violation
            if given_up or (quiet >= enough_quiet and number >= last_due):
                return
        elif idle >= (_PATIENCE_WHEN_UNCONFIRMED if rounds.unconfirmed else _PATIENCE):
            return


def _try_a_change(search: Search, rounds: Rounds) -> Iterator[None]:
    """Frees the held steps for one round. Whatever that gains is then tried with them put back, since later
    steps alone may give as much."""
    steady = rounds.best
    changed = yield from _adjusted_aside(search, rounds, steady, pinned=False)
    if search.problem.changes(changed.values):
        restored = search.problem.evaluate(put_back(search.problem, changed.values))
        rival = yield from _adjusted_aside(search, rounds, restored, pinned=True)
        search.keep(rival)
        search.steady = rounds.best
    search.keep(changed)


def _adjusted_aside(
    search: Search, rounds: Rounds, start: Evaluation, *, pinned: bool
) -> Generator[None, None, Evaluation]:
    """One adjusting round from `start`. Whenever work may stop, the search's best is what it was before."""
    rounds.repose(with_pins(search.problem, pinned=pinned))
    standing, search.best = rounds.best, start
    for _ in rounds.run(ADJUSTING):
        found, search.best = rounds.best, standing
        yield
        search.best = found
    found, search.best = rounds.best, standing
    return found


def _pin_if_sound(search: Search, rounds: Rounds) -> None:
    """All the effort goes to later steps, for as long as those can make a sound plan."""
    problem, best = search.problem, rounds.best
    steady = problem.hold_is_safe and not problem.changes(best.values) and is_sound(problem, best)
    search.steady = best if steady else search.steady
    rounds.repose(with_pins(problem, pinned=steady))


def _eased(problem: Problem, best: Evaluation, number: int) -> Problem:
    """The best so far is the quickest way back from what was inherited; now make that way cheap.

    Pressure comes before a quick refill, so unless the plan is sound it is excused a round later. Missed
    targets are excused only after a fair try, or storage could drift down.
    """
    pressures = tuple(limit.name for limit in problem.limits if limit.scope == "instant")
    if (
        runs_a_tank_low(problem, best)
        and (relieved := _for_a_low_tank(problem, best, pressures)) is not problem
    ):
        return relieved
    together = problem.previous is not None and is_sound(problem, best)
    kinds = [_TANK_LIMITS + pressures] if together else [_TANK_LIMITS, pressures]
    kinds += [_TARGETS] if number > 0 else []
    excused = (excusing(problem, best, names) for names in kinds)
    return spending_spare_starts(next((each for each in excused if each is not problem), problem), best)


def _for_a_low_tank(problem: Problem, best: Evaluation, pressures: tuple[str, ...]) -> Problem:
    """Local control would refill the tank, whatever that did to the margins on pressure and on starts. So
    those give way as far as they would for it, before the tank's own margin does."""
    eased = problem
    if own := problem.own_controls():
        for runs in ((own,) * len(best.runs), best.runs):
            eased = excusing(eased, eased.judge(runs), pressures)
    return spending_spare_starts(eased, best, needed=True)


def _content_with(problem: Problem, best: Evaluation) -> Problem:
    """If this schedule is sound, the problem with its aims lowered to the pressures and flows that it has.

    An aim that nothing reaches would have every descent end in repairs, and its last digits outrank any cost.
    """

    def lowered(limit: Limit, slack: Floats) -> Limit:
        if limit.scope != "instant" or not (slack < 0).any():
            return limit
        return replace(limit, margin=limit.margin + np.where(slack < 0, slack - _CLEARANCE, 0) * limit.scale)

    limits_at = {s: tuple(map(lowered, limits, best.slacks)) for s, limits in problem.limits_at.items()}
    if limits_at == problem.limits_at or not is_sound(problem, best):
        return problem
    return replace(problem, limits_at=limits_at)
