"""Finds each step's own best, whatever that does to the limits between steps."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from .aims import Aim
from .day import BREACH_PROGRESS, QUICK_ASSEMBLY, Day
from .explore import Explorer, SearchDepth
from .trials import Choice
from .tuning import tune

# For a first plan and for a re-plan. Deeper searches gain more in a round, and fit fewer into the budget.
_THOROUGH, _LIGHT = SearchDepth(moves=3_000, tries=5, tunes=2), SearchDepth(moves=1_000, tries=2, tunes=1)
# A step has converged after this many rounds that gain less than this share of its cost.
_PATIENCE, _WORTH, _MOST_ROUNDS = 2, 2e-4, 30
# A re-plan looks again at this many steps, beside the first and last, to see whether the last plan has aged.
_SAMPLED, _AGED = 2, 0.01
# A re-plan searches a step afresh if its cost has moved by this share. Less is more thorough, and slower.
_STALE = 2 * _AGED
# A day is assembled after this many steps. Fewer leave less unused when the budget ends, and cost more runs.
_STEPS_BETWEEN_PLANS, _MENDED_BETWEEN_PLANS = 24, 4
# A step tries the choices of this many steps on each side in order of demand, at a full solve each.
_BORROWING_REACH = 2
# A step in breach starts again from these places in each station's list of combinations.
_RESTART_SHARES = (0.0, 0.3, 0.6, 1.0)
# Neighbouring choices tuned in a first plan, and rounds of tuning in a re-plan. More are surer, and slower.
_NEARBY_TUNES, _RETUNING_ROUNDS = 2, 4
# A metre at this share of a step's cost leads to the end of the front with the least pressure.
_DEAR_PRESSURE = 0.1


class StepSearch:
    def __init__(self, day: Day, explorer: Explorer) -> None:
        self._day, self._trials, self._explorer = day, day.trials, explorer
        peak_m3s = [demand.max() for demand in day.trials.evaluator.demand_m3s]
        # Steps of like demand stand together, since what suits one is likely to suit the next.
        self.order: list[int] = np.argsort(peak_m3s, kind="stable")[::-1].tolist()
        self._place = np.argsort(self.order)

    def settle(self, steps: Sequence[int], warm: bool = False) -> Iterator[None]:
        patience, worth = (1, _AGED) if warm else (_PATIENCE, _WORTH)
        day, trials, rounds_left = self._day, self._trials, dict.fromkeys(steps, patience)
        for _ in range(_MOST_ROUNDS):
            before = {step: trials.best(step).rank for step in steps if rounds_left[step]}
            going = list(before)
            for first in range(0, len(going), _STEPS_BETWEEN_PLANS):
                share = going[first : first + _STEPS_BETWEEN_PLANS]
                yield from day.each(
                    share, lambda step: self._improver(step, last=rounds_left[step] == 1 and not warm)
                )
                yield from day.assemble(QUICK_ASSEMBLY)
            for step, (violation, score) in before.items():
                best = trials.best(step)
                cheaper = best.violation <= violation and best.score < score - worth * trials.scale(step)
                rounds_left[step] -= not (cheaper or best.violation < BREACH_PROGRESS * violation)

    def _improver(self, step: int, last: bool) -> Callable[[], None]:
        trials, explorer, seed, place = self._trials, self._explorer, self._day.seed(), self._place[step]
        alike = self.order[max(place - _BORROWING_REACH, 0) : place + _BORROWING_REACH + 1]
        borrowed = [trials.best(other).choice for other in alike]

        def work() -> None:
            if trials.best(step).violation:
                trials.attempt(step, [*borrowed, *self._starts(step)])
            trials.attempt(step, [choice for choice in borrowed if not trials.best_with(step, choice[0])])
            explorer.improve(step, _THOROUGH, seed)
            if last or trials.best(step).violation or trials.choices.has_gates:
                explorer.nearby(step, trials.best(step), _NEARBY_TUNES)

        return work

    def _starts(self, step: int) -> list[Choice]:
        """Every station from one pump to its most, with every valve open."""
        choices, starts = self._trials.choices, []
        for share in _RESTART_SHARES:
            mixes = [
                rows[max(int(share * (len(rows) - 1)), min(len(rows) - 1, 1))] for rows in choices.database
            ]
            starts.append(
                (np.concatenate([*mixes, choices.most[step, len(choices.types) :]]), choices.highest)
            )
        return starts

    def revise(self) -> Iterator[None]:
        """From the last plan: every step is tuned, and a few are searched again. The thorough search is for
        steps that this leaves broken or dearer, and for all of them if the few have much to gain."""
        day, trials = self._day, self._trials
        inherited, count = list(day.lineup.trials), len(trials.steps)
        if not day.held:
            yield from self._mend()
        sampled = {
            0,
            count - 1,
            *day.search.random.choice(count, min(_SAMPLED, count), replace=False).tolist(),
        }
        yield from day.each(self.order, lambda step: partial(self._retune, step, step in sampled, day.seed()))
        yield from day.assemble(QUICK_ASSEMBLY)
        gains = {
            step: (inherited[step].score - trials.best(step).score) / trials.scale(step)
            for step in self.order
        }
        if sum(gains[step] > _AGED for step in sampled) > 1:
            yield from self.settle(self.order, warm=True)
        else:
            stale = [step for step in self.order if trials.best(step).violation or abs(gains[step]) > _STALE]
            yield from self.settle(stale, warm=True)

    def _mend(self) -> Iterator[None]:
        """The broken steps of a search that was cut short, a few at a time so that the next cut loses little.
        The least broken come first, or one that cannot be mended would take every cycle's budget."""
        day, trials = self._day, self._trials
        broken = [step for step in self.order if trials.best(step).violation]
        broken.sort(key=lambda step: trials.best(step).violation)
        for first in range(0, len(broken), _MENDED_BETWEEN_PLANS):
            share = broken[first : first + _MENDED_BETWEEN_PLANS]
            yield from day.each(share, lambda step: self._improver(step, last=False))
            yield from day.assemble(QUICK_ASSEMBLY)

    def _retune(self, step: int, search_again: bool, seed: int) -> None:
        trials, explorer = self._trials, self._explorer
        if tune(trials, step, trials.best(step), _RETUNING_ROUNDS).violation or search_again:
            explorer.improve(step, _LIGHT, seed)
            if trials.choices.has_gates:
                explorer.nearby(step, trials.best(step), 1)

    def widen_fronts(self, to_the_end: bool) -> Iterator[None]:
        """Searches each step with a price on pressure that leads to its front's end, or into a gap in it."""
        trials, improve = self._trials, self._explorer.improve
        trials.aim_at(Aim(np.array([self._price(step, to_the_end) for step in trials.steps])))
        yield from self._day.each(
            self.order, lambda step: partial(improve, step, _THOROUGH, self._day.seed())
        )

    def _price(self, step: int, to_the_end: bool) -> float:
        points = np.array([(trial.cost, trial.excess_m) for trial in self._trials.front(step)])
        if to_the_end or len(points) < 2:
            return self._trials.scale(step) * _DEAR_PRESSURE
        gaps = np.abs(np.diff(points, axis=0))
        area = gaps.prod(axis=1)
        cost, excess_m = gaps[self._day.search.random.choice(len(gaps), p=area / area.sum())]
        return float(cost / excess_m)
