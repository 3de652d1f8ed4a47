"""When the search for a network with tanks goes on, and when it has converged."""

from collections.abc import Iterator
from itertools import count

from ...limits.pressure import MIN_PRESSURE
from ...limits.storage import FINAL, REQUIRED, RESERVE, TOP, TOTAL
from ..search import Search
from ..spare_starts import spending_spare_starts
from ..starts import first_schedules
from ..verdict import excusing
from .rounds import ADJUSTING, Rounds

# A round that saves less than this share has not paid. A cold search stops after several such in a row.
_PAYS, _PATIENCE = 5e-5, 7
# A search from the last plan stops at the first round that saves less than this share.
_PAYS_WHEN_WARM = 2e-3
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
# Only keeps a divisor above zero.
_TINY = 1e-9
# One kind is excused in a round. Pressure comes before a quick refill, and missed targets are excused only
# after a fair try, or storage could drift down.
_EXCUSED_AT_ONCE = (RESERVE, TOP), (MIN_PRESSURE,)
_EXCUSED_LATER = *_EXCUSED_AT_ONCE, (FINAL, TOTAL, REQUIRED)


def plan_with_storage(search: Search) -> Iterator[None]:
    starts = first_schedules(search.problem)
    search.offer(*starts)
    yield
    warm, old = search.problem.previous is not None, search.problem.previous_age_s >= _OLD_S
    rounds, idle = Rounds(search, starts, mending_tries=1 if old else _MENDING_TRIES), 0
    last_due = _ROUNDS_WHEN_OLD - 1 if old else ADJUSTING
    for number in count(ADJUSTING if warm else 0):
        before = rounds.best
        yield from rounds.run(number)
        after = rounds.best
        saved = (before.objective - after.objective) / max(abs(after.objective), _TINY)
        idle = 0 if saved > _PAYS or after.violation < _MENDS * before.violation else idle + 1
        worth_another = _PAYS_WHEN_MENDED if before.violation and number == ADJUSTING else _PAYS_WHEN_WARM
        if after.violation:
            # The best so far is the quickest way back from what was inherited; now make that way cheap.
            kinds = _EXCUSED_LATER if number > 0 else _EXCUSED_AT_ONCE
            excused = (excusing(search.problem, after, names) for names in kinds)
            eased = next((problem for problem in excused if problem is not search.problem), search.problem)
            rounds.repose(spending_spare_starts(eased, after))
        elif warm and number >= last_due and abs(saved) < worth_another:
            return
        if idle >= (_PATIENCE_WHEN_WARM if warm else _PATIENCE):
            return
