"""Tunes a whole day's settings together, for the limits and charges that tie steps to one another.

One linear program holds every step's moves xₜ (m) and limits, as in `tuning.py`, and adds

    slack + Σₜ slopeₜ · Vₜ' xₜ ≥ 0                 for each row of each span, with V its volume (m³)
    Pₜ + Pₜ' xₜ ≤ peak,    peak ≥ the peak paid    for each billing period, at a price for each kW of peak
    |uₜ + xₜ − uₜ₋₁ − xₜ₋₁| ≤ largest change       for each PRV that has one, with u its setting (m)

where P is a step's highest power (kW), and a prime marks a measured slope. Each may fall short, at a penalty.
"""

from collections.abc import Generator, Iterator, Sequence

import numpy as np

from ...limits.forms import Spans
from ...numerics.arrays import Floats
from ...numerics.elastic import ElasticProgram
from ..spanning import linear_rows
from .choices import FINEST_M
from .day import Day
from .sequence import Lineup
from .trials import Trial
from .tuning import FIRST_RADIUS_M, OUTSIDE, Effects, add_step, effects, moved

# Each round costs a solve for every setting in every step. More rounds close in further on the optimum.
_ROUNDS = 8
# Steps measured between looks at the budget. Fewer stop more promptly, and keep the threads less busy.
_STEPS_PER_UNIT = 8
# Factors on the trust radius after a day that keeps its steps' limits, and after one that does not.
_WIDEN, _NARROW = 2, 0.4
# Moves shorter than this are not worth a run of the whole day.
_SETTLED_M = 10 * FINEST_M
# Margins for rounding and the solver's error: inside a largest change, and inside a span as a share of its
# scale. Wider ones give away savings.
_CHANGE_MARGIN_M, _SPAN_MARGIN = 1.5 * FINEST_M, 2e-3
# A change is known exactly, while a step's limits are only estimated, so it outweighs them.
_CHANGE_PENALTY = 100 * OUTSIDE


def tune_together(day: Day) -> Iterator[None]:
    trials, sequencer = day.trials, day.sequencer
    tied = len(sequencer.chained) or trials.evaluator.spanning.count or day.problem.costs.price_per_kw
    if not tied or not (trials.choices.highest > trials.choices.lowest).any():
        return
    starts = [day.lineup]
    if len(sequencer.chained):
        # Settings that keep to their largest changes rarely meet by chance, so they are also made to.
        starts.append(day.unbound if not sequencer.strained(day.unbound).any() else day.lineup)
    for n, lineup in enumerate(starts):
        if n or day.best.violation:
            lineup = yield from _with_settings(day, lineup, _eased(day, lineup))
        radius_m = FIRST_RADIUS_M
        for _ in range(_ROUNDS):
            found: list[Effects] = []
            for first in trials.steps[::_STEPS_PER_UNIT]:
                steps = [
                    (step, *lineup.trials[step].choice)
                    for step in trials.steps[first : first + _STEPS_PER_UNIT]
                ]
                found += day.search.in_parallel(lambda choice: effects(trials, *choice), steps)
                yield
            moves_m = _moves_m(day, found, radius_m)
            largest_m = max(np.abs(moves).max(initial=0) for moves in moves_m)
            if largest_m < _SETTLED_M and not any(trial.violation for trial in lineup.trials):
                break
            settings = np.array([moved(trials, *pair) for pair in zip(found, moves_m, strict=True)])
            lineup = yield from _with_settings(day, lineup, settings)
            radius_m *= _NARROW if any(trial.violation for trial in lineup.trials) else _WIDEN


def _with_settings(day: Day, lineup: Lineup, settings: Floats) -> Generator[None, None, Lineup]:
    def attempt(step: int) -> Trial:
        (trial,) = day.trials.attempt(step, [(lineup.trials[step].counts, settings[step])])
        trial.linked = True
        return trial

    changed = Lineup(day.search.in_parallel(attempt, day.trials.steps), lineup.on)
    day.verify(changed)
    yield
    return changed


def _eased(day: Day, lineup: Lineup) -> Floats:
    """Each low setting raised until no change is too large, and then brought within reach of the present."""
    sequencer, settings = day.sequencer, np.array([trial.settings for trial in lineup.trials])
    steps = np.arange(len(settings))
    apart = np.abs(steps[:, None] - steps)
    if day.problem.horizon.repeats:
        apart = np.minimum(apart, len(steps) - apart)
    for column, largest_m, now_m in zip(
        sequencer.chained, _safe_change_m(day), sequencer.setting_now_m, strict=True
    ):
        raised_m = (settings[:, column] - largest_m * apart).max(axis=1)
        reach_m = largest_m * (steps + 1)
        settings[:, column] = np.fmin(np.fmax(raised_m, now_m - reach_m), now_m + reach_m)
    return settings


def _safe_change_m(day: Day) -> Floats:
    return np.maximum(day.sequencer.largest_change_m - _CHANGE_MARGIN_M, 0)


def _moves_m(day: Day, found: Sequence[Effects], radius_m: float) -> list[Floats]:
    trials, costs, program = day.trials, day.problem.costs, ElasticProgram()
    charge_per_m = costs.price_per_kw * max(np.abs(step.peak_kw).sum() for step in found)
    per_score = 1 / max(*(np.abs(step.score).sum() for step in found), charge_per_m, 1e-12)
    columns = [add_step(program, trials, step, radius_m, per_score) for step in found]
    spans = Spans(trials.evaluator.spans.records, trials.evaluator.spans.steps.copy())
    spans.steps["series"] = np.array([step.trial.passed_m3 for step in found]).T
    step_of_move = np.repeat(trials.steps, [len(own) for own in columns])
    for n, per_m in enumerate(np.vstack([step.passed_m3 for step in found]).T):
        slopes, slacks = linear_rows(spans, n)
        moves = [move for own in columns for move in own]
        program.at_least(moves, slopes[:, step_of_move] * per_m, _SPAN_MARGIN - slacks, OUTSIDE)
    if costs.price_per_kw:
        peaks = [
            program.add_variable(costs.price_per_kw * per_score, paid_kw) for paid_kw in costs.paid_peak_kw
        ]
        for step, own, period in zip(found, columns, costs.billing_period, strict=True):
            program.at_least([peaks[period], *own], [1.0, *-step.peak_kw], step.trial.peak_kw, OUTSIDE)
    _add_changes(day, program, found, columns)
    solution = program.solve()
    return [np.zeros(len(own)) if solution is None else solution[own] for own in columns]


def _add_changes(
    day: Day, program: ElasticProgram, found: Sequence[Effects], columns: Sequence[list[int]]
) -> None:
    sequencer = day.sequencer
    for setting, largest_m, now_m in zip(
        sequencer.chained, _safe_change_m(day), sequencer.setting_now_m, strict=True
    ):
        moves = {
            n: own[step.adjustable.tolist().index(setting)]
            for n, (step, own) in enumerate(zip(found, columns, strict=True))
            if setting in step.adjustable
        }
        settings_m = [step.trial.settings[setting] for step in found]
        for n, move in moves.items():
            follows, before = (
                bool(n or (day.problem.horizon.repeats and len(found) > 1)),
                (n - 1) % len(found),
            )
            change_m = settings_m[n] - (settings_m[before] if follows else now_m)
            if np.isnan(change_m) or (follows and before not in moves):
                continue
            for sign in (1.0, -1.0):
                terms = ([move, moves[before]], [-sign, sign]) if follows else ([move], [-sign])
                program.at_least(*terms, sign * change_m - largest_m, _CHANGE_PENALTY)
