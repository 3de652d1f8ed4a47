"""The papers' genetic algorithms on pymoo, driven by ask and tell. Every objective is minimised."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pymoo.algorithms.base.genetic import GeneticAlgorithm
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.selection import Selection
from pymoo.core.survival import Survival
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.pntx import SinglePointCrossover
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting
from scipy.spatial.distance import cdist

from .arrays import Bools, Floats, Ints
from .fronts import non_dominated

# El-Ghandour and others stop once the front has stood still for this many generations.
STILL_GENERATIONS = 30
# It stands still while its points move by less than this share of its extent, all told.
_STILL_WITHIN = 1e-3


@dataclass(frozen=True, eq=False)
class Genes:
    """Each gene's range, ends included, and whether it takes whole numbers only."""

    lowest: Floats
    highest: Floats
    whole: Bools

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        drawn = random.uniform(self.lowest, self.highest + self.whole, (count, len(self.whole)))
        return np.where(self.whole, np.floor(drawn), drawn)


@dataclass(frozen=True)
class Breeding:
    population: int
    generations: int
    # The chance that a pair is crossed, and that a gene is drawn afresh.
    crossover: float
    mutation: float


class Evolution:
    """`while not done: tell(objectives_of(ask()))`. Penalties are the caller's to add to the objectives."""

    def __init__(self, algorithm: Any, genes: Genes, breeding: Breeding, patience: int | None) -> None:
        self._algorithm, self._breeding, self._patience = algorithm, breeding, patience
        self._asked: Any = None
        self._still = 0
        self.generation = 0
        # Every non-dominated point of every generation, and its objectives.
        self.archive_genes: Floats = np.empty((0, len(genes.whole)))
        self.archive_objectives: Floats = np.empty((0, algorithm.problem.n_obj))

    @classmethod
    def mo_optim(
        cls,
        genes: Genes,
        breeding: Breeding,
        objective_count: int,
        random: np.random.Generator,
        patience: int | None = STILL_GENERATIONS,
    ) -> Self:
        """El-Ghandour's: fitness 1/rank, a roulette wheel, uniform crossover, and the best parents kept."""
        algorithm = GeneticAlgorithm(
            crossover=_UniformOrFitter(breeding.crossover),
            survival=_Replacement(),
            advance_after_initial_infill=True,
            **_shared(genes, breeding, random),
        )
        algorithm.setup(Problem(n_var=len(genes.whole), n_obj=objective_count))
        return cls(algorithm, genes, breeding, patience)

    @classmethod
    def nsga2(
        cls, genes: Genes, breeding: Breeding, objective_count: int, random: np.random.Generator
    ) -> Self:
        """Jin and Wu's: NSGA-II with a roulette wheel and one-point crossover, for every generation."""
        # A single gene has no point to cut at.
        chance = breeding.crossover if len(genes.whole) > 1 else 0.0
        algorithm = NSGA2(crossover=SinglePointCrossover(prob=chance), **_shared(genes, breeding, random))
        algorithm.setup(Problem(n_var=len(genes.whole), n_obj=objective_count))
        return cls(algorithm, genes, breeding, None)

    @property
    def done(self) -> bool:
        return self.generation >= self._breeding.generations or self._still == self._patience

    def ask(self) -> Floats:
        """The next generation: a row of genes for each member."""
        self._asked = self._algorithm.ask()
        return np.array([member.X for member in self._asked], dtype=float)

    def tell(self, objectives: Floats, genes: Floats | None = None) -> None:
        """`genes` replace those that were asked, where a repair or a local search has changed them."""
        for n, member in enumerate(self._asked):
            member.F = objectives[n]
            member.X = member.X if genes is None else genes[n]
        self._archive(np.array([member.X for member in self._asked]), objectives)
        self._algorithm.tell(infills=self._asked)
        self.generation += 1

    def _archive(self, genes: Floats, objectives: Floats) -> None:
        before = self.archive_objectives
        genes, objectives = np.vstack([self.archive_genes, genes]), np.vstack([before, objectives])
        kept = non_dominated(objectives)
        self.archive_genes, self.archive_objectives = genes[kept], objectives[kept]
        if len(before) and self._patience:
            extent = np.maximum(np.ptp(objectives[kept], axis=0), 1e-9)
            moved = cdist(objectives[kept[kept >= len(before)]] / extent, before / extent).min(axis=1).sum()
            self._still = self._still + 1 if moved < _STILL_WITHIN else 0


def _shared(genes: Genes, breeding: Breeding, random: np.random.Generator) -> dict[str, Any]:
    return {
        "pop_size": breeding.population,
        "sampling": genes.draw(breeding.population, random),
        "selection": _Roulette(),
        "mutation": _Redraw(genes, breeding.mutation),
        "eliminate_duplicates": False,
        "termination": NoTermination(),
        "seed": int(random.integers(2**32)),
    }


def _ranks(members: Any) -> Ints:
    """Pareto ranks, from 0."""
    objectives = np.array([member.F for member in members])
    return np.asarray(NonDominatedSorting().do(objectives, return_rank=True)[1])


class _Roulette(Selection):  # type: ignore[misc]
    """Picks by fitness 1/rank, and puts the fitter of each pair first."""

    def _do(self, _: Any, members: Any, count: int, parents: int, *, random_state: Any, **__: Any) -> Ints:
        fitness = 1 / (1 + _ranks(members))
        picked = random_state.choice(len(members), (count, parents), p=fitness / fitness.sum())
        return np.take_along_axis(picked, np.argsort(-fitness[picked], axis=1, kind="stable"), axis=1)


class _UniformOrFitter(Crossover):  # type: ignore[misc]
    """One child of each pair: a uniform cross, or else the fitter parent."""

    def __init__(self, chance: float) -> None:
        super().__init__(n_parents=2, n_offsprings=1, prob=1.0)
        self._chance = chance

    def _do(self, _: Any, parents: Floats, *, random_state: Any, **__: Any) -> Floats:
        fitter, other = parents
        crossed = random_state.random((len(fitter), 1)) < self._chance
        return np.asarray(np.where(crossed & (random_state.random(fitter.shape) < 0.5), other, fitter)[None])


class _Redraw(Mutation):  # type: ignore[misc]
    def __init__(self, genes: Genes, chance: float) -> None:
        super().__init__()
        self._genes, self._chance = genes, chance

    def _do(self, _: Any, members: Floats, *, random_state: Any, **__: Any) -> Floats:
        redrawn = random_state.random(members.shape) < self._chance
        return np.where(redrawn, self._genes.draw(len(members), random_state), members)


class _Replacement(Survival):  # type: ignore[misc]
    """The children go on, but the weakest give way to fitter parents that have no twin among them."""

    def __init__(self) -> None:
        super().__init__(filter_infeasible=False)

    def _do(self, _: Any, members: Any, *, n_survive: int, **__: Any) -> Population:
        # Children stand after their parents, so they win ties.
        latest_first = members[::-1]
        seen: dict[bytes, int] = {}
        twin = np.array(
            [seen.setdefault(member.X.tobytes(), n) != n for n, member in enumerate(latest_first)]
        )
        return latest_first[np.lexsort((_ranks(latest_first), twin))[:n_survive]]
