"""MO-OPTIM (El-Ghandour, Zidan, Elansary and El-Gamal): energy cost against excess pressure.

In each step, a genetic algorithm over pump states, speeds and PRV settings minimises both

    f₁ = Σ_pumps price · power · duration        (money)
    f₂ = √(mean over customers of (p − p_min)²)  (m)

with p a customer's pressure. A member that breaks limits by v in all has (1 + ln(1 + v)) times a penalty
added to each. That form of penalty is ours.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...numerics.fronts import non_dominated
from ...numerics.genetic import Breeding, Evolution, Genes
from ...site.planning import Objective
from ..search import Search
from ..without_tanks.day import Day
from ..without_tanks.trials import TrialLog
from .generations import breed_steps

# The paper's settings.
BREEDING = Breeding(population=100, generations=300, crossover=0.6, mutation=0.05)
# A run settles on one way of sharing the flow among stations and seldom leaves it, so there are several.
RUNS = 3
# A breach costs this many of the step's usual cost, and this much pressure: more than any sound member has.
_PENALTY, _PENALTY_M = 100.0, 1_000.0
# Recorded from each generation beside its front. More give the day more to choose from, and fill the log.
_RUNNERS_UP = 5


def plan_mo_optim(search: Search, objective: Objective) -> Iterator[None]:
    day = Day(search)
    yield
    if day.trials.choices.groups or day.trials.choices.prvs:
        yield from breed_steps(
            day, [_MoOptimStep(day.trials, step, day.seed()) for step in day.trials.steps], objective
        )


class _MoOptimStep:
    """The genes are the state of each pump and valve, then each speed and PRV setting."""

    def __init__(self, trials: TrialLog, step: int, seed: int) -> None:
        self._trials, self._step, choices = trials, step, trials.choices
        self._switched = np.flatnonzero(choices.in_group.any(axis=1))
        self._set = np.flatnonzero(choices.highest > choices.lowest)
        may = choices.allowed.may[step, self._switched]
        genes = Genes(
            np.append(choices.allowed.must[step, self._switched] & may, choices.lowest[self._set]),
            np.append(may, choices.highest[self._set]),
            np.arange(len(self._switched) + len(self._set)) < len(self._switched),
        )
        self._fresh_run = partial(Evolution.mo_optim, genes, BREEDING, 2, np.random.default_rng(seed))
        self._evolution, self._runs = self._fresh_run(), 1
        self._penalty = np.array([_PENALTY * trials.scale(step), _PENALTY_M])

    @property
    def done(self) -> bool:
        return (self._evolution.done and self._runs == RUNS) or not self._evolution.archive_genes.shape[1]

    def breed(self) -> None:
        if self._evolution.done:
            self._evolution, self._runs = self._fresh_run(), self._runs + 1
        trials, choices, step, genes = self._trials, self._trials.choices, self._step, self._evolution.ask()
        on = np.zeros((len(genes), len(choices.in_group)), dtype=bool)
        on[:, self._switched] = genes[:, : len(self._switched)]
        counts, settings = on @ choices.in_group, np.tile(choices.highest, (len(genes), 1))
        settings[:, self._set] = genes[:, len(self._switched) :]
        settings = choices.tidy(step, counts, settings)
        figures = trials.evaluator.measure(step, choices.values(on, settings))
        violation = figures.violation
        penalty = np.outer((violation > 0) + np.log1p(violation), self._penalty)
        self._evolution.tell(np.column_stack([figures.energy_cost, figures.excess_m]) + penalty)
        # Beside the front, a few runners-up give the day something to choose from where starts are limited.
        sound = np.flatnonzero(violation == 0)
        front = sound[non_dominated(np.column_stack([figures.cost, figures.excess_m])[sound])]
        recorded = np.union1d(front, np.lexsort((figures.cost, violation))[:_RUNNERS_UP])
        trials.record(step, [(counts[n].copy(), settings[n].copy()) for n in recorded], figures, recorded)
