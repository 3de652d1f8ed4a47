"""Tunes PRV settings and pump speeds over the horizon, by linear programs within a shrinking reach."""

from collections.abc import Generator

import numpy as np

from ...limits.equipment import settings_before
from ...limits.sources import SOURCE_VOLUME
from ...limits.storage import FINAL, REQUIRED, RESERVE, TOP, TOTAL
from ...numerics.arrays import Bools, Floats
from ..problem import Evaluation, Problem
from .elastic import ElasticProgram
from .outputs import Outputs
from .responses import Responses

_NUDGE = 0.015
_FINEST_REACH = 0.006
_NEAR_MISS = 0.3
_WORTHWHILE = 2e-4
_ITERATIONS = 12
_CUT_ROUNDS = 12
# Settings are rounded to this, and limits are aimed inside by as much as that and the curvature can cost.
_DECIMALS = 3
_AIM_INSIDE = 0.002


def tunable(problem: Problem) -> Bools:
    """Which actuators have a range."""
    allowed = problem.context.availability
    return allowed.highest > allowed.lowest


def tune(
    outputs: Outputs, responses: Responses, start: Evaluation, reach: float, free_steps: Bools
) -> Generator[Evaluation | None, None, Evaluation]:
    """`reach` is the first move's limit, as a share of each range. The pumps that run stay as they are."""
    problem = outputs.problem
    is_prv = np.array([actuator.kind == "prv" for actuator in problem.context.actuators])
    free = tunable(problem) & (is_prv | (start.values > 0)) & free_steps[:, None]
    if not free.any():
        return start
    now = problem.evaluate(_just_throttling(problem, start, free))
    now, best = (start if now.violation > start.violation + 0.01 else now), start
    fine = max(abs(start.objective), 1e-6) / 10
    # Steps hardly affect each other's pressures, so each has its own reach, and its last sound settings.
    reaches, sound, move = np.full(len(free), reach), now.values.copy(), np.zeros(free.shape)
    for _ in range(_ITERATIONS):
        linear = _Linear(outputs, responses, now, free)
        yield None
        before, now = now, problem.evaluate(linear.best_within(reaches, fine))
        yield now
        short = -np.minimum(outputs.gauges_of(now).min(axis=1), 0)
        sound[short == 0] = now.values[short == 0]
        earlier, move = move, (now.values - before.values) / np.where(linear.spans > 0, linear.spans, 1)
        moved = np.abs(move).max(axis=1)
        overshot = (short > 0) | ((move * earlier).sum(axis=1) < 0) | (moved < 0.9 * reaches)
        reaches = np.maximum(np.where(overshot, reaches / 2.5, reaches), _FINEST_REACH)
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
        if not paid and not short.any() and moved.max() < _FINEST_REACH * 1.1:
            break
    return best


def _just_throttling(problem: Problem, evaluation: Evaluation, free: Bools) -> Floats:
    """A PRV set above what it can deliver stands open, with no slope. Bring it down until it bites."""
    network, values = problem.site_model.network, evaluation.values.copy()
    for column, actuator in enumerate(problem.context.actuators):
        if actuator.kind == "prv":
            outlet_m = evaluation.run.highest(
                evaluation.run.trace.pressure_m[:, network.link_ends[actuator.link, 1]]
            )
            lower = free[:, column] & (outlet_m < values[:, column] - 0.01)
            values[lower, column] = outlet_m[lower].round(_DECIMALS)
    return problem.allowed(values)


class _Linear:
    """The outputs' slopes around one schedule. The unknowns are the moves of its free cells."""

    def __init__(self, outputs: Outputs, responses: Responses, around: Evaluation, free: Bools) -> None:
        self._outputs, self._around, self._free = outputs, around, free
        problem, trace, count = outputs.problem, around.run.trace, outputs.tank_count
        allowed = problem.context.availability
        self._step, self._column = np.nonzero(free)
        self.spans = allowed.highest - allowed.lowest
        self.span = self.spans[self._column]
        self._room = (
            np.column_stack([allowed.lowest, allowed.highest])[self._column] - around.values[free][:, None]
        )
        # Slopes differ to each side of a valve that just shuts, so look the way that the step will move.
        short = (outputs.gauges_of(around).min(axis=1)[self._step] < 0) & (
            self._room[:, 1] >= _NUDGE * self.span
        )
        nudge = np.where(short | (-self._room[:, 0] < _NUDGE * self.span), _NUDGE, -_NUDGE) * self.span
        steps = np.concatenate([self._step, np.unique(self._step)])
        values = around.values[steps]
        values[np.arange(len(nudge)), self._column] += nudge
        order = np.argsort(steps, kind="stable")
        run = problem.try_steps(steps[order], trace.level_m[trace.first_rows][steps[order]], values[order])
        found = np.hstack([outputs.of_steps(run), outputs.gauges(run)])[np.argsort(order)]
        base = found[len(nudge) :][np.unique(self._step, return_inverse=True)[1]]
        # Each unknown's effect on the outputs of its own step, and on the levels at each step's edge.
        self._direct = (found[: len(nudge)] - base) / nudge[:, None]
        self._by_level = responses.by_level, responses.period_of_step
        self._levels = np.zeros((len(free) + 1, count, len(nudge)))
        is_full = trace.end_level_m >= np.array([tank.full_m for tank in outputs.network.tanks]) - 1e-6
        for step, period in enumerate(responses.period_of_step):
            carried = np.linalg.solve(
                np.eye(count) - responses.by_level[period, :, :count].T, self._levels[step]
            )
            self._levels[step + 1] = (carried + self._direct[:, :count].T * (self._step == step)) * ~is_full[
                step, :, None
            ]

    def _slope(self, step: int, output: int) -> Floats:
        by_level, period_of_step = self._by_level
        own = self._direct[:, output] * (self._step == step)
        return np.asarray(own + by_level[period_of_step[step], :, output] @ self._levels[step])

    def best_within(self, reaches: Floats, fine: float) -> Floats:
        outputs, around = self._outputs, self._around
        steps, (by_level, period_of_step) = range(len(around.values)), self._by_level
        reach = (reaches[self._step] * self.span)[:, None]
        bounds = np.clip(self._room, -reach, reach)
        program = ElasticProgram(
            np.sum([self._slope(step, outputs.cost) for step in steps], axis=0), bounds, fine
        )
        self._require_storage(program)
        self._require_day(program)
        gauges = outputs.gauges_of(around)
        gauges -= np.where(gauges < 0, _AIM_INSIDE, np.minimum(gauges, _AIM_INSIDE))
        # Of the many gauges, only those that a solution breaks are taken in.
        taken = np.zeros(gauges.shape, dtype=bool)
        for _ in range(_CUT_ROUNDS):
            moves = program.solve()
            after = gauges.copy()
            np.add.at(after, self._step, moves[:, None] * self._direct[:, outputs.first_gauge :])
            for step in steps:
                after[step] += (
                    self._levels[step] @ moves @ by_level[period_of_step[step], :, outputs.first_gauge :]
                )
            worst = np.where(taken, np.inf, after).argmin(axis=1)
            new = [
                (step, gauge)
                for step, gauge in enumerate(worst)
                if after[step, gauge] < -1e-4 and not taken[step, gauge]
            ]
            if not new:
                break
            for step, gauge in new:
                taken[step, gauge] = True
                program.require(self._slope(step, outputs.first_gauge + gauge), gauges[step, gauge])
        values = around.values.copy()
        values[self._free] = (values[self._free] + moves).round(_DECIMALS)
        return outputs.problem.allowed(values)

    def _require_storage(self, program: ElasticProgram) -> None:
        outputs, around = self._outputs, self._around
        for name, sense in ((RESERVE, 1), (FINAL, 1), (REQUIRED, 1), (TOP, -1)):
            if (slack_m := outputs.slack_of(around, name)) is not None:
                program.require(
                    sense * self._levels[1:].reshape(slack_m.size, -1), slack_m.ravel() - _AIM_INSIDE / 2
                )
        area_m2 = outputs.area_m2(around.run.trace.end_level_m[-1])
        if (slack_m3 := outputs.slack_of(around, TOTAL)) is not None:
            program.require(
                area_m2 @ self._levels[-1] / area_m2.mean(), slack_m3.min() / area_m2.mean() - _AIM_INSIDE / 2
            )

    def _require_day(self, program: ElasticProgram) -> None:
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
                    spare_m = max(valve.max_change_m - 1.5 * 10**-_DECIMALS, 0) - sense * (
                        around.values[:, column] - before_m
                    )
                    program.require(-sense * slope, spare_m)
