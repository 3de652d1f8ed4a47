"""Forward search through the day on real EPANET steps, for networks with few ways to run their pumps.

Every kept state is tried under every mix. States with like levels and like switching histories compete, and
the cheapest survive, after allowing for the water that they hold.
"""

from dataclasses import dataclass, fields
from itertools import product
from math import prod

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...compiled import compiled_bare
from ...limits.switching import MAX_STARTS, UNLIMITED, switching_faults
from ..problem import Evaluation, Problem
from .board import Board
from .descent import Units
from .layout import HELD, LEAST, MOST, Rows
from .outputs import Outputs
from .switches import Switches
from .water_value import WaterValue

_FINALISTS = 4
# As shares of a usual day's cost: the worth of a start in hand, and how far behind a state is given up.
_START_PRICE, _HOPELESS = 0.002, 0.1
# In halvings of the grid.
_HISTORY_DEMERIT, _DEMERIT_PER_SHARE = 1.5, 70
_MOST_ROWS, _MOST_TANKS, _MOST_NODE_SOLUTIONS_PER_STATE = 6, 3, 30_000
_NODE_SOLUTIONS_PER_UNIT = 300_000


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
    network = problem.basis.network
    solves = problem.horizon.length_s / min(
        network.timing.hydraulic_step_s, problem.basis.site.planning.step_s
    )
    return (
        switches.row_count == len(switches.columns) <= _MOST_ROWS
        and len(network.tanks) <= _MOST_TANKS
        and mixes * solves * len(network.node_ids) <= _MOST_NODE_SOLUTIONS_PER_STATE
        and not problem.costs.price_per_kw
        and all(limit.scope != "day" for limit in problem.limits)
    )


class Beam:
    def __init__(self, outputs: Outputs, switches: Switches, board: Board) -> None:
        self._problem, self._switches, self._board = outputs.problem, switches, board
        self._network = outputs.network
        patterns = np.array(list(product((0, 1), repeat=switches.row_count)), dtype=np.int8).T
        options = switches.options_of(patterns)
        valid = (options >= switches.first_option[:-1, None]).all(axis=0)
        self._patterns = patterns.T[valid]
        _, first, mix = np.unique(options[:, valid], axis=1, return_index=True, return_inverse=True)
        self._mix, self.mixes = mix.ravel(), self._patterns[first].T
        self._kind = np.unique(board.rows[["group", "stride"]], return_inverse=True)[1]
        self._limited = np.zeros(switches.row_count, dtype=bool)
        self._limited[: switches.pump_count] = board.rules[: switches.pump_count, MAX_STARTS] < UNLIMITED

    def sweep(
        self, value: WaterValue, around: Evaluation, width: int, reach: float, random: np.random.Generator
    ) -> Units:
        """The best schedule found with `width` states, within `reach` of each tank's range from `around`."""
        trace, count = around.run.trace, self._switches.row_count
        steps, range_m = len(around.values), np.array([tank.range_m for tank in self._network.tanks])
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
            near = (np.abs(states.levels_m - trace.end_level_m[step]) <= reach * range_m).all(axis=1)
            states = states.chosen(np.flatnonzero(near & np.isfinite(states.cost)))
            if not len(states.cost):
                return around
            if step < steps - 1:
                states = states.chosen(
                    self._survivors(states, value, step, width, states.levels_m / range_m, random)
                )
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
        sheet, patterns, pumps = self._board.sheet, self._patterns, self._switches.pump_count
        allowed = np.ones((len(states.cost), len(self._kind), 2), dtype=bool)
        scratch = np.empty(sheet.shape[2], np.int8)
        mark_allowed(
            states.rows, step, self._board.rules[:pumps], self._problem.horizon.edges_s, scratch, allowed
        )
        allowed &= (sheet[LEAST, :, step, None] <= (0, 1)) & (sheet[MOST, :, step, None] >= (0, 1))
        may_follow = allowed[:, np.arange(len(self._kind)), patterns].all(axis=2)
        if step and np.array_equal(
            sheet[[LEAST, MOST, HELD], :, step], sheet[[LEAST, MOST, HELD], :, step - 1]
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
        held = self._board.sheet[HELD, :, step]
        changed = states.changed[parent] | ((held >= 0) & (on != held)).any(axis=1)
        cost = states.cost[parent] + cost[twin] + problem.change_cost * (changed & ~states.changed[parent])
        rows = states.rows[parent]
        starts = states.starts[parent] + (on > rows[:, :, step]) * (step > 0 or not problem.horizon.repeats)
        rows[:, :, step:] = on[:, :, None]
        return States(run.trace.end_level_m[twin], cost, rows, starts, changed, twin), len(first)

    def _survivors(
        self,
        states: States,
        value: WaterValue,
        step: int,
        width: int,
        share: Floats,
        random: np.random.Generator,
    ) -> Ints:
        """The best of each history in each cell of a grid of levels, made as fine as `width` allows."""
        on, first = states.rows[:, :, step], states.rows[:, :, 0] * self._problem.horizon.repeats
        owed = states.starts + (first > on)
        owed *= self._limited
        history = (2 * len(self._kind) * owed + on * self._limited) @ random.integers(
            2**40, size=len(self._kind)
        )[self._kind]
        usual = value.usual_cost
        score = states.cost + value.to_go(step, states.levels_m)
        score += usual * (_START_PRICE * owed + 1e-7 * (owed + on) ** 2 - 1e-8 * first * on).sum(axis=1)
        order = np.argsort(score, kind="stable")
        order = order[score[order] <= score[order[0]] + _HOPELESS * usual]
        if len(order) <= width:
            return order
        spread = np.ptp(share[order], axis=0).max() + 1e-9
        mixer, shift = random.integers(2**40, size=share.shape[1]), random.random(share.shape[1])
        # A state's merit is the coarsest grid in which it is the best of its cell.
        merit = np.full(len(order), 40.0)
        for fineness in range(10):
            cell = (share[order] / spread * 2**fineness + shift).astype(np.int64) @ mixer
            for key, extra in ((cell, 0.0), (cell + history[order], _HISTORY_DEMERIT)):
                best = np.unique(key, return_index=True)[1]
                merit[best] = np.minimum(merit[best], fineness + extra)
        merit += _DEMERIT_PER_SHARE * (score[order] - score[order[0]]) / usual
        return order[np.argsort(merit, kind="stable")[:width]]
