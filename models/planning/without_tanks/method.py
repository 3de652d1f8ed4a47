"""The default method for networks without tanks."""

from collections.abc import Iterator

from ...site.planning import Objective
from ..search import Search
from .day import QUICK_ASSEMBLY, Day
from .explore import Explorer
from .fitting import settle_day
from .steps import StepSearch

# Each round searches every step at one more price on pressure. More fill the fronts in, and take longer.
_FRONT_ROUNDS = 5


def plan_intervals(search: Search, objective: Objective) -> Iterator[None]:
    day = Day(search)
    yield
    explorer = Explorer(day.trials)
    steps, warm = StepSearch(day, explorer), search.problem.previous is not None
    yield from steps.revise() if warm else steps.settle(steps.order)
    if objective == "cost" or day.best.violation:
        yield from settle_day(day, explorer, warm)
    if objective == "compromise" or search.wants_fronts:
        for round_ in range(_FRONT_ROUNDS):
            yield from steps.widen_fronts(to_the_end=round_ == 0)
            day.aim_for(objective)
            yield from day.assemble(QUICK_ASSEMBLY)
        yield from settle_day(day, explorer, warm)
