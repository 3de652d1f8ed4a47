"""El-Ghandour's (2020) multi-objective memetic algorithm: least leakage against the number of valves.

A chromosome has a meme m for each candidate pipe. The pipe has a valve if m < 1, which is then θ = 100 m² per
cent open, with the loss coefficient of a TCV at θ (`kinds.py`). The objectives are the number of valves and
the mean over the key periods of the score in `steady_state.py`. The encoding is ours.
"""

from functools import partial

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...numerics.genetic import Breeding, Evolution, Genes
from ..jobs import Jobs
from .beam import Proposal
from .hydraulics import ValvePlace
from .kinds import loss_range, tcv_loss
from .steady_state import SteadyState, ValveStates
from .study import OpenStudy, Study

PAPER = Breeding(population=300, generations=2_000, crossover=0.7, mutation=0.08)
# Swaps tried on each child, as in the paper; and generations without change that end the search, which is
# our rule. More of either is surer, and slower.
_SWAPS, _STILL_GENERATIONS = 10, 300
# Fixed, so that a seed gives the same front whatever the number of workers.
_CHILDREN_PER_JOB = 75
# Valves that can close do so below this opening.
_CLOSED_PERCENT = 1.0
# Added to the score of PRVs that EPANET would refuse: more than any shortfall.
_MISPLACED = 1e3


def proposals(open_study: OpenStudy, jobs: Jobs, breeding: Breeding, seed: int) -> list[list[Proposal]]:
    study, random = open_study(), np.random.default_rng(seed)
    size = len(study.candidates)
    # A meme below 1 is a valve. This range gives a random chromosome half the most valves allowed.
    highest = max(2 * size / study.question.max_valves, 2.0)
    genes = Genes(np.zeros(size), np.full(size, highest), np.zeros(size, dtype=bool))
    evolution = Evolution.mo_optim(genes, breeding, 2, random, _STILL_GENERATIONS)
    jobs.stage("Breeding layouts", breeding.generations)
    while not evolution.done:
        children = evolution.ask()
        surplus = np.argsort(np.argsort(children, axis=1), axis=1) >= study.question.max_valves
        parts = np.array_split(np.where(surplus, highest, children), -(-len(children) // _CHILDREN_PER_JOB))
        bettered = jobs.map(
            partial(_swapped, open_study), list(zip(parts, random.spawn(len(parts)), strict=True))
        )
        memes, scores = map(np.concatenate, zip(*bettered, strict=True))
        evolution.tell(np.column_stack([scores, (memes < 1).sum(axis=1)]), memes)
        jobs.advance()
    return [[_proposal(study, memes)] for memes in evolution.archive_genes if (memes < 1).any()]


def _swapped(open_study: OpenStudy, job: tuple[Floats, np.random.Generator]) -> tuple[Floats, Floats]:
    """The local search: a valve's meme changes places with another, and the swap stays if it helps."""
    study, (memes, random) = open_study(), job
    steady = SteadyState(study, 0) if study.steady else None
    scores, rows = _scores(study, steady, memes), np.flatnonzero((memes < 1).any(axis=1))
    each = np.arange(len(rows))
    for _ in range(_SWAPS if len(rows) else 0):
        tried = memes[rows]
        one = (random.random(tried.shape) + (tried < 1)).argmax(axis=1)
        other = random.integers(tried.shape[1], size=len(rows))
        tried[each, one], tried[each, other] = tried[each, other], tried[each, one]
        tried_scores = _scores(study, steady, tried)
        improved = tried_scores < scores[rows]
        memes[rows[improved]], scores[rows[improved]] = tried[improved], tried_scores[improved]
    return memes, scores


def _valves(study: Study, memes: Floats) -> tuple[Ints, Floats]:
    """Pipes and losses. Every kind is opened along the TCV's curve, most finely where it is nearly shut."""
    slots = np.argsort(memes, axis=1)[:, : study.question.max_valves]
    chosen = np.take_along_axis(memes, slots, axis=1)
    percent = 100 * np.minimum(chosen, 1) ** 2
    losses = tcv_loss(percent)
    if np.isinf(loss_range(study.kind)[1]):
        losses[percent < _CLOSED_PERCENT] = np.inf
    return study.candidates[slots], np.where(chosen < 1, losses, 0.0)


def _scores(study: Study, steady: SteadyState | None, memes: Floats) -> Floats:
    pipes, losses = _valves(study, memes)
    states = [(steady or SteadyState(study, period)).states(pipes, losses) for period in study.key_periods]
    scores = np.mean([state.score for state in states], axis=0)
    if study.kind == "prv":
        ends = _ends(states[0])
        outlets = np.where(losses > 0, study.network.link_ends[pipes, ends], -1 - np.arange(pipes.shape[1]))
        shared = (np.diff(np.sort(outlets, axis=1), axis=1) == 0).any(axis=1)
        scores += _MISPLACED * (shared | ((losses > 0) & ~study.may_stand[pipes, ends]).any(axis=1))
    return np.asarray(scores)


def _ends(states: ValveStates) -> Ints:
    return (states.loss_m > 0).astype(np.int64)


def _proposal(study: Study, memes: Floats) -> Proposal:
    pipes, losses = _valves(study, memes[None])
    pipes, losses = pipes[:, losses[0] > 0], losses[:, losses[0] > 0]
    states = [SteadyState(study, period).states(pipes, losses)[0] for period in study.key_periods]
    ends = np.where(study.may_stand[pipes[0], _ends(states[0])], _ends(states[0]), 1 - _ends(states[0]))
    return Proposal.of(tuple(map(ValvePlace, pipes[0].tolist(), ends.tolist())), states)
