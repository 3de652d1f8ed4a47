"""Runs a genetic algorithm for each step, and makes a day that keeps the site's limits of what they find."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from ...site.planning import Objective
from ..without_tanks.day import Day
from ..without_tanks.links import tune_together

# A day is put together after each of this many generations, and from then on once in this many.
_EARLY, _LATER = 10, 5
# The steps around it whose combinations each is tried with. More save more starts, at a full solve each.
_REACH = (-2, -1, 1, 2)
# The share of the usual moves in joining the steps. More fit the day better, and leave less time to breed.
_JOINING_EFFORT = 0.5


class Breeder(Protocol):
    """One step's algorithm. It records the choices worth keeping among the day's trials."""

    @property
    def done(self) -> bool: ...

    def breed(self) -> None: ...


def breed_steps(day: Day, breeders: Sequence[Breeder], objective: Objective) -> Iterator[None]:
    """The steps advance side by side, so that none is left unplanned when the budget ends."""
    generation = 0
    while going := [step for step, breeder in enumerate(breeders) if not breeder.done]:
        yield from day.each(going, lambda step: breeders[step].breed)
        generation += 1
        if generation <= _EARLY or generation % _LATER == 0 or all(breeder.done for breeder in breeders):
            yield from _join(day, objective)


def _join(day: Day, objective: Objective) -> Iterator[None]:
    if objective == "compromise":
        day.aim_for(objective)
    yield from day.assemble(_JOINING_EFFORT)
    if day.is_tied:
        yield from _carry_over(day)
        yield from day.assemble(_JOINING_EFFORT)
        if day.best.violation or len(day.sequencer.chained):
            yield from tune_together(day)


def _carry_over(day: Day) -> Iterator[None]:
    """Steps bred apart seldom share a combination, so each is tried with those of the steps around it."""
    trials, count = day.trials, len(day.trials.steps)
    for step in trials.steps:
        around = [lineup.trials[(step + n) % count] for lineup in (day.lineup, day.unbound) for n in _REACH]
        trials.attempt(step, [trial.choice for trial in around])
        yield
