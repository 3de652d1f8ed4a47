"""Forward search through the day on real EPANET steps, for networks with few ways to run their pumps.

Every kept state is tried under every mix. States with like levels and like switching histories compete, and
the cheapest survive, after allowing for the water that they hold.
"""

from dataclasses import dataclass, fields
from itertools import product
from math import prod

import numpy as np

from ...limits.switching import MAX_STARTS, UNLIMITED, switching_faults
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.compiled import compiled_bare
from ..problem import Evaluation, Problem
from .descent import Units
from .layout import HELD, LEAST, MOST, Rows
from .outputs import Outputs
from .search_arrays import SearchArrays
from .switches import Switches
from .water_value import WaterValue

_FINALISTS, _FINEST_GRID = 4, 10
# A state this share of a usual day's cost behind the best is given up.
_HOPELESS = 0.1
_MOST_ROWS, _MOST_TANKS, _MOST_NODE_SOLUTIONS_PER_STATE = 6, 3, 30_000
_NODE_SOLUTIONS_PER_UNIT = 120_000


@dataclass(frozen=True)
class Pace:
    # How many states are kept, and how far from the given schedule, as a share of each tank's range.
    width: int
    reach: float
    # What a start in hand is worth, as a share of a usual day's cost.
    start_price: float
    # How much a low cost counts against a spread of levels.
    greed: float


@dataclass(frozen=True, eq=False)
class States:
    levels_m: Floats
    cost: Floats
    # Each state's rows so far, with their last values carried on to the horizon.
    rows: Rows
    starts: Ints
    changed: Bools
    # States with the same twin had the same mixes in every step.
    twin: Ints

    def chosen(self, index: Ints) -> "States":
        return States(*(getattr(self, column.name)[index] for column in fields(self)))


@compiled_bare
def mark_allowed(rows: Rows, step: int, rules: Ints, edges_s: Ints, scratch: Rows, allowed: Bools) -> None:
    """Whether each state's pumps could be off, and could be on, from this step to the horizon."""
    for state in range(len(rows)):
        for pump in range(len(rules)):
            for value in range(2):
                if step == 0 or rows[state, pump, step] != value:
                    for at in range(len(scratch)):
                        scratch[at] = rows[state, pump, at] if at < step else value
                    allowed[state, pump, value] = (
                        switching_faults(scratch, rules[pump], edges_s, rules[:0]) == 0
                    )


def beam_suits(problem: Problem, switches: Switches) -> bool:
    """It needs few mixes, few tanks, a small network, and no limit or charge on the day as a whole."""
    mixes = prod(len(group.options) for group in switches.groups)
    network = problem.site_model.network
    solves = problem.horizon.length_s / min(
        network.timing.hydraulic_step_s, problem.site_model.site.planning.step_s
    )
    return (
        switches.row_count == len(switches.columns) <= _MOST_ROWS
        and len(network.tanks) <= _MOST_TANKS
        and mixes * solves * len(network.node_ids) <= _MOST_NODE_SOLUTIONS_PER_STATE
        and not problem.costs.price_per_kw
        and all(limit.scope != "day" for limit in problem.limits)
    )


class Beam:
    def __init__(self, outputs: Outputs, switches: Switches, arrays: SearchArrays) -> None:
        self._problem, self._switches, self._arrays = outputs.problem, switches, arrays
        self._network = outputs.network
        self._range_m = np.array([tank.range_m + 1e-9 for tank in self._network.tanks])
        patterns = np.array(list(product((0, 1), repeat=switches.row_count)), dtype=np.int8).T
        options = switches.options_of(patterns)
        valid = (options >= switches.first_option[:-1, None]).all(axis=0)
        self._patterns = patterns.T[valid]
        _, first, mix = np.unique(options[:, valid], axis=1, return_index=True, return_inverse=True)
        self._mix, self.mixes = mix.ravel(), self._patterns[first].T
        self._kind = np.unique(arrays.rows[["group", "stride"]], return_inverse=True)[1]
        self._limited = np.zeros(switches.row_count, dtype=bool)
        self._limited[: switches.pump_count] = arrays.rules[: switches.pump_count, MAX_STARTS] < UNLIMITED

    def sweep(self, value: WaterValue, around: Evaluation, pace: Pace, random: np.random.Generator) -> Units:
        """The best schedule found, or `around` if none keeps the limits."""
        trace, count = around.run.trace, self._switches.row_count
        steps = len(around.values)
        states = States(
            levels_m=trace.level_m[:1],
            cost=np.zeros(1),
            rows=np.zeros((1, count, steps), np.int8),
            starts=np.zeros((1, count), np.int64),
            changed=np.zeros(1, bool),
            twin=np.zeros(1, np.int64),
        )
        work = 0
        for step in range(steps):
            parent, pattern = self._branches(states, step)
            states, solved = self._advanced(states, parent, pattern, step, around.values[step])
            near = (np.abs(states.levels_m - trace.end_level_m[step]) <= pace.reach * self._range_m).all(
                axis=1
            )
            states = states.chosen(np.flatnonzero(near & np.isfinite(states.cost)))
            if not len(states.cost):
                return around
            if step < steps - 1:
                total = (states.cost + value.to_go(step, states.levels_m)) / value.usual_cost
                states = states.chosen(self._survivors(states, total, step, pace, random))
            if (work := work + solved * (len(self._network.node_ids) + 20)) > _NODE_SOLUTIONS_PER_UNIT:
                work = 0
                yield None
        cheapest = np.lexsort((states.starts.sum(axis=1), states.cost))
        firsts = cheapest[np.sort(np.unique(states.twin[cheapest], return_index=True)[1])]
        finalists = (
            self._switches.values_of(rows, around.values) for rows in states.rows[firsts[:_FINALISTS]]
        )
        return min(map(self._problem.evaluate, finalists), key=lambda evaluation: evaluation.rank)

    def _branches(self, states: States, step: int) -> tuple[Ints, Ints]:
        """Each state and pattern that may follow it."""
        schedules, patterns, pumps = self._arrays.schedules, self._patterns, self._switches.pump_count
        allowed = np.ones((len(states.cost), len(self._kind), 2), dtype=bool)
        scratch = np.empty(schedules.shape[2], np.int8)
        mark_allowed(
            states.rows, step, self._arrays.rules[:pumps], self._problem.horizon.edges_s, scratch, allowed
        )
        allowed &= (schedules[LEAST, :, step, None] <= (0, 1)) & (schedules[MOST, :, step, None] >= (0, 1))
        may_follow = allowed[:, np.arange(len(self._kind)), patterns].all(axis=2)
        if step and np.array_equal(
            schedules[[LEAST, MOST, HELD], :, step], schedules[[LEAST, MOST, HELD], :, step - 1]
        ):
            # Stopping one pump to start its like spends a start for nothing.
            change, kinds = (
                patterns - states.rows[:, None, :, step],
                np.eye(self._kind.max() + 1, dtype=bool)[self._kind],
            )
            may_follow &= ~((change > 0) @ kinds & (change < 0) @ kinds).any(axis=2)
        parent, pattern = np.nonzero(may_follow)
        return parent, pattern

    def _advanced(
        self, states: States, parent: Ints, pattern: Ints, step: int, like: Floats
    ) -> tuple[States, int]:
        """The branches a step later, at infinite cost if they break a limit; and how many were solved."""
        problem, on = self._problem, self._patterns[pattern]
        case = self._mix[pattern] * (states.twin.max() + 1) + states.twin[parent]
        _, first, twin = np.unique(case, return_index=True, return_inverse=True)
        if not len(first):
            return states.chosen(parent), 0
        values = self._switches.values_of(on[first].T, np.tile(like, (len(first), 1)))
        run = problem.try_steps(np.full(len(first), step), states.levels_m[parent[first]], values)
        cost = problem.costs.by_case(run.trace)
        for limit in problem.limits:
            if limit.scope in ("instant", "level"):
                cost[~(limit.slack(run) >= 0).all(axis=1)] = np.inf
        held = self._arrays.schedules[HELD, :, step]
        changed = states.changed[parent] | ((held >= 0) & (on != held)).any(axis=1)
        cost = states.cost[parent] + cost[twin] + problem.change_cost * (changed & ~states.changed[parent])
        rows = states.rows[parent]
        starts = states.starts[parent] + (on > rows[:, :, step]) * (step > 0 or not problem.horizon.repeats)
        rows[:, :, step:] = on[:, :, None]
        return States(run.trace.end_level_m[twin], cost, rows, starts, changed, twin), len(first)

    def _survivors(
        self, states: States, total: Floats, step: int, pace: Pace, random: np.random.Generator
    ) -> Ints:
        """`total` is each state's cost so far and to go, as a share of a usual day's."""
        on = states.rows[:, :, step] * self._limited
        first = states.rows[:, :, 0] * self._limited * self._problem.horizon.repeats
        owed = states.starts * self._limited + (first > on)
        score = total + (pace.start_price * owed + 1e-7 * (owed + on) ** 2 - 1e-8 * first * on).sum(axis=1)
        order = np.argsort(score, kind="stable")
        order = order[score[order] <= score[order[0]] + _HOPELESS]
        if len(order) <= pace.width:
            return np.asarray(order)
        history = (2 * len(self._kind) * owed + on) @ random.integers(2**40, size=len(self._kind))[self._kind]
        halvings = _coarsest_win(states.levels_m[order] / self._range_m, history[order], random)
        return np.asarray(
            order[np.argsort(halvings + pace.greed * score[order], kind="stable")[: pace.width]]
        )


def _coarsest_win(share: Floats, history: Ints, random: np.random.Generator) -> Floats:
    """For states in order of cost: how often a grid of levels must be halved for each to lead its cell."""
    spread = np.ptp(share, axis=0).max() + 1e-9
    mixer, shift = random.integers(2**40, size=share.shape[1]), random.random(share.shape[1])
    halvings = np.full(len(share), 4.0 * _FINEST_GRID)
    for fineness in reversed(range(_FINEST_GRID)):
        cell = (share / spread * 2**fineness + shift).astype(np.int64) @ mixer
        halvings[np.unique(cell + history, return_index=True)[1]] = fineness
    return halvings
