"""Looks for better choices in one step: on a sketch first, and then in the full model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...limits.pressure import MIN_PRESSURE
from ...numerics.arrays import Floats, Ints
from .reduced_network import ReducedNetwork, Tilt, curves, reduced
from .reduced_search import UNSOLVED, Finds, SearchSpace, Walk, anneal
from .trials import Choice, Trial, TrialLog
from .tuning import tune

_FINDS, _WATCHED = 24, 48
_HEAT = 0.02
# A find is tried only where the sketch puts it within this share of the best one's cost.
_PROMISING = 0.015
# Moves are fewer in a sketch of more elements than this, since each takes longer.
_USUAL_ELEMENTS = 16


@dataclass(frozen=True)
class Depth:
    """How many moves to make on the sketch, finds to try in the full model, and trials to tune."""

    moves: int
    tries: int
    tunes: int


@dataclass(frozen=True, eq=False)
class Fence:
    """Narrower bounds on a step's counts and settings."""

    fewest: Ints
    most: Ints
    lowest: Floats
    highest: Floats


class Explorer:
    def __init__(self, trials: TrialLog) -> None:
        self.trials, self.choices, self._curves = trials, trials.choices, curves(trials)
        self._floors = sum(
            len(limit.elements) for limit in trials.problem.limits if limit.name == MIN_PRESSURE
        )
        database = self.choices.database
        self._first_rows = np.cumsum([0, *map(len, database)])
        self._database = np.zeros((self._first_rows[-1], len(self.choices.types)), dtype=np.int64)
        for station, rows in enumerate(database):
            self._database[
                slice(*self._first_rows[station : station + 2]), self.choices.station_of == station
            ] = rows

    def untilted(self, step: int) -> Tilt:
        return Tilt(float(self.trials.aim.per_m[step]), 0.0, np.zeros(len(self.trials.evaluator.quotas)))

    def unfenced(self, step: int) -> Fence:
        choices = self.choices
        return Fence(choices.fewest[step], choices.most[step], choices.lowest, choices.highest)

    def improve(self, step: int, depth: Depth, seed: int) -> None:
        tried = self.around(
            step, self.trials.best(step), [self.unfenced(step)], self.untilted(step), depth, seed
        )
        self.tune_best(step, tried, depth.tunes)

    def tune_best(self, step: int, tried: Sequence[Trial], count: int) -> None:
        """The step's best, and those of the others that are cheapest after a charge for each breach."""
        trials, scale = self.trials, self.trials.scale(step)
        hopeful = sorted(tried, key=lambda trial: trial.score / scale + 0.02 * np.log1p(trial.violation))
        for trial in [trials.best(step), *[trial for trial in hopeful if not trial.tuned][:count]]:
            if not trial.tuned:
                best = trials.best(step)
                tune(trials, step, trial, *((10, None) if trial is best else (6, best)))

    def nearby(self, step: int, about: Trial, tunes: int) -> None:
        """Every choice that is one move away, in the full model. It finds what a sketch cannot show."""
        counts = [
            c for c in self.choices.neighbours(step, about.counts) if not self.trials.best_with(step, c)
        ]
        settings = [about.settings, self.choices.highest] if about.violation else [about.settings]
        self.tune_best(step, self.trials.attempt(step, [(c, s) for c in counts for s in settings]), tunes)

    def around(
        self, step: int, about: Trial, fences: Sequence[Fence], tilt: Tilt, depth: Depth, seed: int
    ) -> list[Trial]:
        """Trials of what the sketch about this trial finds within each fence."""
        if (drawn := reduced(self.trials, step, about, tilt)) is None:
            return []
        chosen = []
        for n, fence in enumerate(fences):
            finds = self._finds(step, about, *drawn, fence, tilt, depth.moves, seed + n)
            chosen += [choice for choice, score in finds if self._is_news(step, choice, score)][: depth.tries]
        return self.trials.attempt(step, chosen)

    def _is_news(self, step: int, choice: Choice, score: float) -> bool:
        known = self.trials.best_with(step, choice[0])
        if known is None:
            return True
        if not self.choices.adjustable(choice[0]).any():
            return False
        return bool(known.violation) or score < known.score - 1e-3 * self.trials.scale(step)

    def _finds(
        self,
        step: int,
        about: Trial,
        drawn: ReducedNetwork,
        held_m: Floats,
        fence: Fence,
        tilt: Tilt,
        moves: int,
        seed: int,
    ) -> list[tuple[Choice, float]]:
        """The best first, each with its likely score; minus infinity where a tilt hides that."""
        type_count, size = len(self.choices.types), drawn.flow_m3s.shape[1]
        lowest, highest = np.append(fence.lowest, held_m), np.append(fence.highest, held_m)
        per_m = np.append(self.choices.per_m, np.ones(len(held_m)))
        fewest, most = fence.fewest[:type_count].copy(), fence.most[:type_count].copy()
        space = SearchSpace(
            fewest,
            most,
            lowest,
            highest,
            per_m,
            self._database,
            self._first_rows,
            np.flatnonzero(highest > lowest),
            self._floors,
        )
        counts = np.clip(about.counts, fence.fewest, fence.most)
        walk = Walk(
            np.tile(self._trimmed(counts[:type_count], fewest), (2, 1)),
            np.tile(np.clip(np.append(about.settings, held_m), lowest, highest), (2, 1)),
            np.stack([drawn.flow_m3s] * 2),
            np.empty((size, size + 1)),
            np.full(size, -1.0),
            np.empty(len(self.choices.max_running)),
            np.zeros(_WATCHED + 1, dtype=np.int64),
        )
        finds = Finds(
            np.zeros((_FINDS, type_count), np.int64), np.zeros((_FINDS, size)), np.full(_FINDS, UNSOLVED)
        )
        scale = self.trials.scale(step) + tilt.power * about.peak_kw + float(tilt.sources @ about.drawn_m3)
        m_per_m3s = 100 / max(float(np.abs(drawn.flow_m3s).sum(axis=1).max()), 1e-3)
        moves = int(moves * min(_USUAL_ELEMENTS / size, 1) ** 2) + 20
        anneal(self._curves, drawn, space, walk, finds, scale, m_per_m3s, _HEAT, moves, seed)
        near = (finds.merit < UNSOLVED) & (
            finds.merit < finds.merit.min() + (1.0 if about.violation else _PROMISING)
        )
        plain = (
            not tilt.power
            and not tilt.sources.any()
            and (fence.highest - fence.lowest == self.choices.highest - self.choices.lowest).all()
        )
        return [
            (
                (np.append(finds.counts[n], counts[type_count:]), finds.settings[n, : len(about.settings)]),
                float(finds.merit[n]) * scale if plain else -np.inf,
            )
            for n in np.argsort(finds.merit, kind="stable")[: near.sum()]
        ]

    def _trimmed(self, counts: Ints, fewest: Ints) -> Ints:
        """With pumps stopped at any station that runs too many."""
        counts, station_of = counts.copy(), self.choices.station_of
        for kind, station in enumerate(station_of):
            over = counts[station_of == station].sum() - self.choices.max_running[station]
            counts[kind] -= np.clip(over, 0, counts[kind] - fewest[kind])
        return counts
