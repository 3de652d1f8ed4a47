"""Tunes PRV settings and pump speeds over the horizon, by successive linear programs in a trust region.

The unknowns x are the changes to the free settings: metres for a PRV, relative speed for a pump. Finite
differences in EPANET give D_t, their effect on the outputs (outputs.py) of their own step t. With B_t the
slopes in the levels (responses.py), and J_t the part of it that is the levels' own rise, the slopes in x are

    H_t+1 = (I - J_tᵀ)⁻¹ H_t + D_t[levels]     of the levels at the step's end (m), and 0 for a full tank
    S_t   = D_t + B_tᵀ H_t                     of the step's outputs

Each program is

    minimise  Σ_t S_t[cost] · x + penalty · Σ s
    subject to  slack + slope · x + s ≥ 0  for each limit,   s ≥ 0,   |x| ≤ radius_t · range

and its answer is run in the full model. A step's radius shrinks when it breaks a limit, turns back or stops
short. A new limit on the horizon is one more `require` in `_require_horizon`.
"""

from collections.abc import Generator

import numpy as np

from ...limits.equipment import settings_before
from ...limits.sources import SOURCE_VOLUME
from ...limits.storage import FINAL, REQUIRED, RESERVE, TOP, TOTAL
from ...numerics.arrays import Bools, Floats
from ...numerics.elastic import ElasticProgram
from ..problem import Evaluation, Problem
from .outputs import Outputs
from .responses import Responses
from .surrogate import AT_TOP_M

# The finite difference, as a share of a range. Less follows curvature better, and the solver's noise too.
_NUDGE = 0.015
# The least radius, as a share of a range. Less ends closer to the limits, after more programs.
_LEAST_RADIUS = 0.006
# A radius is divided by this when it shrinks. More settles sooner, and perhaps short of the optimum.
_SHRINK = 2.5
# A move below this share of the radius stopped short, and one within this factor of the least radius is the
# last. Both leave room for rounding.
_STOPPED_SHORT, _SETTLED = 0.9, 1.1
# A step that breaks a limit by more than this goes back to its last sound settings. More trusts the next
# program to find the way back.
_NEAR_MISS = 0.3
# A program that changes the cost by less than this share has not paid. Less buys small savings with more
# runs.
_WORTHWHILE = 2e-4
# The most programs, and the most times that each takes in further constraints. Both trade time for cost.
_ITERATIONS, _CUT_ROUNDS = 12, 12
# A constraint is taken in once broken by this much. Less makes larger programs.
_CUT_TOLERANCE = 1e-4
# Settings are rounded to this, and limits are aimed inside by as much as that and the curvature can cost.
_DECIMALS = 3
_AIM_INSIDE = 0.002
_AIM_INSIDE_LEVEL_M = _AIM_INSIDE / 2
# Two rounded settings can differ by one last decimal more than they did. The half is to spare.
_AIM_INSIDE_CHANGE_M = 1.5 * 10**-_DECIMALS
# Costs enter a program in units of the objective, or of this floor, over this.
_LEAST_OBJECTIVE, _UNITS_PER_OBJECTIVE = 1e-6, 10
# The penalty for a breach of 1, in those units. More mends a limit at any cost; less trades it for savings.
_PENALTY = 30
# Lifts costs that only break ties above the solver's tolerance.
_SCALE = 1e4
# A PRV whose outlet is this far below its setting stands open. Less mistakes the solver's noise for that.
_STANDS_OPEN_M = 0.01
# Bringing open PRVs down may add this much violation, which the programs then mend.
_THROTTLING_SETBACK = 0.01


def tunable(problem: Problem) -> Bools:
    """Which actuators have a range."""
    allowed = problem.context.availability
    return allowed.highest > allowed.lowest


def tune(
    outputs: Outputs, responses: Responses, start: Evaluation, radius: float, free_steps: Bools
) -> Generator[Evaluation | None, None, Evaluation]:
    """`radius` is the first move's limit, as a share of each range. The pumps that run stay as they are."""
    problem = outputs.problem
    is_prv = np.array([actuator.kind == "prv" for actuator in problem.context.actuators])
    free = tunable(problem) & (is_prv | (start.values > 0)) & free_steps[:, None]
    if not free.any():
        return start
    now = problem.evaluate(_just_throttling(problem, start, free))
    now, best = (start if now.violation > start.violation + _THROTTLING_SETBACK else now), start
    cost_unit = max(abs(start.objective), _LEAST_OBJECTIVE) / _UNITS_PER_OBJECTIVE
    # Steps hardly affect each other's pressures, so each has its own radius, and its last sound settings.
    radii, sound, move = np.full(len(free), radius), now.values.copy(), np.zeros(free.shape)
    for _ in range(_ITERATIONS):
        linear = _Linearisation(outputs, responses, now, free)
        yield None
        before, now = now, problem.evaluate(linear.best_within(radii, cost_unit))
        yield now
        short = -np.minimum(outputs.constraints_of(now).min(axis=1), 0)
        sound[short == 0] = now.values[short == 0]
        earlier, move = move, (now.values - before.values) / np.where(linear.spans > 0, linear.spans, 1)
        moved = np.abs(move).max(axis=1)
        overshot = (short > 0) | ((move * earlier).sum(axis=1) < 0) | (moved < _STOPPED_SHORT * radii)
        radii = np.maximum(np.where(overshot, radii / _SHRINK, radii), _LEAST_RADIUS)
        if short.any():
            # The worst steps go back; from a near miss, the next program finds its own way.
            far = (short > _NEAR_MISS)[:, None]
            patched = problem.evaluate(sound)
            yield patched
            best = min(best, patched, key=lambda evaluation: evaluation.rank)
            if far.any():
                now = patched if far[short > 0].all() else problem.evaluate(np.where(far, sound, now.values))
        best = min(best, now, key=lambda evaluation: evaluation.rank)
        paid = abs(before.objective - now.objective) > _WORTHWHILE * abs(now.objective)
        if not paid and not short.any() and moved.max() < _LEAST_RADIUS * _SETTLED:
            break
    return best


def _just_throttling(problem: Problem, evaluation: Evaluation, free: Bools) -> Floats:
    """A PRV set above what it can deliver stands open, with no slope. Bring it down until it throttles."""
    network, values = problem.site_model.network, evaluation.values.copy()
    for column, actuator in enumerate(problem.context.actuators):
        if actuator.kind == "prv":
            outlet_m = evaluation.run.highest(
                evaluation.run.trace.pressure_m[:, network.link_ends[actuator.link, 1]]
            )
            lower = free[:, column] & (outlet_m < values[:, column] - _STANDS_OPEN_M)
            values[lower, column] = outlet_m[lower].round(_DECIMALS)
    return problem.allowed(values)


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


class _Linearisation:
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
        run = problem.try_steps(steps[order], trace.level_m[trace.first_rows][steps[order]], values[order])
        found = np.hstack([outputs.of_steps(run), outputs.constraints(run)])[np.argsort(order)]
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
        program = _MoveProgram(
            np.sum([self._slope(step, outputs.cost) for step in steps], axis=0), bounds, cost_unit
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
        values[self._free] = (values[self._free] + moves).round(_DECIMALS)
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
        if (slack_m3 := outputs.slack_of(around, SOURCE_VOLUME)) is not None:
            for n, quota in enumerate(outputs.quotas):
                slope = np.sum(
                    [self._slope(s, outputs.first_quota + n) for s in np.flatnonzero(quota.steps).tolist()],
                    axis=0,
                )
                program.require(-slope / quota.scale_m3, slack_m3[:, n].min() / quota.scale_m3 - _AIM_INSIDE)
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
                for sense in (1, -1):
                    spare_m = max(valve.max_change_m - _AIM_INSIDE_CHANGE_M, 0) - sense * (
                        around.values[:, column] - before_m
                    )
                    program.require(-sense * slope, spare_m)
