"""Tunes PRV settings and pump speeds over the horizon, by successive linear programs in a trust region.

Each program (linearisation.py) moves every free setting of step t by at most radius_t times its range, and
its answer is run in the full model. Then

    radius_t ← max(radius_t / _SHRINK, _LEAST_RADIUS)

for each step that broke a limit, turned back or stopped short.
"""

from collections.abc import Generator

import numpy as np

from ...numerics.arrays import Bools, Floats
from ..problem import Evaluation, Problem
from .linearisation import DECIMALS, Linearisation
from .outputs import Outputs
from .responses import Responses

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
# Costs enter a program in units of the objective, or of this floor, over this.
_LEAST_OBJECTIVE, _UNITS_PER_OBJECTIVE = 1e-6, 10
# A PRV whose outlet is this far below its setting stands open. Less mistakes the solver's noise for that.
_STANDS_OPEN_M = 0.01
# Bringing open PRVs down may add this much violation, which the programs then mend.
_THROTTLING_SETBACK = 0.01
# The most programs in one tuning. More come closer to the optimum, at a run of the full model each.
_ITERATIONS = 12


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
    free &= np.isnan(problem.context.availability.held_m)
    if not free.any():
        return start
    now = problem.evaluate(_just_throttling(problem, start, free))
    now, best = (start if now.violation > start.violation + _THROTTLING_SETBACK else now), start
    cost_unit = max(abs(start.objective), _LEAST_OBJECTIVE) / _UNITS_PER_OBJECTIVE
    # Steps hardly affect each other's pressures, so each has its own radius, and its last sound settings.
    radii, sound, move = np.full(len(free), radius), now.values.copy(), np.zeros(free.shape)
    for _ in range(_ITERATIONS):
        linear = Linearisation(outputs, responses, now, free)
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
            values[lower, column] = outlet_m[lower].round(DECIMALS)
    return problem.allowed(values)
