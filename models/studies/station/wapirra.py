"""WAPIRRA (Moradi-Jalal and Karney): a genetic search over sets, and for each set another over its flows.

Both lower the annual cost in `problem.py`. Running pumps of one type share a load x from 0 to 1, giving

    Q = Q_least + x · (Q_most − Q_least)        (m³/s)

The periods do not affect one another once the set is chosen, so each has a population of its own.
"""

from functools import partial

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...numerics.genetic import Breeding, Evolution, Genes
from ..jobs import Jobs
from .problem import ROUNDING_M3S, Design, StationProblem, ranked

# Our settings for the two searches, and the generations without change that end the outer one. Larger
# populations and more generations come closer to the optimum, in proportionately more time.
_SETS = Breeding(population=40, generations=60, crossover=0.7, mutation=0.2)
_STILL_GENERATIONS = 15
_FLOWS = Breeding(population=30, generations=80, crossover=0.7, mutation=0.15)
# Worse than any set or rule that meets the demand. The shortfall is added, which leads the search to one.
_UNMET = 1e12
# The spread of a mutation in load. More explores further, and settles less finely.
_LOAD_CREEP = 0.04
# The last axis of the genes: how many of a type run, and at what share of their range.
_RUNNING, _LOAD = 0, 1


def best_designs(problem: StationProblem, jobs: Jobs, seed: int) -> list[Design]:
    most, random = problem.most, np.random.default_rng(seed)
    genes = Genes(np.zeros(len(most)), most.astype(float), np.ones(len(most), dtype=bool))
    evolution = Evolution.mo_optim(genes, _SETS, 1, random, _STILL_GENERATIONS)
    costs: dict[tuple[int, ...], float] = {}
    best: list[Design] = []
    jobs.stage("Breeding sets", _SETS.generations)
    while not evolution.done:
        sets = _within(evolution.ask().astype(np.int64), problem.brief.max_pumps, random)
        new = [s for s in np.unique(sets[problem.large_enough(sets)], axis=0) if tuple(s) not in costs]
        designs = jobs.map(partial(bred_rule, problem, seed), new)
        costs |= {tuple(s): d.annual_cost if d else _UNMET for s, d in zip(new, designs, strict=True)}
        best = ranked([*best, *filter(None, designs)])
        short = 2 - problem.firm_capacity_m3s(sets) / max(problem.demand_m3s.max(), ROUNDING_M3S)
        scores = [costs.get(tuple(s), _UNMET * by) for s, by in zip(sets, short, strict=True)]
        evolution.tell(np.array(scores)[:, None], sets.astype(float))
        jobs.advance()
    return best


def _within(sets: Ints, total: int, random: np.random.Generator) -> Ints:
    """Leaves out pumps at random from each set that has too many."""
    return np.array([random.multivariate_hypergeometric(s, min(s.sum(), total)) for s in sets])


def bred_rule(problem: StationProblem, seed: int, counts: Ints) -> Design | None:
    """Genes, for each type in each period: how many run, and at what share of their range."""
    random = np.random.default_rng([seed, *counts.tolist()])
    usable = counts * [bool(curve.stretches) for curve in problem.curves]
    demand_m3s, of_period = np.unique(problem.demand_m3s, return_inverse=True)
    shape = (_FLOWS.population, len(demand_m3s), len(counts))
    genes = np.stack([random.integers(usable + 1, size=shape), random.random(shape)], axis=-1)
    genes[0, ..., _RUNNING] = usable
    flow_m3s, power_kw = _expressed(problem, genes, demand_m3s)
    for _ in range(_FLOWS.generations):
        children = _children(genes, power_kw, usable, random)
        child_m3s, child_kw = _expressed(problem, children, demand_m3s)
        # A child takes only its own parent's place, so that unlike subsets live side by side.
        no_worse = child_kw <= power_kw
        genes[no_worse], flow_m3s[no_worse], power_kw[no_worse] = (
            children[no_worse],
            child_m3s[no_worse],
            child_kw[no_worse],
        )
    best = power_kw.argmin(axis=0)[of_period], of_period
    if (power_kw[best] >= _UNMET).any():
        return None
    kind = np.repeat(np.arange(len(counts)), counts)
    runs = np.arange(len(kind)) - np.searchsorted(kind, kind) < genes[best][:, kind, _RUNNING]
    return problem.design(counts, flow_m3s[best][:, kind] * runs)


def _children(genes: Floats, power_kw: Floats, counts: Ints, random: np.random.Generator) -> Floats:
    """Each member is crossed with the winner of a tournament, and mutated."""
    shape, periods = genes.shape[:-1], np.arange(genes.shape[1])
    one, other = random.integers(len(genes), size=(2, *power_kw.shape))
    mates = genes[np.where(power_kw[one, periods] < power_kw[other, periods], one, other), periods]
    crossed = (random.random((*power_kw.shape, 1)) < _FLOWS.crossover) & (random.random(shape) < 0.5)
    children = np.where(crossed[..., None], mates, genes)
    redrawn = random.random(shape) < _FLOWS.mutation
    children[..., _RUNNING] = np.where(
        redrawn, random.integers(counts + 1, size=shape), children[..., _RUNNING]
    )
    creep = random.normal(0, _LOAD_CREEP, shape) * random.random((*power_kw.shape, 1)) ** 2
    children[..., _LOAD] = np.clip(children[..., _LOAD] + creep, 0, 1)
    return children


def _expressed(problem: StationProblem, genes: Floats, demand_m3s: Floats) -> tuple[Floats, Floats]:
    """Flows and power. Loads are moved alike towards an end of their range, until they meet the demand."""
    low_m3s = np.array([curve.stretches[0].low_m3s if curve.stretches else 0.0 for curve in problem.curves])
    span_m3s = np.array([curve.capacity_m3s for curve in problem.curves]) - low_m3s
    running, load = genes[..., _RUNNING], genes[..., _LOAD]
    short_m3s = demand_m3s - (running * (low_m3s + load * span_m3s)).sum(axis=-1)
    to_end = (short_m3s > 0)[..., None] - load
    to_end_m3s = np.abs((running * to_end * span_m3s).sum(axis=-1))
    load += to_end * np.minimum(np.abs(short_m3s) / np.maximum(to_end_m3s, 1e-300), 1)[..., None]
    flow_m3s = low_m3s + load * span_m3s
    power_kw = sum(running[..., n] * c.power_kw(flow_m3s[..., n]) for n, c in enumerate(problem.curves))
    unmet_m3s = np.abs(short_m3s) - to_end_m3s
    return flow_m3s, np.where(unmet_m3s > ROUNDING_M3S, _UNMET * (1 + unmet_m3s), power_kw)
