"""Beam search through the day on real EPANET steps, for networks with few ways to run their pumps.

It is forward dynamic programming with a limited number of states. In each step every state is tried under
every pattern of pumps and gates that the switching rules allow, and those that break a limit are dropped. The
rest are scored, as a share of a usual day's cost C:

    score = (cost so far + V_t(levels)) / C + start_price · starts used

where the cost includes that of starts, and V_t is the cost to go of water_value.py. The lowest scores alone
would crowd round one set of levels. So each state also gets n, how often a grid of levels must be halved for
it to be the best in its cell among those with its switching history, and the `width` states with the least
n + score_weight · score survive.
"""

from dataclasses import dataclass, fields
from itertools import product
from math import prod

import numpy as np

from ...limits.switching import MAX_STARTS, RUNNING, UNKNOWN, UNLIMITED, switching_faults
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.compiled import compiled_bare
from ..problem import Evaluation, Problem, best_of
from .descent import Units
from .layout import Rows, SearchArrays
from .outputs import Outputs
from .switches import Switches
from .water_value import WaterValue

# How many of the cheapest schedules are run from end to end. More guard against a failure there, at a run
# each.
_FINALISTS = 4
# The most halvings of the grid of levels. More tell closer states apart, at a sort each.
_FINEST_GRID = 10
# What a state that leads no cell counts as. More puts near copies further behind dear but distinct states.
_NEVER_LEADS = 4.0 * _FINEST_GRID
# A state this share of a usual day's cost behind the best is given up. More forgives a poor cost to go.
_HOPELESS = 0.1
# Beyond these sizes, a beam that fits the budget is too narrow to beat annealing.
_MOST_ROWS, _MOST_TANKS, _MOST_NODE_SOLUTIONS_PER_STATE = 6, 3, 30_000
# The size of a unit of work, and a solve's fixed cost counted in nodes. More looks at the budget less often.
_NODE_SOLUTIONS_PER_UNIT, _SOLVE_OVERHEAD_NODES = 120_000, 20
# Too small to outweigh a cost. Ties go to starts spread among the pumps, and then to a repeatable day that
# runs the pumps it began with.
_UNEVEN_STARTS, _AS_AT_FIRST = 1e-7, 1e-8
# Histories and cells are hashed with random factors below this: large enough that they seldom collide.
_HASH_RANGE = 2**40
# Only keeps a divisor above zero.
_TINY = 1e-9


@dataclass(frozen=True)
class BeamSettings:
    # How many states survive each step.
    width: int
    # How far they may be from the given schedule's levels, as a share of each tank's range.
    corridor: float
    # What a start in hand is worth, as a share of a usual day's cost.
    start_price: float
    # How much a low cost counts against a spread of levels.
    score_weight: float


@dataclass(frozen=True, eq=False)
class States:
    levels_m: Floats
    cost: Floats
    # Each state's rows so far, with their last values carried on to the horizon.
    rows: Rows
    starts: Ints
    # For each row: whether a held step differs from the last plan.
    changed: Bools
    # Equal for states that had the same mixes in every step. They have the same levels, and share a solve.
    mix_history: Ints

    def chosen(self, index: Ints) -> "States":
        return States(*(getattr(self, column.name)[index] for column in fields(self)))


@compiled_bare
def mark_allowed(rows: Rows, step: int, rules: Ints, edges_s: Ints, scratch: Rows, allowed: Bools) -> None:
    """Whether each state's pumps could be off, and could be on, from this step to the horizon.

    `allowed` is [state, pump, value].
    """
    no_marks = rules[:0]
    for state in range(len(rows)):
        for pump in range(len(rules)):
            for value in range(2):
                if step == 0 or rows[state, pump, step] != value:
                    for at in range(len(scratch)):
                        scratch[at] = rows[state, pump, at] if at < step else value
                    allowed[state, pump, value] = (
                        switching_faults(scratch, rules[pump], edges_s, no_marks) == 0
                    )


def load_beam() -> None:
    """Calls its compiled part for no states, on arrays of the right types."""
    rows, rules = np.zeros((0, 1, 1), np.int8), np.zeros((1, 1), np.int64)
    mark_allowed(rows, 0, rules, rules[0], np.zeros(1, np.int8), np.zeros((0, 1, 2), bool))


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
        self._range_m = np.array([tank.range_m + _TINY for tank in self._network.tanks])
        patterns = np.array(list(product((0, 1), repeat=switches.row_count)), dtype=np.int8).T
        options = switches.options_of(patterns)
        valid = (options >= switches.first_option[:-1, None]).all(axis=0)
        self._patterns = patterns.T[valid]
        _, first, mix = np.unique(options[:, valid], axis=1, return_index=True, return_inverse=True)
        self._mix, self.mixes = mix.ravel(), self._patterns[first].T
        # The same number for rows that are interchangeable.
        self._alike = np.unique(arrays.rows[["group", "stride"]], return_inverse=True)[1]
        self._limited = np.zeros(switches.row_count, dtype=bool)
        self._limited[: switches.pump_count] = arrays.rules[: switches.pump_count, MAX_STARTS] < UNLIMITED
        # The node solutions of each sweep that has reached the horizon.
        self.work: list[int] = []
        self._start_costs = np.zeros(switches.row_count)
        self._start_costs[: switches.pump_count] = self._problem.start_costs

    def sweep(
        self, value: WaterValue, around: Evaluation, settings: BeamSettings, random: np.random.Generator
    ) -> Units:
        """The best schedule found, or `around` if none keeps the limits."""
        trace, count = around.run.trace, self._switches.row_count
        steps = len(around.values)
        states = States(
            levels_m=trace.level_m[:1],
            cost=np.zeros(1),
            rows=np.zeros((1, count, steps), np.int8),
            starts=np.zeros((1, count), np.int64),
            changed=np.zeros((1, count), bool),
            mix_history=np.zeros(1, np.int64),
        )
        work = 0
        for step in range(steps):
            parent, pattern = self._branches(states, step)
            states, solved = self._advanced(states, parent, pattern, step, around.values[step])
            near = (
                np.abs(states.levels_m - trace.end_level_m[step]) <= settings.corridor * self._range_m
            ).all(axis=1)
            states = states.chosen(np.flatnonzero(near & np.isfinite(states.cost)))
            if not len(states.cost):
                return around
            if step < steps - 1:
                total = (states.cost + value.to_go(step, states.levels_m)) / value.usual_cost
                states = states.chosen(self._survivors(states, total, step, settings, random))
            before, work = work, work + solved * (len(self._network.node_ids) + _SOLVE_OVERHEAD_NODES)
            if work // _NODE_SOLUTIONS_PER_UNIT > before // _NODE_SOLUTIONS_PER_UNIT:
                yield None
        self.work.append(work)
        cheapest = np.lexsort((states.starts.sum(axis=1), states.cost))
        firsts = cheapest[np.sort(np.unique(states.mix_history[cheapest], return_index=True)[1])]
        finalists = (
            self._switches.values_of(rows, around.values) for rows in states.rows[firsts[:_FINALISTS]]
        )
        return best_of(map(self._problem.evaluate, finalists))

    def _branches(self, states: States, step: int) -> tuple[Ints, Ints]:
        """Each state and pattern that may follow it."""
        schedules, patterns, pumps = self._arrays.schedules, self._patterns, self._switches.pump_count
        allowed = np.ones((len(states.cost), len(self._alike), 2), dtype=bool)
        scratch = np.empty(schedules.current.shape[1], np.int8)
        mark_allowed(
            states.rows, step, self._arrays.rules[:pumps], self._problem.horizon.edges_s, scratch, allowed
        )
        allowed &= (schedules.lowest[:, step, None] <= (0, 1)) & (schedules.highest[:, step, None] >= (0, 1))
        may_follow = allowed[:, np.arange(len(self._alike)), patterns].all(axis=2)
        given = (schedules.lowest, schedules.highest, schedules.held)
        if step and all(np.array_equal(rows[:, step], rows[:, step - 1]) for rows in given):
            # Stopping one pump to start its like spends a start for nothing.
            change, kinds = (
                patterns - states.rows[:, None, :, step],
                np.eye(self._alike.max() + 1, dtype=bool)[self._alike],
            )
            may_follow &= ~((change > 0) @ kinds & (change < 0) @ kinds).any(axis=2)
        parent, pattern = np.nonzero(may_follow)
        return parent, pattern

    def _advanced(
        self, states: States, parent: Ints, pattern: Ints, step: int, like: Floats
    ) -> tuple[States, int]:
        """The branches a step later, at infinite cost if they break a limit; and how many were solved."""
        problem, on = self._problem, self._patterns[pattern]
        case = self._mix[pattern] * (states.mix_history.max() + 1) + states.mix_history[parent]
        _, first, mix_history = np.unique(case, return_index=True, return_inverse=True)
        if not len(first):
            return states.chosen(parent), 0
        values = self._switches.values_of(on[first].T, np.tile(like, (len(first), 1)))
        run = problem.try_steps(np.full(len(first), step), states.levels_m[parent[first]], values)
        cost = problem.costs.by_case(run.trace)
        for limit in problem.limits:
            if limit.scope in ("instant", "level"):
                cost[~(limit.slack(run) >= 0).all(axis=1)] = np.inf
        held = self._arrays.schedules.held[:, step]
        before = states.changed[parent]
        changed = before | ((held >= 0) & (on != held))
        cost = (
            states.cost[parent] + cost[mix_history] + (changed & ~before) @ self._arrays.rows["change_cost"]
        )
        cost += problem.change_cost * (changed.any(axis=1) & ~before.any(axis=1))
        rows = states.rows[parent]
        running = self._arrays.rules[:, RUNNING]
        started = on > rows[:, :, step] if step else (on > running) & (running != UNKNOWN)
        starts = states.starts[parent] + started
        rows[:, :, step:] = on[:, :, None]
        if problem.horizon.repeats and step == rows.shape[2] - 1:
            cost += (rows[:, :, 0] > on) @ self._start_costs
        cost += started @ self._start_costs
        return States(run.trace.end_level_m[mix_history], cost, rows, starts, changed, mix_history), len(
            first
        )

    def _survivors(
        self, states: States, total: Floats, step: int, settings: BeamSettings, random: np.random.Generator
    ) -> Ints:
        """`total` is each state's cost so far and to go, as a share of a usual day's."""
        on = states.rows[:, :, step] * self._limited
        first = states.rows[:, :, 0] * self._limited * self._problem.horizon.repeats
        starts_used = states.starts * self._limited + (first > on)
        for_starts = (
            settings.start_price * starts_used
            + _UNEVEN_STARTS * (starts_used + on) ** 2
            - _AS_AT_FIRST * first * on
        )
        score = total + for_starts.sum(axis=1)
        order = np.argsort(score, kind="stable")
        order = order[score[order] <= score[order[0]] + _HOPELESS]
        if len(order) <= settings.width:
            return np.asarray(order)
        # Like pumps share a factor, so that it does not matter which of them made the starts.
        factors = random.integers(_HASH_RANGE, size=len(self._alike))[self._alike]
        running = states.rows[:, :, step] * (self._limited | (self._start_costs > 0))
        history = (2 * len(self._alike) * starts_used + running) @ factors
        halvings = _halvings_to_lead(states.levels_m[order] / self._range_m, history[order], random)
        return np.asarray(
            order[
                np.argsort(halvings + settings.score_weight * score[order], kind="stable")[: settings.width]
            ]
        )


def _halvings_to_lead(share: Floats, history: Ints, random: np.random.Generator) -> Floats:
    """For states in order of cost: how often a grid of levels must be halved for each to lead its cell."""
    spread = np.ptp(share, axis=0).max() + _TINY
    factors, shift = random.integers(_HASH_RANGE, size=share.shape[1]), random.random(share.shape[1])
    halvings = np.full(len(share), _NEVER_LEADS)
    for fineness in reversed(range(_FINEST_GRID)):
        cell = (share / spread * 2**fineness + shift).astype(np.int64) @ factors
        halvings[np.unique(cell + history, return_index=True)[1]] = fineness
    return halvings
