"""One annealing search: cool on the surrogate, and re-anchor it in the full model on the way down.

Temperatures fall geometrically from `Cooling.hot` to `Cooling.cold`, in stages. After each, the schedule is
run in EPANET and becomes the anchor. If the last one breaks a limit, repairs follow, each with a higher price
on distance from the anchor, which does the work of a shrinking trust region.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ...limits.equipment import DELIVERY
from ...limits.forms import no_spans
from ...limits.pressure import run_failed
from ...network.hydraulics import CUT_OFF_M
from ..problem import Evaluation
from ..twins import without_swaps
from .annealing import anneal
from .foresight import no_rejects, room_for_cells
from .layout import (
    CELL,
    COSTS,
    DURING,
    GROUP,
    HORIZON_LIMIT,
    MOVE,
    ROW,
    STEP,
    TANK,
    AnchoredModel,
    Bounds,
    Groups,
    HorizonTerms,
    Options,
    Prediction,
    Schedules,
    SearchArrays,
    Slopes,
    Stage,
    Weights,
)
from .outputs import Outputs
from .responses import Responses
from .search_arrays import lay_out, pumping_cost_per_m
from .surrogate import AT_EDGE_M, AT_TOP_M, Surrogate
from .switches import Switches

# Each unit of work yields the schedule that it verified, if any.
Units = Generator[Evaluation | None, None, Evaluation]
# The arithmetic in a unit of work. More looks at the budget less often.
_OPERATIONS_PER_UNIT = 3e8
# A unit is at least as long as a run of the full model, or one thread would wait out the other's runs. A
# node's solution takes about as long as this much arithmetic.
_OPERATIONS_PER_NODE_SOLUTION = 8000
# A move's arithmetic, roughly: for each output of each step, for each tank on top of that, and fixed.
_OPERATIONS_PER_OUTPUT, _OPERATIONS_PER_TANK, _OPERATIONS_PER_MOVE = 8, 0.5, 4000
# Even a tiny schedule gets the first of these moves in a stage. It gets the second, which are about as long
# as an anchor, where a run takes so many node solutions, or where a limit on a flow rules most moves out.
_FEWEST_MOVES, _FEWEST_WHEN_WORTH_IT, _DEAR_NODE_SOLUTIONS = 400, 3000, 1000
# The changes of weights in a stage, and the fewest moves between two. Each prices the whole schedule twice.
_REWEIGHINGS, _FEWEST_MOVES_PER_WEIGHING = 100, 20
# The floor of a weight, over what the water behind the breach costs to pump. More keeps the search inside the
# limits, and away from the short cuts through a breach.
_LEAST_WEIGHT = 8
# A level out of bounds all through the horizon weighs this many times the same breach at its end.
_LASTING_BREACH = 6

# Where pumps are to start one at a time, two at once cost this many steps of running. More keeps even the
# hottest descents clear of that, and bars the moves that lead through it.
_JOINT_START_PRICE = 3.0
# After a run fails, distance costs this many times the temperature. More undoes more of the needless
# switching that EPANET may have failed on, and more of the savings.
_DRAW_BACK = 1.5
# More repairs mend more schedules, at a run of the full model each.
_REPAIRS = 10
# So many repairs in a row that leave the violation within this share of its least show that it will stay.
_FRUITLESS_REPAIRS, _SAME_VIOLATION = 4, 0.01
# A repair makes this many times fewer sweeps than the descent, and at least so many. More find cheaper mends.
_REPAIR_SHORTENING, _LEAST_REPAIR_SWEEPS = 10, 5
# A repair starts at this multiple of the last temperature. Hotter undoes more of the descent.
_REHEAT = 3
# The first repair's price on distance, and its factor for each further one. Higher trusts the surrogate less.
_FIRST_DISTANCE_PRICE, _DISTANCE_PRICE_GROWTH = 0.02, 1.8
# Each further repair adds this much caution, up to a ceiling. More mends sooner, at a higher cost.
_CAUTION_PER_REPAIR, _MOST_CAUTION = 0.1, 0.5
# A repair is built on unless its violation passes this factor and this much more. More follows worse detours.
_SETBACK_FACTOR, _SETBACK = 2, 0.05
# A temperature that accepts no rise in cost, and a price on distance that allows no change of mix.
_FROZEN, _PROHIBITIVE = 1e-9, 1e9


@dataclass(frozen=True)
class Cooling:
    # Temperatures, as shares of what a step of a pump's running costs.
    hot: float
    cold: float
    # Moves for each row and step, and how often the full model is consulted during them.
    sweeps: float
    stages: int
    # As in `Stage`.
    distance_price: float = 0.0
    # Whether it is meant to forget its start, and find another optimum.
    afresh: bool = False


class Descent:
    def __init__(
        self, outputs: Outputs, switches: Switches, responses: Responses, random: np.random.Generator
    ) -> None:
        self._problem, self._outputs, self._switches = outputs.problem, outputs, switches
        self._surrogate = Surrogate(outputs, switches, responses)
        self.arrays = lay_out(outputs, switches, responses)
        self._must_not_fill = responses.must_not_fill[responses.period_of_step]
        self._random = random
        self._pinned_steps = int(self._problem.held_steps.sum()) * self._problem.pinned
        self._cost_per_m = pumping_cost_per_m(outputs, switches, responses)
        self._weights = self._least_weights()
        step_costs = self.arrays.rows["step_cost"]
        self._joint_start_costs = [
            _JOINT_START_PRICE * step_costs[list(g.rows)].mean() for g in switches.groups
        ]

    @property
    def watched(self) -> list[int]:
        return self._surrogate.watched

    def descend(self, start: Evaluation, cooling: Cooling) -> Units:
        temperatures = np.geomspace(cooling.hot, cooling.cold, cooling.stages + 1)
        self.anchor_at(start)
        distance_price = cooling.distance_price
        for stage in range(cooling.stages):
            yield from self.cool(
                cooling.sweeps / cooling.stages,
                temperatures[stage],
                temperatures[stage + 1],
                distance_price,
            )
            found = self._verified(start, last=stage == cooling.stages - 1)
            yield found
            if found.rank <= start.rank or self._can_anchor(found):
                self.anchor_at(start := found)
                distance_price = min(distance_price, max(temperatures[stage + 1], cooling.distance_price))
            else:
                # Its figures mean nothing, so the old anchor serves again, and draws the schedule back.
                distance_price = max(_DRAW_BACK * temperatures[stage + 1], cooling.distance_price)
                self.costs["best"] = np.inf
        return (yield from self._repair(start, cooling))

    def _can_anchor(self, evaluation: Evaluation) -> bool:
        """The surrogate allows for a step that does not balance, if the levels after it still make sense,
        and for customers who are cut off by an empty tank."""
        network, trace = self._outputs.network, evaluation.run.trace
        ran_dry = (trace.level_after_m <= [tank.empty_m + AT_EDGE_M for tank in network.tanks]).any()
        if trace.balanced.all():
            return bool(ran_dry) or not run_failed(network, trace)
        return bool((np.abs(trace.pressure_m[:, network.customers]) < CUT_OFF_M).all())

    def share_duty(self, start: Evaluation) -> Units:
        """The same mixes, given to like pumps so that they start less and wear evenly."""
        self.anchor_at(start)
        self._undo_swaps(start)
        yield from self.cool(_LEAST_REPAIR_SWEEPS, _FROZEN, _FROZEN, distance_price=_PROHIBITIVE)
        return self._verified(start, last=False)

    def _undo_swaps(self, start: Evaluation) -> None:
        schedules, rows, _, rules, _ = self.arrays
        pumps = slice(self._switches.pump_count)
        kind = np.unique(rows[["group", "stride"]][pumps], return_inverse=True)[1]
        twins = [np.flatnonzero(kind == each).tolist() for each in np.unique(kind)]
        on, must, may = (
            each[pumps].T > 0 for each in (schedules.current, schedules.lowest, schedules.highest)
        )
        if not self._problem.changes(start.values):
            held = self._problem.held_steps
            must[held] = may[held] = on[held]
        schedules.trial[pumps] = without_swaps(self._problem, on, twins, rules, must, may).T

    def _repair(self, start: Evaluation, cooling: Cooling) -> Units:
        """Ever smaller and more careful changes, until the full model agrees that the limits hold."""
        sweeps, cold = max(cooling.sweeps / _REPAIR_SHORTENING, _LEAST_REPAIR_SWEEPS), cooling.cold
        least, fruitless = start.violation, 0
        for attempt in range(_REPAIRS):
            if not start.violation or fruitless == _FRUITLESS_REPAIRS:
                break
            self.anchor_at(start, caution=min(_CAUTION_PER_REPAIR * attempt, _MOST_CAUTION))
            distance_price = max(
                _FIRST_DISTANCE_PRICE * _DISTANCE_PRICE_GROWTH**attempt, cooling.distance_price
            )
            yield from self.cool(sweeps, _REHEAT * cold, cold, distance_price)
            found = self._verified(start, last=True)
            yield found
            fruitless = fruitless + 1 if abs(found.violation - least) < _SAME_VIOLATION * least else 0
            least = min(least, found.violation)
            if found.violation < _SETBACK_FACTOR * start.violation + _SETBACK:
                start = found
            else:
                self._surrogate.watch(self._outputs.constraints_of(found))
        return start

    def _verified(self, anchor: Evaluation, *, last: bool) -> Evaluation:
        schedules = self.arrays.schedules
        rows = schedules.best if last and np.isfinite(self.costs["best"][0]) else schedules.current
        values = self._switches.values_of(rows, anchor.values)
        return anchor if np.array_equal(values, anchor.values) else self._problem.evaluate(values)

    def anchor_at(self, evaluation: Evaluation, caution: float = 0.0) -> None:
        """Makes this the current schedule, and the one at which the surrogate is exact."""
        outputs, schedules = self._outputs, self.arrays.schedules
        self.model, self._terms = self._surrogate.anchored(evaluation, caution)
        schedules.current[:] = schedules.trial[:] = self._switches.rows_of(evaluation.values)
        chosen = self._switches.options_of(schedules.current)
        self._options = Options(
            chosen.copy(), chosen.copy(), chosen.copy(), np.zeros(len(chosen) + 1, np.int64)
        )
        self.costs = np.zeros(1, COSTS)
        self.costs["best"] = np.inf
        # A pump seen to deliver nothing in a step is kept out of that step. If a full tank was why, a lower
        # level may be the cheaper mend, so the pump is kept out only once a repair has failed to find that.
        if (slack := outputs.slack_of(evaluation, DELIVERY)) is not None:
            trace, pumps = evaluation.run.trace, slice(self._switches.pump_count)
            full = np.maximum(trace.level_m, trace.level_after_m) >= [
                tank.full_m - AT_TOP_M for tank in outputs.network.tanks
            ]
            blocked = (evaluation.run.highest(full.astype(np.float64)) * self._must_not_fill).any(axis=1)
            schedules.highest[pumps] = np.where(
                (slack.T < 0) & (~blocked | (caution > 0)), schedules.lowest[pumps], schedules.highest[pumps]
            )
        # Weights carry over from the last anchor, half way back to their floor in ratio: one that had grown
        # without end would freeze the search short of its limit. Outputs newly watched start at their floor.
        learnt, self._weights = self._weights, self._least_weights()
        known = self._weights.bounds[:, : learnt.bounds.shape[1]]
        known[:] = np.sqrt(known * learnt.bounds)
        self._weights.horizon["weight"] = np.sqrt(self._weights.horizon["weight"] * learnt.horizon["weight"])

    def cool(
        self, sweeps: float, hot: float, cold: float, distance_price: float
    ) -> Generator[None, None, None]:
        """Goes on from the current schedule, and yields between units of work."""
        free_cells = self.arrays.schedules.current[:, self._pinned_steps :].size
        node_solutions = self._problem.site_model.existing.pressure_m.size
        worth_it = node_solutions >= _DEAR_NODE_SOLUTIONS or self._outputs.spanning.flow_count
        fewest = _FEWEST_WHEN_WORTH_IT if worth_it else _FEWEST_MOVES
        moves = max(int(sweeps * free_cells), fewest) if free_cells else 0
        per_output = _OPERATIONS_PER_OUTPUT + _OPERATIONS_PER_TANK * self._outputs.tank_count
        per_move = self.model.current.outputs.size * per_output + _OPERATIONS_PER_MOVE
        per_run = node_solutions * _OPERATIONS_PER_NODE_SOLUTION
        units = int(moves * per_move / max(_OPERATIONS_PER_UNIT, per_run)) + 1
        temperatures = np.geomspace(hot, cold, units + 1)
        for unit in range(units):
            if unit:
                yield None
            stage = Stage(
                moves=moves // units,
                reweigh_every=max(moves // _REWEIGHINGS, _FEWEST_MOVES_PER_WEIGHING),
                seed=int(self._random.integers(2**63)),
                first_temperature=float(temperatures[unit]),
                last_temperature=float(temperatures[unit + 1]),
                distance_price=float(distance_price),
                change_cost=float(self._problem.change_cost),
                first_free_step=self._pinned_steps,
            )
            self.run(stage)
        if units > 1:
            yield None

    def run(self, stage: Stage) -> None:
        """One call of the compiled annealer. Its first move adopts `arrays.schedules.trial` as it stands."""
        rows = self.arrays.rows
        rows["touched"], rows["next_touched"] = 1, np.arange(len(rows)) - 1
        rows["faults"] = rows["held_changes"] = 0
        self.arrays.groups.records["joint_start_cost"] = self._switches.staggered * self._joint_start_costs
        trial = self.arrays.schedules.trial
        move = np.array([(len(rows) - 1, trial.size, stage.seed)], MOVE)
        in_hand = move, room_for_cells(trial), no_rejects(self.model.tank_count)
        anneal(
            self.arrays, self._options, self.model, self._terms, self._weights, stage, self.costs, *in_hand
        )

    def _least_weights(self) -> Weights:
        cost_per_m, surrogate = self._cost_per_m, self._surrogate
        bounds = np.full((2, surrogate.width), self.arrays.rows["step_cost"].mean())
        bounds[:, : len(cost_per_m)] = cost_per_m
        bounds[DURING, : len(cost_per_m)] *= _LASTING_BREACH / self._problem.horizon.step_count
        least = (_LEAST_WEIGHT * bounds).astype(np.float32)
        spanning = self._outputs.spanning
        horizon = np.zeros(spanning.count + 1, HORIZON_LIMIT)
        for_flows = np.full(spanning.flow_count, self.arrays.rows["step_cost"].mean())
        horizon["least_weight"] = _LEAST_WEIGHT * np.array(
            [*for_flows, *cost_per_m[spanning.tanks], cost_per_m.mean()]
        )
        horizon["weight"] = horizon["least_weight"]
        return Weights(least.copy(), least, horizon)


def load_annealer() -> None:
    """Calls the compiled search for no moves, on arrays of the right types."""
    rows, ints, table = np.zeros((1, 1), np.int8), np.zeros((1, 1), np.int64), np.zeros((1, 1), np.float32)
    slopes, prediction, zero = np.zeros((1, 1, 1), np.float32), Prediction(table, table), np.float32(0)
    groups = Groups(np.zeros(1, GROUP), ints[0], ints[0], ints[0])
    bounds, steps = Bounds(table, table, table), np.zeros(1, STEP)
    anneal(
        SearchArrays(Schedules(*[rows] * len(Schedules._fields)), np.zeros(1, ROW), groups, ints, ints[0]),
        Options(ints, ints, ints, ints[0]),
        AnchoredModel(
            Slopes(slopes, slopes, slopes), bounds, prediction, prediction, steps, table[0], slopes, 0, 0
        ),
        HorizonTerms(np.zeros(1, TANK), zero, 0, zero, no_spans()),
        Weights(table, table, np.zeros(1, HORIZON_LIMIT)),
        Stage(0, 1, 0, 1.0, 1.0, 0.0, 0.0),
        np.zeros(1, COSTS),
        np.zeros(1, MOVE),
        np.zeros(1, CELL),
        no_rejects(0),
    )
