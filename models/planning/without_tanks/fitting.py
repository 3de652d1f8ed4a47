"""Where steps cannot each have their own best, looks for choices that fit the steps around them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ...limits.forms import TOTAL
from ...numerics.arrays import Bools
from .choices import FINEST_M
from .day import BREACH_PROGRESS, Day
from .explore import Explorer, SearchDepth, StepBounds
from .links import tune_together
from .reduced_network import ShadowPrices
from .trials import Trial
from .tuning import tune

# Shallower than a step's first search, since it is repeated within several bounds in every round.
_DEPTH = SearchDepth(moves=1_000, tries=3, tunes=1)
# The day has converged after this many rounds that gain less than this share of its cost.
_PATIENCE, _WORTH, _MOST_ROUNDS = 3, 2e-4, 30
# With no more groups than this, a step's neighbouring choices are few enough to try in every round.
_FEW_GROUPS = 7
# Steps within this share of the day's peak power are steered away from it.
_NEAR_PEAK = 0.85
# A step also borrows from one drawn up to this many steps away. Further ones differ more in demand.
_BORROWING_REACH = 3
# Rounds of tuning for a borrowed choice that breaks a limit. More rescue more, at a solve for each setting.
_TUNING_ROUNDS = 4
# A span's price is drawn between these powers of ten, times the step's cost of a m³. A wider range covers
# more sites, and hits the right price less often.
_SPAN_PRICE_DECADES = (-2, 1)


def settle_day(day: Day, explorer: Explorer, warm: bool) -> Iterator[None]:
    """A re-plan has the last plan's fit to go on, so it stops as soon as it keeps the limits."""
    rounds_left = _PATIENCE
    for _ in range(_MOST_ROUNDS):
        violation, score = day.rank(day.best, day.lineup)
        if not rounds_left or not (violation or day.is_tied):
            return
        if violation or not warm:
            strained = day.sequencer.strained(day.unbound) | day.sequencer.strained(day.lineup)
            if not strained.any():
                strained = np.asarray(day.sequencer.costly_switches(day.lineup).any(axis=0))
            yield from day.each(_tied_steps(day), partial(_fitter, day, explorer, strained))
            yield from day.assemble()
        yield from tune_together(day)
        violation_after, score_after = day.rank(day.best, day.lineup)
        if warm and not violation_after:
            return
        rounds_left -= not (
            violation_after < BREACH_PROGRESS * violation or score_after < score - _WORTH * abs(score)
        )


def _tied_steps(day: Day) -> list[int]:
    """Those that give something up or pay for a switch, and those beside; or all, under a daily limit."""
    trials = day.trials
    if day.best.violation or trials.evaluator.spanning.count or day.problem.costs.price_per_kw:
        return list(trials.steps)
    losing = np.array([own.rank > trials.best(step).rank for step, own in enumerate(day.lineup.trials)])
    losing |= day.sequencer.costly_switches(day.lineup).any(axis=1)
    return [int(step) for step in np.flatnonzero(losing | np.roll(losing, 1) | np.roll(losing, -1))]


def _fitter(day: Day, explorer: Explorer, strained: Bools, step: int) -> Callable[[], None]:
    trials, lineup, seed, prices = (
        day.trials,
        day.lineup.trials,
        day.seed(),
        _shadow_prices(day, explorer, step),
    )
    own, beside = lineup[step], [lineup[step - 1], lineup[(step + 1) % len(lineup)]]
    others = [
        *beside,
        lineup[
            (step + int(day.search.random.integers(-_BORROWING_REACH, _BORROWING_REACH + 1))) % len(lineup)
        ],
    ]
    alike = {trial.counts[strained].tobytes(): trial for trial in (own, *others)}
    all_bounds = [
        _bounds_like(day, explorer.widest_bounds(step), strained, like, beside) for like in alike.values()
    ]

    borrowed = [(other.counts, each.settings) for other in others for each in (own, other)]
    if day.problem.start_costs.any() and not day.problem.horizon.repeats and step <= _BORROWING_REACH:
        borrowed.append((day.sequencer.counts_now(day.lineup), own.settings))

    def work() -> None:
        tried = trials.attempt(step, borrowed)
        for trial in [*tried, *explorer.around(step, own, all_bounds, prices, _DEPTH, seed)]:
            trial.linked = True
            if trial.violation and not trial.tuned and trial is trials.best_with(step, trial.counts):
                tune(trials, step, trial, _TUNING_ROUNDS).linked = True
        if day.best.violation or len(strained) <= _FEW_GROUPS:
            explorer.nearby(step, own, 1)

    return work


def _shadow_prices(day: Day, explorer: Explorer, step: int) -> ShadowPrices:
    """Prices drawn at random stand in for what a kW at the peak, or a m³ in a span, is worth to the day."""
    trials, lineup, random, prices = (
        day.trials,
        day.lineup.trials,
        day.search.random,
        explorer.plain_prices(step),
    )
    if lineup[step].peak_kw > _NEAR_PEAK * max(trial.peak_kw for trial in lineup):
        prices = prices._replace(per_kw=day.problem.costs.price_per_kw * random.random())
    volume_m3 = max(
        float(trials.evaluator.demand_m3s[step].max() * day.problem.horizon.durations_s[step]), 1e-9
    )
    records, steps = trials.evaluator.spans
    # A total is steered away from its bound. A steady flow is steered towards that of the step before.
    flows = np.array([lineup[n].passed_m3 * steps["weight"][:, n] for n in (step - 1, step)])
    sign = np.sign(
        np.where(
            records["form"] == TOTAL,
            -records["slack_per_unit"] * steps["weight"][:, step],
            flows[1] - flows[0],
        )
    )
    return prices._replace(
        per_m3=sign * trials.scale(step) / volume_m3 * 10 ** random.uniform(*_SPAN_PRICE_DECADES, len(sign))
    )


def _bounds_like(
    day: Day, widest: StepBounds, strained: Bools, like: Trial, beside: Sequence[Trial]
) -> StepBounds:
    """Strained groups run as in `like`; each PRV is within its largest change of the steps beside."""
    counts, chained = np.clip(like.counts, widest.fewest, widest.most), day.sequencer.chained
    lowest, highest = widest.lowest.copy(), widest.highest.copy()
    beside_m = np.array([trial.settings[chained] for trial in beside])
    reach_m = day.sequencer.largest_change_m - FINEST_M
    highest[chained] = np.clip(beside_m.min(axis=0) + reach_m, lowest[chained], highest[chained])
    lowest[chained] = np.clip(beside_m.max(axis=0) - reach_m, lowest[chained], highest[chained])
    return StepBounds(
        np.where(strained, counts, widest.fewest), np.where(strained, counts, widest.most), lowest, highest
    )
