"""Tunes PRV settings and pump speeds over the horizon, by successive linear programs with move limits.

Each program (linearisation.py) moves every free setting by at most its own radius times its range. It needs
only single steps solved, so several go between two runs of the full model. After each,

    radius ← radius / _SHRINK    if the setting turned back, or its step broke a limit by far and was put back
    radius ← radius · _GROW      if it went on the same way as far as it might
"""

from collections.abc import Generator

import numpy as np

from ...limits.pressure import MIN_PRESSURE
from ...numerics.arrays import Bools, Floats
from ..problem import Evaluation, Problem, best_of
from .anchor import Anchor
from .linearisation import DECIMALS, Linearisation
from .outputs import Outputs
from .responses import Responses

# Further from 1 settles sooner, and perhaps short of the optimum.
_SHRINK, _GROW = 2.0, 1.3
# A move above this share of the radius went as far as it might, with room for rounding.
_WHOLE_WAY = 0.9
# A step breaks a limit by far from this much, in metres or their like. More trusts the next program to find
# the way back.
_NEAR_MISS = 0.3
# A program that changes the cost by less than this share has not paid. Less buys small savings with
# more of them.
_WORTHWHILE = 2e-4
# The most programs before the first run, and the most runs to mend what that shows. More come closer.
_PROGRAMS, _MENDING_RUNS = 12, 5
# Mending ends when a run leaves more than this share of the violation before it. More persists for longer.
_MENDS = 0.9
# To make room for other pumping, a PRV rises by at most this share of its range. More lets the annealer try
# more mixes, and overstates what their pumps deliver once the PRV is tuned again.
_MOST_ROOM = 0.15
# It rises by this much more than the pressure that is wanted, since friction takes some of the rise.
_ROOM_FACTOR = 1.2


def tunable(problem: Problem) -> Bools:
    """Which actuators have a range."""
    allowed = problem.context.availability
    return allowed.highest > allowed.lowest


def tune(
    outputs: Outputs,
    responses: Responses,
    start: Evaluation,
    radius: float,
    free_steps: Bools,
    water_price_per_m: Floats | None = None,
) -> Generator[Evaluation | None, None, Evaluation]:
    """`radius` is the first move's limit, as a share of each range. The pumps that run stay as they are.

    With a price on water, the tanks' limits are left for other pumping to mend, and so may the answer's be.
    """
    problem = outputs.problem
    free = tunable(problem) & (problem.context.is_prv | (start.values > 0)) & free_steps[:, None]
    free &= np.isnan(problem.context.availability.held_m)
    free &= problem.context.is_prv | (water_price_per_m is None)
    if not free.any():
        return start
    values = yield from _approached(Anchor(outputs, responses, start), free, radius, water_price_per_m)
    now = problem.evaluate(values)
    yield now
    if water_price_per_m is not None:
        return now
    best, violation = best_of([start, now]), np.inf
    for _ in range(_MENDING_RUNS):
        if not 0 < now.violation < _MENDS * violation:
            break
        anchor, violation = Anchor(outputs, responses, now), now.violation
        now = problem.evaluate(Linearisation(anchor, anchor.point, free).nearest_sound(radius).values)
        yield now
        best = best_of([best, now])
    return best


def with_room_for_pumps(outputs: Outputs, responses: Responses, tuned: Evaluation) -> Floats:
    """Tuned PRVs leave no pressure to spare, which would hold the pumps where they are. So beyond the held
    steps they are raised by as much as any other mix of pumps would fall short."""
    problem, floors = outputs.problem, outputs.constraints_named(MIN_PRESSURE)
    by_option = responses.by_option[:, :, outputs.first_constraint :][:, :, floors]
    slack_m = outputs.constraints_of(tuned)[:, floors] + by_option.min(axis=1)[responses.period_of_step]
    short_m = -slack_m.min(axis=1, keepdims=True, initial=0) * ~problem.held_steps[:, None]
    rise_m = np.minimum(_ROOM_FACTOR * short_m, _MOST_ROOM * _spans(problem)) * problem.context.is_prv
    return problem.allowed(tuned.values + rise_m.round(DECIMALS))


def _approached(
    anchor: Anchor, free: Bools, radius: float, water_price_per_m: Floats | None
) -> Generator[Evaluation | None, None, Floats]:
    """The settings that the programs settle on, from the anchor's."""
    outputs, problem, point = anchor.outputs, anchor.outputs.problem, anchor.point
    radii, move = np.full(free.shape, radius), np.zeros(free.shape)
    for _ in range(_PROGRAMS):
        before, moved = point, Linearisation(anchor, point, free).cheapest(radii, water_price_per_m)
        point = anchor.at(moved.values)
        if (far_out := anchor.shortfall(point) > anchor.shortfall(before) + _NEAR_MISS).any():
            point = anchor.at(np.where(far_out, before.run.values, moved.values))
        earlier, move = move, moved.move / _spans(problem)
        went_on = (move * earlier > 0) & (np.abs(move) > _WHOLE_WAY * radii)
        grown = np.minimum(radii * np.where(went_on, _GROW, 1), radius)
        radii = np.where((move * earlier < 0) | far_out, radii / _SHRINK, grown)
        gain = (before.outputs - point.outputs)[:, outputs.cost].sum()
        paid = abs(gain) > _WORTHWHILE * abs(anchor.evaluation.objective)
        if not (paid or far_out.any() or (np.abs(move) > _WHOLE_WAY * radius).any()):
            break
        if anchor.serves(point):
            yield None
        else:
            anchor = Anchor(outputs, anchor.responses, problem.evaluate(point.run.values))
            point = anchor.point
            yield anchor.evaluation
    return point.run.values


def _spans(problem: Problem) -> Floats:
    allowed = problem.context.availability
    return np.where(tunable(problem), allowed.highest - allowed.lowest, 1.0)
