"""Looks for better choices in one step: on a reduced network first, and then in the full model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...limits.pressure import MIN_PRESSURE
from ...numerics.arrays import Floats, Ints
from .reduced_network import ReducedNetwork, ShadowPrices, pump_curves, reduced
from .reduced_search import SearchSpace, Shortlist, anneal
from .reduced_solver import UNSOLVED, Candidate, workspace
from .trials import Choice, Trial, TrialLog
from .tuning import tune

# Rows of the annealer's shortlist. More offer more to try, and each move looks through them all.
_SHORTLISTED = 24
# The annealer's first temperature, as a share of a step's cost. Hotter roams further, and settles later.
_TEMPERATURE = 0.02
# A choice is tried only if its merit is within this of the best one's, or within the second while the step
# breaks a limit. Wider allows for more error in the reduced network, and costs full solves.
_PROMISING, _PROMISING_IN_BREACH = 0.015, 1.0
# Counts that have been tried are tried again only for a promised gain of this share of the step's cost.
_WORTH_RETRYING = 1e-3
# Each move takes longer with more elements than this, so there are fewer, but always the second figure.
_USUAL_ELEMENTS, _FEWEST_MOVES = 16, 20
# The elements' whole flow weighs as this head, so that errors of flow and of head are solved alike.
_WHOLE_FLOW_M = 100
# In choosing what to tune, ln(1 + violation) weighs this share of a step's cost. Less tunes more near misses.
_BREACH_WEIGHT = 0.02
# Rounds of tuning for a step's best trial, and for a rival. Each costs a solve for every setting.
_ROUNDS_FOR_BEST, _ROUNDS_FOR_RIVAL = 10, 6


@dataclass(frozen=True)
class SearchDepth:
    """How many moves to make on the reduced network, choices to try in the full model, and trials to tune."""

    moves: int
    tries: int
    tunes: int


@dataclass(frozen=True, eq=False)
class StepBounds:
    """Narrower bounds on a step's counts and settings."""

    fewest: Ints
    most: Ints
    lowest: Floats
    highest: Floats


class Explorer:
    def __init__(self, trials: TrialLog) -> None:
        self.trials, self.choices, self._curves = trials, trials.choices, pump_curves(trials)
        self._min_pressure_rows = sum(
            len(limit.elements) for limit in trials.problem.limits if limit.name == MIN_PRESSURE
        )
        database = self.choices.database
        self._first_rows = np.cumsum([0, *map(len, database)])
        self._database = np.zeros((self._first_rows[-1], len(self.choices.types)), dtype=np.int64)
        for station, rows in enumerate(database):
            self._database[
                slice(*self._first_rows[station : station + 2]), self.choices.station_of == station
            ] = rows

    def plain_prices(self, step: int) -> ShadowPrices:
        return ShadowPrices(
            float(self.trials.aim.per_m[step]), 0.0, np.zeros(self.trials.evaluator.spanning.count)
        )

    def widest_bounds(self, step: int) -> StepBounds:
        choices = self.choices
        return StepBounds(choices.fewest[step], choices.most[step], *choices.ranges(step))

    def improve(self, step: int, depth: SearchDepth, seed: int) -> None:
        tried = self.around(
            step, self.trials.best(step), [self.widest_bounds(step)], self.plain_prices(step), depth, seed
        )
        self.tune_best(step, tried, depth.tunes)

    def tune_best(self, step: int, tried: Sequence[Trial], count: int) -> None:
        """The step's best, and those of the others that are cheapest after a charge for each breach."""
        trials, scale = self.trials, self.trials.scale(step)
        hopeful = sorted(
            tried, key=lambda trial: trial.score / scale + _BREACH_WEIGHT * np.log1p(trial.violation)
        )
        for trial in [trials.best(step), *[trial for trial in hopeful if not trial.tuned][:count]]:
            if not trial.tuned:
                best = trials.best(step)
                tune(
                    trials,
                    step,
                    trial,
                    *((_ROUNDS_FOR_BEST, None) if trial is best else (_ROUNDS_FOR_RIVAL, best)),
                )

    def nearby(self, step: int, about: Trial, tunes: int) -> None:
        """Tries every choice one move away in the full model, for what a reduced network cannot show."""
        counts = [
            c for c in self.choices.neighbours(step, about.counts) if not self.trials.best_with(step, c)
        ]
        settings = [about.settings, self.choices.highest] if about.violation else [about.settings]
        self.tune_best(step, self.trials.attempt(step, [(c, s) for c in counts for s in settings]), tunes)

    def around(
        self,
        step: int,
        about: Trial,
        all_bounds: Sequence[StepBounds],
        prices: ShadowPrices,
        depth: SearchDepth,
        seed: int,
    ) -> list[Trial]:
        """Trials of the best choices within each of the bounds, by the network reduced about this trial."""
        if (network := reduced(self.trials, step, about, prices)) is None:
            return []
        chosen = []
        for n, bounds in enumerate(all_bounds):
            shortlist = self._annealed(step, about, *network, bounds, prices, depth.moves, seed + n)
            chosen += [choice for choice, score in shortlist if self._is_worth_trying(step, choice, score)][
                : depth.tries
            ]
        return self.trials.attempt(step, chosen)

    def _is_worth_trying(self, step: int, choice: Choice, score: float) -> bool:
        known = self.trials.best_with(step, choice[0])
        if known is None:
            return True
        if not self.choices.adjustable(step, choice[0]).any():
            return False
        return bool(known.violation) or score < known.score - _WORTH_RETRYING * self.trials.scale(step)

    def _annealed(
        self,
        step: int,
        about: Trial,
        network: ReducedNetwork,
        held_m: Floats,
        bounds: StepBounds,
        prices: ShadowPrices,
        moves: int,
        seed: int,
    ) -> list[tuple[Choice, float]]:
        """The best first, each with its likely score; minus infinity where prices or bounds hide that."""
        type_count, size = len(self.choices.types), network.flow_m3s.shape[1]
        lowest, highest = np.append(bounds.lowest, held_m), np.append(bounds.highest, held_m)
        per_m = np.append(self.choices.per_m, np.ones(len(held_m)))
        fewest, most = bounds.fewest[:type_count].copy(), bounds.most[:type_count].copy()
        space = SearchSpace(
            fewest,
            most,
            lowest,
            highest,
            per_m,
            self._database,
            self._first_rows,
            np.flatnonzero(highest > lowest),
            self._min_pressure_rows,
        )
        counts = np.clip(about.counts, bounds.fewest, bounds.most)
        current = Candidate(
            self._trimmed(counts[:type_count], fewest),
            np.clip(np.append(about.settings, held_m), lowest, highest),
            network.flow_m3s.copy(),
        )
        candidate = Candidate(current.counts.copy(), current.settings.copy(), current.flow_m3s.copy())
        work = workspace(size, len(self.choices.max_running))
        shortlist = Shortlist(
            np.zeros((_SHORTLISTED, type_count), np.int64),
            np.zeros((_SHORTLISTED, size)),
            np.full(_SHORTLISTED, UNSOLVED),
        )
        scale = (
            self.trials.scale(step)
            + prices.per_kw * about.peak_kw
            + float(np.abs(prices.per_m3 * about.passed_m3).sum())
        )
        m_per_m3s = _WHOLE_FLOW_M / max(float(np.abs(network.flow_m3s).sum(axis=1).max()), 1e-3)
        moves = int(moves * min(_USUAL_ELEMENTS / size, 1) ** 2) + _FEWEST_MOVES
        anneal(
            self._curves,
            network,
            space,
            current,
            candidate,
            work,
            shortlist,
            scale,
            m_per_m3s,
            _TEMPERATURE,
            moves,
            seed,
        )
        near = (shortlist.merit < UNSOLVED) & (
            shortlist.merit
            < shortlist.merit.min() + (_PROMISING_IN_BREACH if about.violation else _PROMISING)
        )
        plain = (
            not prices.per_kw
            and not prices.per_m3.any()
            and (bounds.highest - bounds.lowest == self.choices.highest - self.choices.lowest).all()
        )
        return [
            (
                (
                    np.append(shortlist.counts[n], counts[type_count:]),
                    shortlist.settings[n, : len(about.settings)],
                ),
                float(shortlist.merit[n]) * scale if plain else -np.inf,
            )
            for n in np.argsort(shortlist.merit, kind="stable")[: near.sum()]
        ]

    def _trimmed(self, counts: Ints, fewest: Ints) -> Ints:
        """With pumps stopped at any station that runs too many."""
        counts, station_of = counts.copy(), self.choices.station_of
        for kind, station in enumerate(station_of):
            over = counts[station_of == station].sum() - self.choices.max_running[station]
            counts[kind] -= np.clip(over, 0, counts[kind] - fewest[kind])
        return counts
