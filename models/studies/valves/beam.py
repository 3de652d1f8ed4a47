"""The default search: a beam of layouts grown a valve at a time, then bettered by moving single valves."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...numerics.arrays import Floats
from ..jobs import Jobs
from .hydraulics import Layout
from .screening import forecasts, places_to_screen, unlike_best
from .steady_state import SteadyState, ValveStates
from .study import OpenStudy, Study
from .tuning import tuned

# Layouts grown at each size, new places tuned for each, and rounds of moving single valves. Time grows with
# each, and so does the chance of the best layout.
_WIDTH, _SHORTLIST, _MOVING_ROUNDS = 5, 12, 3
# Two layouts whose pressures differ by less than this, as a root mean square, count as the same.
_ALIKE_M = 0.02


@dataclass(frozen=True, eq=False)
class Proposal:
    layout: Layout
    # For each key period (rows) and valve.
    losses: Floats
    score: float
    pressure_m: Floats

    @staticmethod
    def of(layout: Layout, states: list[ValveStates]) -> "Proposal":
        order = sorted(range(len(layout)), key=layout.__getitem__)
        return Proposal(
            tuple(layout[n] for n in order),
            np.array([state.losses[order] for state in states]),
            float(np.mean([state.score for state in states])),
            np.mean([state.pressure_m for state in states], axis=0),
        )


class _Pool:
    def __init__(self) -> None:
        self._by_layout: dict[Layout, Proposal] = {}

    def add(self, proposals: Iterable[Proposal]) -> None:
        for new in proposals:
            if (old := self._by_layout.get(new.layout)) is None or new.score < old.score:
                self._by_layout[new.layout] = new

    def best(self, count: int, most: int) -> list[Proposal]:
        chosen: list[Proposal] = []
        for one in sorted(
            (p for p in self._by_layout.values() if len(p.layout) == count), key=lambda p: p.score
        ):
            if len(chosen) == most:
                break
            if all(np.mean((one.pressure_m - other.pressure_m) ** 2) > _ALIKE_M**2 for other in chosen):
                chosen.append(one)
        return chosen


def proposals(open_study: OpenStudy, jobs: Jobs) -> list[list[Proposal]]:
    """For each number of valves from one: a few unlike layouts, the most promising first."""
    study, pool = open_study(), _Pool()
    counts = range(1, min(study.question.max_valves, len(study.candidates)) + 1)
    grown: set[Layout] = set()
    shrunk: set[Layout] = set()

    def grow(parents: Iterable[Proposal]) -> None:
        fresh = {parent.layout: parent for parent in parents if parent.layout not in grown}
        grown.update(fresh)
        for children in jobs.map(partial(_grown, open_study), list(fresh.values())):
            pool.add(children)

    jobs.stage("Placing valves", len(counts) + _MOVING_ROUNDS)
    pool.add(_retuned(study, [((), np.empty((len(study.key_periods), 0)))]))
    for count in counts:
        grow(pool.best(count - 1, _WIDTH))
        jobs.advance()
    for _ in range(_MOVING_ROUNDS):
        leaders = [best for count in counts for best in pool.best(count, 1) if best.layout not in shrunk]
        shrunk.update(leader.layout for leader in leaders)
        smaller = [each for some in jobs.map(partial(_shrunk, open_study), leaders) for each in some]
        pool.add(smaller)
        grow([*smaller, *(best for count in counts[:-1] for best in pool.best(count, 1))])
        jobs.advance()
    return [pool.best(count, _WIDTH) for count in counts]


def _grown(open_study: OpenStudy, parent: Proposal) -> list[Proposal]:
    study = open_study()
    middle = len(study.key_periods) // 2
    typical = SteadyState(study, study.key_periods[middle]).state(parent.layout, parent.losses[middle])
    if not (places := places_to_screen(study, parent.layout, typical)):
        return []
    screened = [
        forecasts(SteadyState(study, period), parent.layout, losses, places)
        for period, losses in zip(study.key_periods, parent.losses, strict=True)
    ]
    leakage, starts, effects = zip(*screened, strict=True)
    shortlist = unlike_best(np.sum(leakage, axis=0), effects[middle], _SHORTLIST)
    return _retuned(study, [((*parent.layout, places[n]), np.array(starts)[:, n]) for n in shortlist])


def _shrunk(open_study: OpenStudy, parent: Proposal) -> list[Proposal]:
    layout = parent.layout
    fewer = [(layout[:n] + layout[n + 1 :], np.delete(parent.losses, n, axis=1)) for n in range(len(layout))]
    return _retuned(open_study(), fewer)


def _retuned(study: Study, starts: list[tuple[Layout, Floats]]) -> list[Proposal]:
    states: list[list[ValveStates]] = [[] for _ in starts]
    for key, period in enumerate(study.key_periods):
        steady = SteadyState(study, period)
        for found, (layout, losses) in zip(states, starts, strict=True):
            found.append(tuned(steady, layout, losses[key]))
    return [Proposal.of(layout, found) for (layout, _), found in zip(starts, states, strict=True)]
