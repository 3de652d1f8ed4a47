"""What every method works through: it offers schedules, and only the full model's best is kept."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..numerics.arrays import Floats
from ..records.plan import Report
from .problem import Evaluation, Problem

Item = TypeVar("Item")
Result = TypeVar("Result")


class Search:
    def __init__(self, problem: Problem, seed: int, lanes: Executor, wants_fronts: bool = False) -> None:
        self.problem = problem
        self.random = np.random.default_rng(seed)
        self.best: Evaluation | None = None
        # The best that keeps the held steps as they were announced, where the method looks for one.
        self.steady: Evaluation | None = None
        self.wants_fronts = wants_fronts
        # A method with more to tell than its best schedule sets this. It is called once, when work stops.
        self.report: Callable[[], Report] = Report
        self._lanes = lanes

    def branch(self, problem: Problem) -> "Search":
        """A search of its own for another problem, on the same threads."""
        return Search(problem, int(self.random.integers(2**31)), self._lanes)

    def in_parallel(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return list(self._lanes.map(work, items))

    def offer(self, *schedules: Floats) -> list[Evaluation]:
        evaluations = self.in_parallel(self.problem.evaluate, schedules)
        self.keep(*evaluations)
        return evaluations

    def keep(self, *evaluations: Evaluation) -> None:
        for evaluation in evaluations:
            if self.best is None or evaluation.rank < self.best.rank:
                self.best = evaluation

    def repose(self, problem: Problem) -> None:
        """Go on with other limits or costs, from the best so far."""
        self.problem = problem
        self.best = self.best and problem.judge(self.best.runs)


# A method yields after each short unit of work, and returns when it has converged. What it does may
# depend on the problem and `Search.random` alone, never on the time. It offers a schedule before it
# first yields.
Method = Callable[[Search], Iterator[None]]


@dataclass(frozen=True)
class Budget:
    """Stops after `work` units if that is given, and otherwise by `deadline` on `clock`."""

    clock: Callable[[], float]
    deadline: float
    work: int | None = None
    # Told the best so far after each unit.
    watchers: tuple[Callable[[Evaluation], None], ...] = ()


def spend(budget: Budget, search: Search, units: Iterator[None]) -> tuple[int, bool]:
    """How many units were done, and whether the method converged."""
    done, longest_s, last = 0, 0.0, budget.clock()
    for done, _ in enumerate(units, 1):
        if best := search.best:
            for watch in budget.watchers:
                watch(best)
        now = budget.clock()
        longest_s, last = max(longest_s, now - last), now
        # Room is left for a unit well beyond the longest yet, and for writing the plan up.
        out_of_time = now + 2 * longest_s + 0.02 > budget.deadline
        if out_of_time if budget.work is None else done >= budget.work:
            return done, False
    # Work done after the last yield counts as a unit, so that the count repeats it.
    return done + 1, True
