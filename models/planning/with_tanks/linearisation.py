"""The linear program for one move of the PRV settings and pump speeds.

It is made about a point: settings that differ from those of a schedule that has been run in full, the anchor.
Only single steps are solved at the point, each from the anchor's levels. With y_t their outputs (outputs.py),

    e_t = y_t(point) - y_t(anchor)
    D_t = (y_t(point + δ) - y_t(point - δ)) / 2δ      for each free setting of step t

The differences are central because two PRVs that feed one zone shut each other out: lowering either alone
then does little, though lowering both does. With B_t the slopes in the levels (responses.py), and J_t the
part of it that is the levels' own rise, the slopes in the moves x are

    H_t+1 = (I - J_tᵀ)⁻¹ H_t + D_t[levels]     of the levels at the step's end (m), and 0 for a full tank
    S_t   = D_t + B_tᵀ H_t                     of the step's outputs

Each e_t joins D_t as the effect of one more move, which is fixed at 1. The program is

    minimise  Σ_t S_t[cost] · x + penalty · Σ s
    subject to  the anchor's slack + slope · x + s ≥ 0  for each limit,   s ≥ 0,   |x| ≤ radius · range
"""

from typing import NamedTuple

import numpy as np

from ...limits.equipment import TRICKLE_M3S, settings_before
from ...limits.limit import Run
from ...limits.storage import FINAL, REQUIRED, RESERVE, TOP, TOTAL
from ...numerics.arrays import Bools, Floats
from ...numerics.elastic import ElasticProgram
from ..problem import Problem
from ..spanning import linear_rows
from .anchor import Anchor, Point
from .surrogate import AT_TOP_M

# δ above, as a share of a range. Less follows curvature better, and the solver's noise too.
_NUDGE = 0.015
# A PRV whose outlet is this far from its setting is not throttling. Less mistakes noise for that.
_NOT_THROTTLING_M = 0.01
# The most times that a program takes in further constraints. Fewer are quicker, and may leave one broken.
_CUT_ROUNDS = 12
# A constraint is taken in once broken by this much. Less makes larger programs.
_CUT_TOLERANCE = 1e-4
# Settings are rounded to this, and limits are aimed inside by as much as that and the curvature can cost.
DECIMALS = 3
_ROUNDING = 10**-DECIMALS / 2
_AIM_INSIDE = 0.002
_AIM_INSIDE_LEVEL_M = _AIM_INSIDE / 2
# Two rounded settings can differ by one last decimal more than they did. The half is to spare.
_AIM_INSIDE_CHANGE_M = 1.5 * 10**-DECIMALS
# Costs enter a program in units of the objective, or of this floor, over this.
_LEAST_OBJECTIVE, _UNITS_PER_OBJECTIVE = 1e-6, 10
# The penalty for a breach of 1, in those units. More mends a limit at any cost; less trades it for savings.
_PENALTY = 30
# In mending, what a move across a setting's whole range costs beside that penalty. More leaves a breach that
# the settings hardly affect.
_MOVING_PRICE = 0.1
# Mending aims past a limit by this share of the breach. More takes fewer runs, at a higher cost.
_OVERSHOOT = 0.3
# Each metre of a PRV's setting costs at least this share of a step's cost: just above the solver's noise in
# a measured slope, which would otherwise decide where pressure only breaks ties.
_TIE_BREAK = 5e-5
# Lifts costs that only break ties above the solver's tolerance.
_SCALE = 1e4


class Moved(NamedTuple):
    """Each is [step, actuator]."""

    values: Floats
    move: Floats


def _just_throttling(problem: Problem, run: Run, free: Bools) -> tuple[Floats, Bools]:
    """A PRV that stands open or shut has no slope, so its moves count from its outlet's pressure. Returns
    those values, and which are shut. One with a largest change cannot leap to where it would open."""
    network, allowed = problem.site_model.network, problem.context.availability
    values, shut = run.values.copy(), np.zeros_like(free)
    for column in np.flatnonzero(problem.context.is_prv):
        actuator, setting_m = problem.context.actuators[column], run.values[:, column]
        outlet_m = run.trace.pressure_m[:, network.link_ends[actuator.link, 1]]
        highest_m, lowest_m = run.highest(outlet_m).round(DECIMALS), run.lowest(outlet_m).round(DECIMALS)
        is_open = free[:, column] & (highest_m < setting_m - _NOT_THROTTLING_M)
        if problem.site_model.site.valves[actuator.id].max_change_m is None:
            still = run.highest(run.trace.flow_m3s[:, actuator.link]) < TRICKLE_M3S
            can_open = (setting_m + _NOT_THROTTLING_M < lowest_m) & (lowest_m < allowed.highest[column])
            shut[:, column] = free[:, column] & still & can_open
        values[:, column] = np.select([is_open, shut[:, column]], [highest_m, lowest_m], setting_m)
    return problem.allowed(values), shut


class _MoveProgram:
    """The elastic program in the moves x, each between the two columns of `bounds`."""

    def __init__(self, cost: Floats, bounds: Floats) -> None:
        self._program, (self._lowest, self._highest) = ElasticProgram(), bounds.T
        self._moves = self._program.add_variables(_SCALE * cost, self._lowest, self._highest)

    def charge_for_moving(self, prices: Floats) -> None:
        """For each unit of the first moves, in either direction."""
        for move, price in zip(self._moves, prices.tolist(), strict=False):
            size = self._program.add_variable(_SCALE * price)
            self._program.at_least([size, move], np.array([[1.0, 1.0], [1.0, -1.0]]), np.zeros(2))

    def require(self, slope: Floats, slack: Floats | float) -> None:
        """That `slack + slope @ x` is not negative, for one row or many. Those that cannot bind go."""
        slopes, slacks = np.atleast_2d(slope), np.atleast_1d(slack)
        worst = np.minimum(slopes * self._lowest, slopes * self._highest).sum(axis=1)
        binds = (slacks + worst < 0) & slopes.any(axis=1)
        self._program.at_least(self._moves, slopes[binds], -slacks[binds], _SCALE * _PENALTY)

    def solve(self) -> Floats:
        """No move at all, should the solver fail."""
        solution = self._program.solve()
        return np.zeros(len(self._moves)) if solution is None else solution[self._moves]


class Linearisation:
    """The outputs' slopes at one point. The unknowns are the moves of its free settings, and then one fixed
    move for each step."""

    def __init__(self, anchor: Anchor, point: Point, free: Bools) -> None:
        outputs, responses, count = anchor.outputs, anchor.responses, anchor.outputs.tank_count
        self._anchor, self._free = anchor, free
        self._outputs, self._around, self._responses = outputs, anchor.evaluation, responses
        # Moves count from `_values`. A shut PRV that is not opened stays where `_unmoved` has it.
        self._values, shut = _just_throttling(outputs.problem, point.run, free)
        self._unmoved = np.where(shut, point.run.values, self._values)
        allowed = outputs.problem.context.availability
        steps, self._column = np.nonzero(free)
        self._span = (allowed.highest - allowed.lowest)[self._column]
        self._room = np.column_stack([allowed.lowest, allowed.highest])[self._column]
        self._room -= self._values[free][:, None]
        self._room[shut[free], 0] = 0
        nudges = np.clip(self._room, -_NUDGE * self._span[:, None], _NUDGE * self._span[:, None])
        nudged = np.repeat(self._unmoved[steps], 2, axis=0)
        nudged[np.arange(len(nudged)), np.repeat(self._column, 2)] = (
            self._values[free][:, None] + nudges
        ).ravel()
        found = anchor.solved(np.repeat(steps, 2), nudged).outputs
        # Each unknown's step, its effect on that step's outputs, and on the levels at each step's edge.
        self._step = np.append(steps, np.arange(len(free)))
        self._direct = np.vstack(
            [(found[1::2] - found[::2]) / np.diff(nudges), point.outputs - anchor.point.outputs]
        )
        self._levels = np.zeros((len(free) + 1, count, len(self._step)))
        self._full_m = np.array([tank.full_m for tank in outputs.network.tanks])
        is_full = self._around.run.trace.end_level_m >= self._full_m - AT_TOP_M
        for step, period in enumerate(responses.period_of_step):
            carried = np.linalg.solve(
                np.eye(count) - responses.by_level[period, :, :count].T, self._levels[step]
            )
            own = self._direct[:, :count].T * (self._step == step)
            self._levels[step + 1] = (carried + own) * ~is_full[step, :, None]

    def _slope(self, step: int, output: int) -> Floats:
        by_level, period_of_step = self._responses.by_level, self._responses.period_of_step
        own = self._direct[:, output] * (self._step == step)
        return np.asarray(own + by_level[period_of_step[step], :, output] @ self._levels[step])

    def cheapest(self, radii: Floats, water_price_per_m: Floats | None) -> Moved:
        """`radii` has a share of its range for each setting. With a price on the water that each tank holds
        at the horizon, that takes the place of the tanks' limits."""
        outputs, around = self._outputs, self._around
        cost = np.sum([self._slope(step, outputs.cost) for step in range(len(around.values))], axis=0)
        is_prv = outputs.problem.context.is_prv[self._column]
        cost[: len(is_prv)] += is_prv * _TIE_BREAK * np.abs(around.step_costs).mean()
        if water_price_per_m is not None:
            cost -= water_price_per_m @ self._levels[-1]
        cost_unit = max(abs(around.objective), _LEAST_OBJECTIVE) / _UNITS_PER_OBJECTIVE
        program = _MoveProgram(cost / cost_unit, self._bounds(radii[self._free]))
        if water_price_per_m is None:
            self._require_storage(program)
        return self._solved(program, self._anchor.constraints)

    def nearest_sound(self, radius: float) -> Moved:
        """The least moves that mend what the anchor breaks. Moves made for cost would break limits anew."""
        program = _MoveProgram(np.zeros(len(self._step)), self._bounds(np.full(len(self._span), radius)))
        program.charge_for_moving(_MOVING_PRICE / self._span)
        self._require_storage(program)
        constraints = self._anchor.constraints
        return self._solved(program, constraints + _OVERSHOOT * np.minimum(constraints, 0))

    def _bounds(self, radii: Floats) -> Floats:
        most = (radii * self._span)[:, None]
        return np.vstack([np.clip(self._room, -most, most), np.ones((len(self._values), 2))])

    def _solved(self, program: _MoveProgram, constraints: Floats) -> Moved:
        """The settings that the program comes to, under these slacks and the limits over the horizon."""
        outputs, steps, count = self._outputs, range(len(self._values)), len(self._column)
        by_level, period_of_step = self._responses.by_level, self._responses.period_of_step
        self._require_horizon(program)
        constraints = constraints - np.where(
            constraints < 0, _AIM_INSIDE, np.minimum(constraints, _AIM_INSIDE)
        )
        # Of the many constraints, only those that a solution breaks are taken in.
        taken = np.zeros(constraints.shape, dtype=bool)
        for _ in range(_CUT_ROUNDS):
            moves = program.solve()
            after = constraints.copy()
            np.add.at(after, self._step, moves[:, None] * self._direct[:, outputs.first_constraint :])
            for step in steps:
                after[step] += (
                    self._levels[step] @ moves @ by_level[period_of_step[step], :, outputs.first_constraint :]
                )
            worst = np.where(taken, np.inf, after).argmin(axis=1)
            new = [
                (step, constraint)
                for step, constraint in enumerate(worst)
                if after[step, constraint] < -_CUT_TOLERANCE and not taken[step, constraint]
            ]
            if not new:
                break
            for step, constraint in new:
                taken[step, constraint] = True
                program.require(
                    self._slope(step, outputs.first_constraint + constraint), constraints[step, constraint]
                )
        move = np.zeros(self._free.shape)
        move[self._free] = moves[:count].round(DECIMALS)
        values = np.where(move == 0, self._unmoved, (self._values + move).round(DECIMALS))
        return Moved(outputs.problem.allowed(values), move)

    def _require_storage(self, program: _MoveProgram) -> None:
        outputs, around = self._outputs, self._around
        for name, sense in ((RESERVE, 1), (FINAL, 1), (REQUIRED, 1), (TOP, -1)):
            if (slack_m := outputs.slack_of(around, name)) is not None:
                program.require(
                    sense * self._levels[1:].reshape(slack_m.size, -1), slack_m.ravel() - _AIM_INSIDE_LEVEL_M
                )
        clear_m = self._full_m - around.run.trace.end_level_m - _AIM_INSIDE_LEVEL_M
        stalls = self._responses.must_not_fill[self._responses.period_of_step] & (clear_m > 0)
        program.require(-self._levels[1:][stalls], clear_m[stalls])
        area_m2 = outputs.area_m2(around.run.trace.end_level_m[-1])
        if (slack_m3 := outputs.slack_of(around, TOTAL)) is not None:
            program.require(
                area_m2 @ self._levels[-1] / area_m2.mean(),
                slack_m3.min() / area_m2.mean() - _AIM_INSIDE_LEVEL_M,
            )

    def _require_horizon(self, program: _MoveProgram) -> None:
        outputs, around, problem = self._outputs, self._around, self._outputs.problem
        spans = outputs.spanning.anchored(around, outputs.spanning.slack_of(around))
        for n, output in enumerate(outputs.of_span.tolist()):
            if output < outputs.tank_count:
                series = self._levels[1:, output]
            else:
                series = np.array([self._slope(step, output) for step in range(len(around.values))])
            slopes, slacks = linear_rows(spans, n)
            slopes = slopes @ series
            moving = slopes[:, : len(self._column)]
            rounding = _ROUNDING * np.minimum(np.abs(moving).sum(axis=1), 2 * np.linalg.norm(moving, axis=1))
            program.require(slopes, slacks - rounding - _AIM_INSIDE)
        if problem.costs.price_per_kw:
            power_kw = around.run.highest(around.run.trace.power_kw.sum(axis=1))
            for step, paid_kw in enumerate(problem.costs.paid_peak_kw[problem.costs.billing_period]):
                program.require(
                    -self._slope(step, outputs.power), max(paid_kw, power_kw.max()) - power_kw[step]
                )
        for column, actuator in enumerate(problem.context.actuators):
            valve = problem.site_model.site.valves.get(actuator.id)
            if valve and valve.max_change_m is not None:
                own = np.zeros((len(around.values), len(self._step)))
                unknowns = np.flatnonzero(self._column == column)
                own[self._step[unknowns], unknowns] = 1
                before_m = settings_before(problem.context, self._values)[:, column]
                slope = own - np.vstack([own[-1:] * problem.horizon.repeats, own[:-1]])
                limited = ~problem.context.availability.may_jump[:, column]
                for sense in (1, -1):
                    spare_m = max(valve.max_change_m - _AIM_INSIDE_CHANGE_M, 0) - sense * (
                        self._values[:, column] - before_m
                    )
                    program.require(-sense * slope[limited], spare_m[limited])
