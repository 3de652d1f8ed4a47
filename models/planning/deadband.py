"""Makes each PRV of a live plan move by at least the deadband, or not at all.

With w the setting that the search wants in a step of h hours, dynamic programming finds the staircase s that

    minimises   Σ h·(s - w) + _MOVE_M_H · (number of moves)
    subject to  s ≥ w,  and each move being 0 or between the deadband and the valve's largest change

It errs upwards, which costs a little leakage and no customer's pressure. Settings are in metres.
"""

import numpy as np

from ..limits.no_worse import gauge_tolerance
from ..numerics.arrays import Bools, Floats
from ..units import HOUR_S
from .excuses import is_sound
from .problem import Evaluation, Problem

# Settings fall on this grid. Coarser is easier to dial, and gives away more pressure.
_GRID_M = 0.1
# A move is worth this many metre-hours of pressure. More gives fewer moves, and more leakage.
_MOVE_M_H = 0.15
# What breaking a rule costs, so that there is always an answer for the full model to judge.
_FORBIDDEN = 1e6
_SAME_M = 1e-6
# Each is a run of the full model.
_ATTEMPTS = 4


def with_deadband(problem: Problem, best: Evaluation) -> Evaluation:
    """Where rounding breaks a limit, that step keeps its exact settings and the staircase is fitted round it.
    If that fails too, the schedule stays as it was."""
    if problem.horizon.repeats or not problem.site_model.site.planning.deadband_m:
        return best
    exact = np.zeros(problem.horizon.step_count, dtype=bool)
    for _ in range(_ATTEMPTS):
        values = best.values.copy()
        for column in np.flatnonzero(problem.context.is_prv).tolist():
            values[:, column] = _staircase_m(problem, best.values, column, exact)
        if np.array_equal(values := problem.allowed(values), best.values):
            break
        stepped = problem.evaluate(values)
        if not (spoilt := _spoilt_steps(problem, best, stepped)).any():
            return stepped if is_sound(problem, stepped) or not is_sound(problem, best) else best
        exact |= spoilt
    return best


def _spoilt_steps(problem: Problem, best: Evaluation, stepped: Evaluation) -> Bools:
    """Those in which rounding misses the search's aim by more than a gauge could tell."""
    spoilt = np.zeros(problem.horizon.step_count, dtype=bool)
    for limit, before, after in zip(problem.limits, best.slacks, stepped.slacks, strict=True):
        if limit.scope == "instant":
            spoilt |= (after < np.minimum(before, 0) - gauge_tolerance(limit)).any(axis=1)
    return spoilt


def _staircase_m(problem: Problem, values: Floats, column: int, exact: Bools) -> Floats:
    site, name = problem.site_model.site, problem.context.actuators[column].id
    largest_m = np.inf if (most_m := site.valves[name].max_change_m) is None else most_m
    deadband_m = min(site.planning.deadband_m, largest_m)

    def move_cost(from_m: Floats, to_m: Floats) -> Floats:
        move_m = np.abs(to_m[:, None] - from_m)
        allowed = (move_m >= deadband_m - _SAME_M) & (move_m <= largest_m + _SAME_M)
        return np.where(move_m < _SAME_M, 0.0, np.where(allowed, _MOVE_M_H, _FORBIDDEN))

    in_force_m = [problem.settings_in_force_m[name]] if name in problem.settings_in_force_m else []
    options_m = _options_m(problem, values, column, deadband_m, [*in_force_m, *values[exact, column]])
    options_m, parents = [values[[n], column] if exact[n] else each for n, each in enumerate(options_m)], []
    before_m, totals = np.array(in_force_m), np.zeros(len(in_force_m))
    for step, settings_m in enumerate(options_m):
        ways = totals + move_cost(before_m, settings_m) if len(before_m) else np.zeros((len(settings_m), 1))
        above_m = settings_m - values[step, column]
        hours = problem.horizon.durations_s[step] / HOUR_S
        totals = ways.min(axis=1) + np.where(above_m < -_SAME_M, _FORBIDDEN / 2 - above_m, above_m * hours)
        before_m = settings_m
        parents.append(ways.argmin(axis=1))
    staircase_m, choice = np.empty(len(values)), int(totals.argmin())
    for step in reversed(range(len(values))):
        staircase_m[step], choice = options_m[step][choice], parents[step][choice]
    return staircase_m


def _options_m(
    problem: Problem, values: Floats, column: int, deadband_m: float, fixed_m: list[float]
) -> list[Floats]:
    """For each step. One that was announced stays exactly so, or moves from that by the deadband."""
    announced_m = [] if problem.previous is None else problem.previous[problem.held_steps, column].tolist()
    moved = problem.moved(values)[:, column]
    rises_m = np.arange(0, 3 * deadband_m + _GRID_M, _GRID_M)
    highest_m, options_m = problem.context.availability.highest[column], []
    for step, wanted_m in enumerate(values[:, column].tolist()):
        on_grid_m = (np.ceil(wanted_m / _GRID_M - _SAME_M) * _GRID_M + rises_m).round(6)
        settings_m = np.unique([*np.minimum(on_grid_m, highest_m), *fixed_m, *announced_m[-1:]])
        if step < len(announced_m):
            apart = np.abs(settings_m - announced_m[step]) >= deadband_m - _SAME_M
            settings_m = np.append(settings_m[apart & moved[step]], announced_m[step])
        options_m.append(settings_m)
    return options_m
