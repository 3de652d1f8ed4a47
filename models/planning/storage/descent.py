"""One lane's search: cool on the surrogate, and re-anchor it in the full model on the way down."""

from collections.abc import Generator

import numpy as np

from ...limits.switching import switching_rules, switching_faults
from ..problem import Evaluation
from .annealing import AT_END, DURING, WHOLE, Heat, Hold, Scratch, State, anneal
from .board import lay_out, row_effects
from .outputs import Outputs
from .responses import Responses, Singles
from .surrogate import Surrogate, Bounds, DayTerms, Dynamics
from .moves import Board
from typing import Any
from ..problem import Problem
from .switches import Rows, Switches

# Each unit of work yields the schedule that it verified, if any.
Units = Generator[Evaluation | None, None, Evaluation]
_CELLS_PER_UNIT = 3e8
import os
P = lambda k, d: float(os.environ.get(k, d))
COLD = P("COLD", 0.01)


class Descent:
    def __init__(self, outputs: Outputs, switches: Switches, responses: Responses, seed: int) -> None:
        self._problem, self._switches = outputs.problem, switches
        self._surrogate = Surrogate(outputs, switches, responses)
        self._board = lay_out(outputs, switches, responses)
        self._rules = switching_rules(self._problem.context)
        self._random = np.random.default_rng(seed)
        previous = self._problem.previous
        held = np.zeros((0, len(self._problem.context.actuators))) if previous is None else previous[self._problem.held_steps]
        self._hold = Hold(switches.rows_of(held), float(self._problem.change_cost))
        effects = row_effects(outputs, switches, responses)
        area_m2 = np.array([tank.area_m2 for tank in outputs.network.tanks])
        moved_m3 = max(float((effects[:, : outputs.tank_count] @ area_m2).sum()), 1e-9)
        self._cost_per_m = self._board.step_cost.sum() / moved_m3 * area_m2
        self._weights = np.zeros((3, 0), dtype=np.float32)

    def cool(self, start: Evaluation, temperature: float, moves: int, stages: int) -> Units:
        """From `temperature` down to cold."""
        heats = np.geomspace(temperature, COLD, stages + 1)
        for stage in range(stages):
            rows = yield from self._anneal(start, moves // stages, heats[stage], heats[stage + 1], keep_best=stage == stages - 1)
            start = self._verified(rows, start)
            if os.environ.get("V"): print(f"   cool {heats[stage]:.3f} {start.objective:.2f} v={start.violation:.4f} W={len(self._surrogate.watched)}")
            yield start
        return start

    def repair(self, start: Evaluation, moves: int, tries: int) -> Units:
        """Ever smaller and more careful changes, until the full model agrees that the limits are kept."""
        for attempt in range(tries):
            if not start.violation:
                break
            reluctance, caution = P("REL", 0.01) * 1.4**attempt, 0.15 * attempt
            rows = yield from self._anneal(start, moves, P("RT",3) * COLD, COLD, reluctance, caution)
            start = self._verified(rows, start)
            if os.environ.get("V"): print(f"   repair {start.objective:.2f} v={start.violation:.4f} W={len(self._surrogate.watched)}", {l.name: round(float(np.minimum(s,0).sum()),3) for l,s in zip(self._problem.limits,start.slacks) if s.min()<0})
            yield start
        return start

    def _verified(self, rows: Rows, anchor: Evaluation) -> Evaluation:
        values = self._switches.values_of(rows, anchor.values)
        return anchor if np.array_equal(values, anchor.values) else self._problem.evaluate(values)

    def _anneal(
        self, start: Evaluation, moves: int, first: float, last: float, reluctance: float = 0.0, caution: float = 0.0, keep_best: bool = True
    ) -> Generator[None, None, Rows]:
        anchor = self._surrogate.anchored(start, caution)
        rows = self._switches.rows_of(start.values)
        options = self._switches.options_of(rows)
        now, trial = (
            State(rows.copy(), options.copy(), anchor.unspilt.copy(), anchor.unspilt.copy(), np.zeros(rows.shape[1]))
            for _ in range(2)
        )
        least = self._least_weights()
        self._weights = np.hstack([self._weights, 4 * least[:, self._weights.shape[1] :]])
        scratch = Scratch(
            anchor_options=options,
            best_rows=rows.copy(),
            best_cost=np.array([np.inf]),
            weights=self._weights,
            least_weights=least,
            broken=np.zeros_like(least),
            touched=np.zeros(len(rows), np.int64),
            groups=np.zeros(len(rows), np.int64),
            moved_m=np.zeros(len(self._cost_per_m), np.float32),
            no_marks=np.zeros((0, 0)),
        )
        cells = anchor.unspilt.size * (8 + len(self._cost_per_m) / 2) + 4000
        parts = int(moves * cells / _CELLS_PER_UNIT) + 1
        heats, cost = np.geomspace(first, last, parts + 1), 0.0
        for part in range(parts):
            if part:
                yield None
            heat = Heat(moves // parts, int(self._random.integers(2**31)), heats[part], heats[part + 1], reluctance)
            cost = anneal(
                self._board, self._rules, self._hold, self._surrogate.dynamics, anchor.bounds, anchor.day,
                now, trial, scratch, np.zeros((2, len(rows), 4)), heat, cost,
            )  # fmt: skip
        return scratch.best_rows if keep_best and np.isfinite(scratch.best_cost[0]) else now.rows

    def _least_weights(self) -> Singles:
        """A fraction of what the water behind a breach costs to pump."""
        count = len(self._cost_per_m)
        weights = np.full((3, self._surrogate.width), self._board.step_cost.mean())
        weights[WHOLE] = self._cost_per_m.mean()
        weights[:, :count] = self._cost_per_m
        weights[DURING, :count] *= 6 / self._problem.horizon.step_count
        weights[AT_END, :count] *= 1
        return (P("LW", 0.3) * weights).astype(np.float32)


def load_annealer(problem: Problem, with_annealer: bool) -> None:
    """Calls the compiled loops on empty arrays of the right types."""

    def empty(dtype: type, dimensions: int = 1) -> Any:
        return np.zeros((0,) * dimensions, dtype)

    rules, ints, floats, rows = switching_rules(problem.context), empty(np.int64), empty(np.float64), empty(np.int8, 2)
    if len(rules.running):
        switching_faults(rules, 0, np.zeros(problem.horizon.step_count, np.int8), empty(np.float64, 2))
    if not with_annealer:
        return
    grid, table, cube = empty(np.int64, 2), empty(np.float32, 2), empty(np.float32, 3)
    state = State(rows, grid, table, table, floats)
    anneal(
        Board(True, 0, 0, rows, rows, ints, ints, floats, floats, grid, ints, grid, ints, ints, ints, rows),
        rules, Hold(rows, 0.0), Dynamics(ints, cube, cube, cube), Bounds(table, table, table),
        DayTerms(floats, 0.0, 0.0, ints, floats, empty(np.bool_, 2), floats, ints, empty(np.float64, 2), floats),
        state, state,
        Scratch(grid, rows, floats, table, table, table, ints, ints, empty(np.float32), empty(np.float64, 2)),
        empty(np.float64, 3), Heat(0, 0, 1.0, 1.0, 0.0), 0.0,
    )  # fmt: skip
