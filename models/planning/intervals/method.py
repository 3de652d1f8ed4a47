"""The default method for networks without tanks."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ...arrays import Bools
from ...hydraulics import LANES
from ...site.planning import Objective
from ..search import Search
from .aims import Aim
from .choices import FINEST_M
from .day import Day
from .explore import Depth, Explorer, Fence
from .links import tune_together
from .trials import Choice, Trial
from .tuning import tune

_COLD, _WARM, _FENCED = Depth(3_000, 5, 2), Depth(800, 2, 1), Depth(1_000, 3, 1)
# A step, or the day, has converged after this many rounds that gain less than this share of its cost.
_PATIENCE, _WORTH = 2, 2e-4
_WARM_WORTH = 5e-3
_MOST_ROUNDS, _FRONT_ROUNDS = 30, 5
# A metre at this share of a step's cost leads to the end of the front with the least pressure.
_DEAR_PRESSURE = 0.1
_UNITS_BETWEEN_PLANS = 12


def plan_intervals(search: Search, objective: Objective) -> Iterator[None]:
    day = Day(search)
    yield
    planner = Planner(day)
    yield from planner.settle_steps()
    if objective == "cost" or day.best.violation:
        yield from planner.settle_day()
    if objective == "compromise" or search.wants_fronts:
        for _ in range(_FRONT_ROUNDS):
            yield from planner.widen_fronts()
            day.aim_for(objective)
            yield from day.assemble(0.2)
        yield from planner.settle_day()


class Planner:
    def __init__(self, day: Day) -> None:
        self.day, self.trials, self.explorer = day, day.trials, Explorer(day.trials)
        self.warm = day.problem.previous is not None
        peak_m3s = [demand.max() for demand in self.trials.bench.demand_m3s]
        # Steps of like demand stand together, since what suits one is likely to suit the next.
        self._order: list[int] = np.argsort(peak_m3s, kind="stable")[::-1].tolist()
        self._place = np.argsort(self._order)
        self._widened = False

    def widen_fronts(self) -> Iterator[None]:
        """Searches each step with a price on pressure that aims into the widest gap of its front."""
        trials = self.trials
        trials.aim_at(Aim(np.array([self._gap_price(step) for step in trials.steps])))
        self._widened = True
        yield from self._each(
            self._order, lambda step: partial(self.explorer.improve, step, _COLD, self.day.seed())
        )

    def _gap_price(self, step: int) -> float:
        points = np.array([(trial.cost, trial.excess_m) for trial in self.trials.front(step)])
        if len(points) < 2 or not self._widened:
            return self.trials.scale(step) * _DEAR_PRESSURE
        gaps = np.abs(np.diff(points, axis=0))
        area = gaps.prod(axis=1)
        cost, excess_m = gaps[self.day.search.random.choice(len(gaps), p=area / area.sum())]
        return float(cost / excess_m)

    def settle_steps(self, patience: int = _PATIENCE) -> Iterator[None]:
        """Each step's own best. From the last plan, one light look is enough where it finds little."""
        trials = self.trials
        lives = dict.fromkeys(self._order, 1 if self.warm else patience)
        for round_ in range(_MOST_ROUNDS):
            before = {step: trials.best(step).rank for step in lives if lives[step]}
            if not before:
                return
            light = self.warm and round_ == 0
            yield from self._each(list(before), partial(self._improver, lives, light), plans=round_ == 0)
            for step, (violation, score) in before.items():
                best = trials.best(step)
                worth = (_WARM_WORTH if self.warm else _WORTH) * trials.scale(step)
                mended = self.warm and violation and not best.violation
                gained = best.violation < 0.9 * violation or (
                    best.violation <= violation and best.score < score - worth
                )
                if light and best.violation:
                    lives[step] = patience
                elif mended or not gained:
                    lives[step] -= 1
            if not self.warm or not any(lives.values()) or round_ % 2:
                yield from self.day.assemble(0.2)

    def _improver(self, lives: dict[int, int], light: bool, step: int) -> Callable[[], None]:
        """The work for one step. What it reads of other steps is read now, before any thread changes them."""
        trials, explorer, seed, place = self.trials, self.explorer, self.day.seed(), self._place[step]
        alike = [other for other in self._order[max(place - 2, 0) : place + 3] if other != step]
        borrowed = (
            []
            if light and not trials.best(step).violation
            else [trials.best(other).choice for other in alike]
        )
        last_life = lives[step] == 1 and not light

        def work() -> None:
            if trials.best(step).violation:
                borrowed.extend(self._starts(step))
            trials.attempt(
                step,
                [
                    choice
                    for choice in borrowed
                    if not trials.best_with(step, choice[0]) or trials.best(step).violation
                ],
            )
            explorer.improve(step, _WARM if light else _COLD, seed)
            best = trials.best(step)
            if (
                best.violation
                or (last_life and not self.warm)
                or len(trials.choices.groups) > len(trials.choices.types)
            ):
                explorer.nearby(step, best, 2)

        return work

    def _starts(self, step: int) -> list[Choice]:
        """Every station at its fewest, a middling number and its most pumps, with every valve open."""
        choices, starts = self.trials.choices, []
        for share in (0.0, 0.3, 0.6, 1.0):
            mixes = [
                rows[max(int(share * (len(rows) - 1)), min(len(rows) - 1, 1))] for rows in choices.database
            ]
            starts.append(
                (np.concatenate([*mixes, choices.most[step, len(choices.types) :]]), choices.highest)
            )
        return starts

    def _each(
        self, steps: Sequence[int], work_for: Callable[[int], Callable[[], None]], plans: bool = False
    ) -> Iterator[None]:
        for unit, first in enumerate(range(0, len(steps), LANES), 1):
            self.day.search.in_parallel(
                lambda work: work(), [work_for(step) for step in steps[first : first + LANES]]
            )
            yield
            if plans and unit % _UNITS_BETWEEN_PLANS == 0 and first + LANES < len(steps):
                yield from self.day.assemble(0.2)

    def settle_day(self) -> Iterator[None]:
        """Where steps cannot each have their best, looks for choices that suit the steps around them."""
        day, lives = self.day, 1 if self.warm else _PATIENCE + 1
        for _ in range(_MOST_ROUNDS):
            if not lives or not (day.is_tied or day.best.violation):
                return
            violation, score = day.rank(day.best, day.lineup)
            if violation or not self.warm:
                strained = day.sequencer.strained(day.unbound) | day.sequencer.strained(day.lineup)
                yield from self._each(self._tied_steps(), partial(self._fitter, strained))
            yield from day.assemble(0.3 if self.warm and not violation else 1.0)
            yield from tune_together(day)
            after = day.rank(day.best, day.lineup)
            gained = after[0] < 0.9 * violation or after[1] < score - (
                _WARM_WORTH if self.warm else _WORTH
            ) * abs(score)
            lives -= 0 if gained and not (self.warm and violation and not after[0]) else 1
            if self.warm and after[0] and _ < _PATIENCE:
                lives = 1

    def _tied_steps(self) -> list[int]:
        """Those that give something up, and the steps beside them; or all, while the day breaks a limit."""
        day = self.day
        if day.best.violation or self.trials.bench.quotas or day.problem.costs.price_per_kw:
            return list(self.trials.steps)
        losing = np.array(
            [own.rank > self.trials.best(step).rank for step, own in enumerate(day.lineup.trials)]
        )
        return [int(step) for step in np.flatnonzero(losing | np.roll(losing, 1) | np.roll(losing, -1))]

    def _fitter(self, strained: Bools, step: int) -> Callable[[], None]:
        day, trials, explorer, random = self.day, self.trials, self.explorer, self.day.search.random
        lineup, seed = day.lineup.trials, day.seed()
        own, beside = lineup[step], [lineup[step - 1], lineup[(step + 1) % len(lineup)]]
        far = lineup[(step + int(random.integers(-3, 4))) % len(lineup)]
        fences = {
            fence_of.counts[strained].tobytes(): self._fence(step, strained, fence_of, beside)
            for fence_of in (own, *beside, far)
        }
        tilt, scale = explorer.untilted(step), trials.scale(step)
        if day.problem.costs.price_per_kw and own.peak_kw > 0.85 * max(trial.peak_kw for trial in lineup):
            tilt = tilt._replace(power=day.problem.costs.price_per_kw * random.random())
        if quotas := trials.bench.quotas:
            drawn_m3 = max(
                float(trials.bench.demand_m3s[step].max() * day.problem.horizon.durations_s[step]), 1e-9
            )
            counted = np.array([quota.steps[step] for quota in quotas])
            tilt = tilt._replace(
                sources=counted * scale / drawn_m3 * 10 ** random.uniform(-2, 1, len(quotas))
            )

        def work() -> None:
            tried = trials.attempt(
                step, [(other.counts, s) for other in (*beside, far) for s in (own.settings, other.settings)]
            )
            tried += explorer.around(step, own, list(fences.values()), tilt, _FENCED, seed)
            for trial in tried:
                trial.linked = True
            for trial in tried:
                if trial.violation and trial is trials.best_with(step, trial.counts) and not trial.tuned:
                    tune(trials, step, trial, 4).linked = True
            if day.best.violation or len(strained) < 8:
                explorer.nearby(step, own, 1)

        return work

    def _fence(self, step: int, strained: Bools, like: Trial, beside: Sequence[Trial]) -> Fence:
        """The strained groups run as in `like`, and each PRV is within its largest change of the steps beside."""
        fence, sequencer = self.explorer.unfenced(step), self.day.sequencer
        counts, chained = self.trials.choices.within(step, like.counts), sequencer.chained
        lowest, highest = fence.lowest.copy(), fence.highest.copy()
        beside_m = np.array([trial.settings[chained] for trial in beside])
        highest[chained] = np.clip(
            beside_m.min(axis=0) + sequencer.largest_change_m - FINEST_M, lowest[chained], highest[chained]
        )
        lowest[chained] = np.clip(
            beside_m.max(axis=0) - sequencer.largest_change_m + FINEST_M, lowest[chained], highest[chained]
        )
        return Fence(
            np.where(strained, counts, fence.fewest), np.where(strained, counts, fence.most), lowest, highest
        )
