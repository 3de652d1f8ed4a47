"""Mends a schedule in which a pump stops just as its twin starts."""

from collections.abc import Iterable, Sequence
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from ..limits.switching import NO_MARKS, RUNNING, switching_faults
from ..numerics.arrays import Bools, Floats, Ints
from .problem import Problem


def without_swaps(
    problem: Problem, on: Bools, twins: Iterable[Sequence[int]], rules: Ints, must: Bools, may: Bools
) -> Bools:
    """From each swap on, the two exchange duties, where that saves a start's cost and breaks no more rules.

    `on`, `must` and `may` are [step, pump]. Annealing seldom draws just the exchange that undoes a swap.
    """
    on, edges_s = on.copy(), problem.horizon.edges_s

    def burden(schedule: Bools, pair: list[int]) -> tuple[int, float]:
        rows: NDArray[np.int8] = np.ascontiguousarray(schedule.T, dtype=np.int8)
        faults = sum(switching_faults(rows[pump], rules[pump], edges_s, NO_MARKS) for pump in pair)
        values: Floats = schedule.astype(np.float64)
        return faults, float(problem.start_costs @ problem.starts(values))

    pairs = [list(pair) for members in twins for pair in permutations(members, 2)]
    for step in range(len(on) if problem.start_costs.any() else 0):
        before = on[step - 1] if step or problem.horizon.repeats else rules[: on.shape[1], RUNNING] == 1
        for stops, starts in pairs:
            if not (before[stops] > on[step, stops] and before[starts] < on[step, starts]):
                continue
            pair = [stops, starts]
            agreeing = step + np.flatnonzero(on[step:, stops] == on[step:, starts])
            for end in (len(on), *agreeing[:1]):
                tried = on.copy()
                tried[step:end, pair] = on[step:end, pair[::-1]]
                ordered = np.where(tried, ~may, must) & (tried != on)
                if not ordered.any() and burden(tried, pair) < burden(on, pair):
                    on = tried
                    break
    return on
