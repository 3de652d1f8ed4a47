"""The linear program for one move of the PRV settings and pump speeds.

The unknowns x are the changes to the free settings: metres for a PRV, relative speed for a pump. Finite
differences in EPANET give D_t, their effect on the outputs (outputs.py) of their own step t. With B_t the
slopes in the levels (responses.py), and J_t the part of it that is the levels' own rise, the slopes in x are

    H_t+1 = (I - J_tᵀ)⁻¹ H_t + D_t[levels]     of the levels at the step's end (m), and 0 for a full tank
    S_t   = D_t + B_tᵀ H_t                     of the step's outputs

The program is

    minimise  Σ_t S_t[cost] · x + penalty · Σ s
    subject to  slack + slope · x + s ≥ 0  for each limit,   s ≥ 0,   |x| ≤ radius_t · range
"""

from dataclasses import replace

import numpy as np

from ...limits.equipment import settings_before
from ...limits.limit import Run
from ...limits.storage import FINAL, REQUIRED, RESERVE, TOP, TOTAL
from ...network.hydraulics import Trace
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.elastic import ElasticProgram
from ..problem import Evaluation
from ..spanning import linear_rows
from .outputs import Outputs
from .responses import Responses
from .surrogate import AT_TOP_M

# The finite difference, as a share of a range. Less follows curvature better, and the solver's noise too.
_NUDGE = 0.015
# From this many hydraulic solutions in a step, one stands for them all. Fewer is quicker, and less true.
_MANY_SOLUTIONS = 6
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
# The penalty for a breach of 1, in those units. More mends a limit at any cost; less trades it for savings.
_PENALTY = 30
# Each metre of a PRV's setting costs at least this share of a step's cost: just above the solver's noise in
# a measured slope, which would otherwise decide where pressure only breaks ties.
_TIE_BREAK = 5e-5
# Lifts costs that only break ties above the solver's tolerance.
_SCALE = 1e4


class _MoveProgram:
    """The elastic program in the moves x, each between the two columns of `bounds`."""

    def __init__(self, cost: Floats, bounds: Floats, cost_unit: float) -> None:
        self._program, (self._lowest, self._highest) = ElasticProgram(), bounds.T
        self._moves = self._program.add_variables(_SCALE * cost / cost_unit, self._lowest, self._highest)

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


def _tried(outputs: Outputs, trace: Trace, steps: Ints, values: Floats) -> Floats:
    """The outputs of these steps of a run under other values, for their differences alone. A step of many
    solutions is tried only at its moment of least pressure."""
    problem = outputs.problem
    if len(trace.case) < _MANY_SOLUTIONS * problem.horizon.step_count:
        run = problem.try_steps(steps, trace.level_m[trace.first_rows[steps]], values)
        return np.hstack([outputs.of_steps(run), outputs.constraints(run)])
    rows = np.lexsort((trace.pressure_m.sum(axis=1), trace.case))[trace.first_rows[steps]]
    instants = problem.site_model.hydraulics.batch(
        problem.conditions, trace.offset_s[rows], np.zeros_like(steps), trace.level_m[rows], values
    )
    run = Run(replace(instants, offset_s=problem.horizon.edges_s[steps]), values, steps)
    return np.hstack([outputs.of_instants(run), outputs.constraints(run)])


class Linearisation:
    """The outputs' slopes around one schedule. The unknowns are the moves of its free settings."""

    def __init__(self, outputs: Outputs, responses: Responses, around: Evaluation, free: Bools) -> None:
        self._outputs, self._around, self._free = outputs, around, free
        problem, trace, count = outputs.problem, around.run.trace, outputs.tank_count
        allowed = problem.context.availability
        self._step, self._column = np.nonzero(free)
        self.spans = allowed.highest - allowed.lowest
        self.span = self.spans[self._column]
        self._lowest_move = allowed.lowest[self._column] - around.values[free]
        self._highest_move = allowed.highest[self._column] - around.values[free]
        # Slopes differ to each side of a valve that just shuts, so look the way that the step will move.
        short = (outputs.constraints_of(around).min(axis=1)[self._step] < 0) & (
            self._highest_move >= _NUDGE * self.span
        )
        nudge = np.where(short | (-self._lowest_move < _NUDGE * self.span), _NUDGE, -_NUDGE) * self.span
        steps = np.concatenate([self._step, np.unique(self._step)])
        values = around.values[steps]
        values[np.arange(len(nudge)), self._column] += nudge
        order = np.argsort(steps, kind="stable")
        found = _tried(outputs, trace, steps[order], values[order])[np.argsort(order)]
        base = found[len(nudge) :][np.unique(self._step, return_inverse=True)[1]]
        # Each unknown's effect on the outputs of its own step, and on the levels at each step's edge.
        self._direct = (found[: len(nudge)] - base) / nudge[:, None]
        self._responses = responses
        self._levels = np.zeros((len(free) + 1, count, len(nudge)))
        is_full = trace.end_level_m >= np.array([tank.full_m for tank in outputs.network.tanks]) - AT_TOP_M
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

    def best_within(self, radii: Floats, cost_unit: float) -> Floats:
        outputs, around = self._outputs, self._around
        steps = range(len(around.values))
        by_level, period_of_step = self._responses.by_level, self._responses.period_of_step
        radius = (radii[self._step] * self.span)[:, None]
        bounds = np.clip(np.column_stack([self._lowest_move, self._highest_move]), -radius, radius)
        cost = np.sum([self._slope(step, outputs.cost) for step in steps], axis=0)
        is_prv = outputs.problem.context.is_prv[self._column]
        program = _MoveProgram(
            cost + is_prv * _TIE_BREAK * np.abs(around.step_costs).mean(), bounds, cost_unit
        )
        self._require_storage(program)
        self._require_horizon(program)
        constraints = outputs.constraints_of(around)
        constraints -= np.where(constraints < 0, _AIM_INSIDE, np.minimum(constraints, _AIM_INSIDE))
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
        values = around.values.copy()
        values[self._free] = (values[self._free] + moves).round(DECIMALS)
        return outputs.problem.allowed(values)

    def _require_storage(self, program: _MoveProgram) -> None:
        outputs, around = self._outputs, self._around
        for name, sense in ((RESERVE, 1), (FINAL, 1), (REQUIRED, 1), (TOP, -1)):
            if (slack_m := outputs.slack_of(around, name)) is not None:
                program.require(
                    sense * self._levels[1:].reshape(slack_m.size, -1), slack_m.ravel() - _AIM_INSIDE_LEVEL_M
                )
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
            rounding = _ROUNDING * np.minimum(np.abs(slopes).sum(axis=1), 2 * np.linalg.norm(slopes, axis=1))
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
                own = np.eye(len(around.values))[:, self._step] * (self._column == column)
                before_m = settings_before(problem.context, around.values)[:, column]
                slope = own - np.vstack([own[-1:] * problem.horizon.repeats, own[:-1]])
                limited = ~problem.context.availability.may_jump[:, column]
                for sense in (1, -1):
                    spare_m = max(valve.max_change_m - _AIM_INSIDE_CHANGE_M, 0) - sense * (
                        around.values[:, column] - before_m
                    )
                    program.require(-sense * slope[limited], spare_m[limited])
