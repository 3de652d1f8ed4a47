"""Joins the steps' trials into a day, under the limits and costs that tie one step to another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...limits.forms import Spans
from ...limits.switching import NO_MARKS, RUNNING, UNKNOWN, switching_faults, switching_rules
from ...numerics.arrays import Bools, Floats, Ints
from ...units import DAY_S, HOUR_S
from ..problem import EACH_CHANGE_SHARE
from ..twins import without_swaps
from .sequence_search import PumpSet, StepOptions, assignment, sequence
from .trials import Trial, TrialLog

# Each step offers this many of its best trials, and as many made to suit the day. More dilute the moves.
_LEADERS = 120
# Moves in sharing out duties and in choosing trials. More find better days, in proportionately more time.
_EXCHANGES_PER_PUMP, _MOVES_PER_STEP = 150, 2_000
# Caps moves × steps × days, so that one run on a long horizon cannot overrun the budget.
_MOST_WORK = 4_000_000
# For sharing out duties: a fifth of a start's weight, so that an extra start is seldom accepted.
_EXCHANGE_TEMPERATURE = 2e-6
# A step in breach weighs at least this many switching faults: customers' water outweighs a start too many.
_ANY_BREACH = 2


def weighed_breach(violation: Floats) -> Floats:
    """Trials' violations as the annealer weighs them, where a switching fault weighs 1."""
    return np.where(violation > 0, _ANY_BREACH + np.log1p(violation), 0.0)


@dataclass(frozen=True, eq=False)
class Lineup:
    """A trial for each step, and for each step and pump whether it runs."""

    trials: list[Trial]
    on: Bools
    # As the sequencer weighs them.
    violation: float = 0.0
    score: float = 0.0


class Sequencer:
    def __init__(self, trials: TrialLog) -> None:
        self._trials, self._problem, self._choices = trials, trials.problem, trials.choices
        context, choices = trials.problem.context, trials.choices
        self._rules = switching_rules(context)
        self._pump_count = len(context.network.pumps)
        # Pumps are struck off here when they turn out not to work as the others of their type do.
        self.may = choices.allowed.may[:, : self._pump_count].copy()
        valves = [context.site.valves[context.actuators[column].id] for column in choices.prvs]
        limited = [n for n, valve in enumerate(valves) if valve.max_change_m is not None]
        # The settings that have a largest change, that change, and where they stand now or NaN.
        self.chained = len(choices.types) + np.array(limited, dtype=np.int64)
        self.largest_change_m = np.array([valves[n].max_change_m for n in limited], dtype=float)
        now = [
            context.state and context.state.valves.get(context.actuators[choices.prvs[n]].id) for n in limited
        ]
        now_m = np.array([value if isinstance(value, float) else np.nan for value in now])
        self.setting_now_m = np.clip(now_m, choices.lowest[self.chained], choices.highest[self.chained])
        self._key_weights = np.random.default_rng(0).integers(2**50, size=len(choices.groups))
        self._used, self._past_starts = self._history()

    def _history(self) -> tuple[Floats, Ints]:
        context = self._problem.context
        pasts = [
            context.state.pumps.get(pump.id) if context.state else None for pump in context.network.pumps
        ]
        hours = self._problem.extra_run_hours.copy()
        for kind in self._choices.types:
            alike = list(kind.members)
            hours[alike] /= max(hours[alike].max(), context.horizon.length_s / HOUR_S)
        return hours, np.array([len(past.starts_last_day) if past else 0 for past in pasts], dtype=np.int64)

    def values(self, lineup: Lineup) -> Floats:
        choices = self._choices
        on = np.array([trial.counts for trial in lineup.trials]) @ choices.in_group.T > 0
        on[:, : self._pump_count] = lineup.on
        return choices.values(on, np.array([trial.settings for trial in lineup.trials]))

    def strained(self, lineup: Lineup) -> Bools:
        """The groups in which some pump breaks a limit on switching."""
        on = np.ascontiguousarray(lineup.on.T, dtype=np.int8)
        faults = np.zeros(len(self._choices.in_group))
        faults[: len(on)] = [
            switching_faults(row, rules, self._problem.horizon.edges_s, NO_MARKS)
            for row, rules in zip(on, self._rules, strict=True)
        ]
        return np.asarray(faults @ self._choices.in_group > 0)

    def costly_switches(self, lineup: Lineup) -> Bools:
        """For each step and group: whether the count changes, in a group whose starts have a cost."""
        counts = np.array([trial.counts for trial in lineup.trials])
        before = np.roll(counts, 1, axis=0)
        if not self._problem.horizon.repeats:
            before[0] = self.counts_now(lineup)
        priced = self._problem.start_costs @ self._choices.in_group[: self._pump_count] > 0
        return np.asarray((counts != before) & priced)

    def counts_now(self, lineup: Lineup) -> Ints:
        """What runs before the horizon. Whatever is not known is as in the first step."""
        running, types = self._rules[:, RUNNING], len(self._choices.types)
        on = np.where(running == UNKNOWN, lineup.on[0], running)
        return np.append(
            on @ self._choices.in_group[: self._pump_count, :types], lineup.trials[0].counts[types:]
        )

    def assign(self, lineup: Lineup, seed: int, held: Lineup | None = None) -> Lineup:
        """The same trials, with each type's duty shared among its pumps."""
        moves = _EXCHANGES_PER_PUMP * self._pump_count
        return self._run(
            [[trial] for trial in lineup.trials], lineup, held, _EXCHANGE_TEMPERATURE, moves, True, seed
        )

    def arrange(
        self, start: Lineup, temperature: float, seed: int, held: Lineup | None = None, share: float = 1.0
    ) -> Lineup:
        """The best day found among all trials. The near-term steps are those of `held`, if it is given."""
        offered = [self._shortlist(step, trial) for step, trial in enumerate(start.trials)]
        moves = int(share * _MOVES_PER_STEP * len(offered))
        return self.assign(self._run(offered, start, held, temperature, moves, False, seed), seed, held)

    def _shortlist(self, step: int, current: Trial) -> list[Trial]:
        linked = [trial for trial in self._trials.all(step) if trial.linked][-_LEADERS:]
        listed = dict.fromkeys([*self._trials.leaders(step)[:_LEADERS], *linked, current])
        return sorted(listed, key=lambda trial: trial.rank)

    def _run(
        self,
        offered: list[list[Trial]],
        start: Lineup,
        held: Lineup | None,
        temperature: float,
        moves: int,
        exchanges_only: bool,
        seed: int,
    ) -> Lineup:
        must, may = self._choices.allowed.must[:, : self._pump_count].copy(), self.may.copy()
        chosen = list(start.trials)
        for step in np.flatnonzero(self._problem.held_steps) if held else ():
            assert held
            offered[step], chosen[step] = [held.trials[step]], held.trials[step]
            must[step] = may[step] = held.on[step]
        listed = [trial for trials in offered for trial in trials]
        options = self._options(offered, listed)
        places = [trials.index(trial) for trials, trial in zip(offered, chosen, strict=True)]
        picks = options.first_rows[:-1] + np.array(places, dtype=np.int64)
        on = np.ascontiguousarray(((start.on | must) & (may | must)).T, dtype=np.int8)
        current, candidate, best = (assignment(picks, on) for _ in range(3))
        # A move takes longer in a longer horizon, the more so where starts are counted day by day.
        days = max(self._problem.horizon.length_s // DAY_S, 1)
        moves = min(moves, _MOST_WORK // (len(offered) * days))
        violation, score = sequence(
            options,
            self._pump_set(must, may),
            current,
            candidate,
            best,
            temperature,
            moves,
            exchanges_only,
            seed,
        )
        twins = self._choices.groups[: len(self._choices.types)]
        running = best.on.T > 0
        if (previous := self._problem.previous) is not None:
            as_announced = (running == (previous[:, : self._pump_count] > 0))[self._problem.held_steps].all(
                axis=0
            )
            kept = np.outer(self._problem.held_steps, as_announced)
            must, may = np.where(kept, running, must), np.where(kept, running, may)
        running = without_swaps(self._problem, running, twins, self._rules, must, may)
        return Lineup([listed[row] for row in best.picks], running, violation, score)

    def _step_cost(self) -> float:
        return float(np.mean([self._trials.scale(step) for step in self._trials.steps]))

    def _pump_set(self, must: Bools, may: Bools) -> PumpSet:
        groups = self._choices.groups[: len(self._choices.types)]
        problem, step_cost = self._problem, self._step_cost()
        announced = may if problem.previous is None else problem.previous[:, : self._pump_count] > 0
        return PumpSet(
            np.cumsum([0, *map(len, groups)]),
            np.array([member for members in groups for member in members], dtype=np.int64),
            np.nonzero(self._choices.in_group[: self._pump_count])[1].copy(),
            np.ascontiguousarray(must.T),
            np.ascontiguousarray(may.T),
            self._used,
            self._past_starts,
            problem.start_costs / step_cost,
            np.ascontiguousarray(announced[problem.held_steps].T),
            EACH_CHANGE_SHARE * problem.change_cost / step_cost,
            self._rules,
            self._problem.horizon.edges_s,
            NO_MARKS,
        )

    def _options(self, offered: Sequence[Sequence[Trial]], listed: Sequence[Trial]) -> StepOptions:
        costs, spans = self._problem.costs, self._trials.evaluator.spans
        step = np.repeat(np.arange(len(offered)), [len(trials) for trials in offered])
        scale, settings = self._step_cost(), np.array([trial.settings for trial in listed])
        counts, violation = np.array([t.counts for t in listed]), np.array([t.violation for t in listed])
        unpaid_kw = np.array([t.peak_kw for t in listed]) - costs.paid_peak_kw[costs.billing_period[step]]
        return StepOptions(
            first_rows=np.searchsorted(step, np.arange(len(offered) + 1)),
            counts=counts,
            keys=counts @ self._key_weights,
            score=np.array([trial.score for trial in listed]) / scale,
            violation=weighed_breach(violation),
            charge=costs.price_per_kw * np.maximum(unpaid_kw, 0) / scale,
            billing_period=costs.billing_period,
            passed_m3=np.array([trial.passed_m3 for trial in listed]),
            spans=Spans(spans.records, spans.steps.copy()),
            settings_m=np.where(np.isnan(self._choices.held_m[step]), settings, np.nan).take(
                self.chained, axis=1
            ),
            largest_change_m=self.largest_change_m,
            setting_now_m=self.setting_now_m,
            repeats=self._problem.horizon.repeats,
        )
