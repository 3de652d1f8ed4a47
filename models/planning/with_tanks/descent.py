"""One lane's search: cool on the surrogate, and re-anchor it in the full model on the way down."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ...limits.equipment import DELIVERY
from ...limits.pressure import run_failed
from ..problem import Evaluation
from .annealing import anneal
from .layout import (
    BEST,
    DURING,
    GROUP,
    HEAT,
    LEAST,
    LEAST_WEIGHT,
    MOST,
    NOW,
    ROW,
    STEP,
    TRIAL,
    WEIGHT,
    WHOLE,
    WHOLE_DAY,
    Singles,
)
from .outputs import Outputs
from .responses import Responses
from .search_arrays import lay_out
from .surrogate import Surrogate
from .switches import Switches

# Each unit of work yields the schedule that it verified, if any.
Units = Generator[Evaluation | None, None, Evaluation]
_CELLS_PER_UNIT = 3e8
_REPAIRS, _LEAST_REPAIR_SWEEPS, _FIRST_RELUCTANCE = 10, 5, 0.03
_LEAST_WEIGHT = 8


@dataclass(frozen=True)
class Cooling:
    # As shares of what a step of a pump's running costs.
    hot: float
    cold: float
    # Moves for each row and step, and how often the full model is consulted during them.
    sweeps: float
    stages: int
    reluctance: float = 0.0


class Descent:
    def __init__(
        self, outputs: Outputs, switches: Switches, responses: Responses, random: np.random.Generator
    ) -> None:
        self._problem, self._outputs, self._switches = outputs.problem, outputs, switches
        self._surrogate = Surrogate(outputs, switches, responses)
        self._arrays = lay_out(outputs, switches, responses)
        self._must_not_fill = responses.must_not_fill[responses.period_of_step]
        self._random = random
        self._weights = np.zeros((3, 0), dtype=np.float32)

    def descend(self, start: Evaluation, cooling: Cooling) -> Units:
        heats = np.geomspace(cooling.hot, cooling.cold, cooling.stages + 1)
        self._anchor(start)
        for stage in range(cooling.stages):
            yield from self._anneal(
                cooling.sweeps / cooling.stages, heats[stage], heats[stage + 1], cooling.reluctance
            )
            found = self._verified(start, last=stage == cooling.stages - 1)
            yield found
            # The figures of a run that failed mean nothing, so the old anchor serves another stage.
            if found.rank <= start.rank or not run_failed(self._outputs.network, found.run.trace):
                self._anchor(start := found)
        return (yield from self._repair(start, max(cooling.sweeps / 20, _LEAST_REPAIR_SWEEPS), cooling.cold))

    def share_duty(self, start: Evaluation) -> Units:
        """The same mixes, given to like pumps so that they start less and wear evenly."""
        self._anchor(start)
        yield from self._anneal(_LEAST_REPAIR_SWEEPS, 1e-9, 1e-9, reluctance=1e9)
        return self._verified(start, last=False)

    def _repair(self, start: Evaluation, sweeps: float, cold: float) -> Units:
        """Ever smaller and more careful changes, until the full model agrees that the limits are kept."""
        for attempt in range(_REPAIRS):
            if not start.violation:
                break
            self._anchor(start, caution=min(0.1 * attempt, 0.5))
            yield from self._anneal(sweeps, 3 * cold, cold, reluctance=_FIRST_RELUCTANCE * 1.8**attempt)
            found = self._verified(start, last=True)
            yield found
            if found.violation < 2 * start.violation + 0.05:
                start = found
            else:
                self._surrogate.watch(found)
        return start

    def _verified(self, anchor: Evaluation, *, last: bool) -> Evaluation:
        rows = self._arrays.schedules[BEST if last and np.isfinite(self._heat["best_cost"][0]) else NOW]
        values = self._switches.values_of(rows, anchor.values)
        return anchor if np.array_equal(values, anchor.values) else self._problem.evaluate(values)

    def _anchor(self, evaluation: Evaluation, caution: float = 0.0) -> None:
        outputs, schedules = self._outputs, self._arrays.schedules
        self._figures, self._columns = self._surrogate.anchored(evaluation, caution)
        schedules[NOW] = schedules[TRIAL] = self._switches.rows_of(evaluation.values)
        self._options = np.array([self._switches.options_of(schedules[NOW])] * 3)
        # A pump seen to deliver nothing in a step is kept out of that step, unless a full tank was why.
        if (slack := outputs.slack_of(evaluation, DELIVERY)) is not None:
            trace, pumps = evaluation.run.trace, slice(self._switches.pump_count)
            full = np.maximum(trace.level_m, trace.level_after_m) >= [
                tank.full_m - 1e-6 for tank in outputs.network.tanks
            ]
            blocked = (evaluation.run.highest(full.astype(np.float64)) * self._must_not_fill).any(axis=1)
            schedules[MOST, pumps] = np.where(
                (slack.T < 0) & ~blocked, schedules[LEAST, pumps], schedules[MOST, pumps]
            )
        least = self._columns[LEAST_WEIGHT : LEAST_WEIGHT + 3] = self._least_weights()
        self._columns[WEIGHT : WEIGHT + 3] = np.hstack([self._weights, least[:, self._weights.shape[1] :]])
        self._weights = self._columns[WEIGHT : WEIGHT + 3]
        heat = self._heat = np.zeros(1, HEAT)
        heat["tanks"], heat["quotas"] = outputs.tank_count, len(outputs.quotas)
        heat["turnover"] = self._figures[WHOLE_DAY, :, : outputs.tank_count].any()
        heat["change_cost"], heat["best_cost"] = self._problem.change_cost, np.inf

    def _anneal(
        self, sweeps: float, first: float, last: float, reluctance: float
    ) -> Generator[None, None, None]:
        arrays, heat, edges_s = self._arrays, self._heat, self._problem.horizon.edges_s
        moves = max(int(sweeps * arrays.schedules[NOW].size), 400)
        cells = self._figures[NOW].size * (8 + self._outputs.tank_count / 2) + 4000
        parts = int(moves * cells / _CELLS_PER_UNIT) + 1
        heats = np.geomspace(first, last, parts + 1)
        heat["moves"], heat["reluctance"], heat["reweigh_every"] = (
            moves // parts,
            reluctance,
            max(moves // 100, 20),
        )
        for part in range(parts):
            if part:
                yield None
            heat["seed"], heat["first"], heat["last"] = self._random.integers(2**31), *heats[part : part + 2]
            arrays.rows["touched"], arrays.rows["faults"], arrays.rows["held_changes"] = 1, 0, 0
            anneal(
                arrays.schedules, arrays.rows, arrays.groups, arrays.lookup, arrays.rules, edges_s,
                self._options,
                self._figures, self._surrogate.table, self._columns, arrays.steps, heat,
            )  # fmt: skip

    def _least_weights(self) -> Singles:
        """Several times what the water behind a breach costs to pump."""
        cost_per_m = self._arrays.cost_per_m
        weights = np.full((3, self._surrogate.width), self._arrays.rows["step_cost"].mean())
        weights[WHOLE] = cost_per_m.mean()
        weights[:, : len(cost_per_m)] = cost_per_m
        weights[DURING, : len(cost_per_m)] *= 6 / self._problem.horizon.step_count
        return (_LEAST_WEIGHT * weights).astype(np.float32)


def load_annealer() -> None:
    """Calls the compiled search for no moves, on arrays of the right types."""
    ints, singles = np.zeros((1, 1, 1), np.int64), np.zeros((1, 1, 1), np.float32)
    anneal(
        ints.astype(np.int8), np.zeros(1, ROW), np.zeros(1, GROUP), ints[0, 0], ints[0], ints[0, 0], ints,
        singles, singles, singles[0], np.zeros(1, STEP), np.zeros(1, HEAT),
    )  # fmt: skip
