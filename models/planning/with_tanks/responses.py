"""Measures in the full model how each option, each level and each full tank moves the outputs.

With y(h, o) the outputs (outputs.py) of a steady solve at levels h (m) under options o, taken to last the
step, and h₀, o₀ those of a schedule in the middle of a period, the slopes are finite differences:

    by_option[o] = y(h₀, o₀ with one group at o) - y(h₀, o₀)
    by_level[k]  = (y(h₀ + δ in tank k, o₀) - y(h₀, o₀)) / δ
    by_spill[k]  = (y(tank k full) - y(tank k just short of full)) / the rise turned away

The first constraint is that EPANET balances the network at all.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from ...limits.pressure import MIN_PRESSURE
from ...limits.storage import SHORT_OF_FULL_M
from ...numerics.arrays import Bools, Floats, Ints
from ...units import HOUR_S
from ..problem import WORST_SLACK, Evaluation, Problem
from .layout import Singles
from .outputs import Outputs
from .switches import Switches

# δ above, as a share of a tank's range. More spans the changes that a search makes; less is truer near h₀.
_NUDGE = 0.08
# So that a tank with no range still has a δ.
_LEAST_RANGE_M = 1e-3
# h₀ stays between these depths below the top, as shares of the range: at an edge EPANET shuts the tank off.
_DEEPEST, _SHALLOWEST = 0.97, 0.03
# A spill is believed if all tanks' volumes move by less than this factor on what was turned away, less this
# much. One tank taking all of it makes 2. More believes more of the solver's noise.
_MOST_SPILL_FACTOR, _SPILL_NOISE_M3 = 2.5, 1e-3
# A probe fills a tank if it does so at this share of the fastest one's rate. Less measures more noise.
_FILLS = 0.3
# The work of one measurement, and the periods it is held between. More follow demand more closely, in more
# time.
_NODE_SOLUTIONS, _FEWEST_PERIODS, _MOST_PERIODS = 8_000_000, 6, 48
# The size of a unit of work. More looks at the budget less often.
_NODE_SOLUTIONS_PER_UNIT = 300_000
# Each tank is solved nudged, just short of full, and full.
_SOLVES_PER_TANK = 3
# Prices that differ by less than this differ by rounding.
_SAME_PRICE = 1e-9


@dataclass(frozen=True, eq=False)
class Responses:
    """Axes are period, cause and output. The outputs hold levels' rises, and every constraint."""

    period_of_step: Ints
    # The levels that each period was measured at, and the outputs there.
    level_m: Floats
    base: Singles
    by_option: Singles
    by_level: Singles
    # For each metre of rise that a full tank turns away.
    by_spill: Singles
    # Where standing full leaves a pump with nowhere to deliver, or breaks another limit.
    must_not_fill: Bools
    # Where it stays at the top once full. One with an outlet of its own falls until the next solution.
    stays_full: Bools
    # The constraints that some probe broke worst.
    at_risk: frozenset[int]


def _periods(problem: Problem, node_solutions: int) -> Ints:
    """Steps within an hour share their measurements, unless their lengths, prices or stress differ. In a
    large network it is a few hours."""
    horizon = problem.horizon
    wanted = np.clip(_NODE_SOLUTIONS // node_solutions, _FEWEST_PERIODS, _MOST_PERIODS)
    period_s = HOUR_S * -(-horizon.length_s // (wanted * HOUR_S))
    prices = problem.costs.prices.with_carbon(horizon.edges_s[:-1], horizon.durations_s)
    stressed = np.arange(horizon.step_count) < (problem.stress.step_count if problem.stress else 0)
    hour = horizon.wall_s[horizon.edges_s[:-1]] // period_s
    traits = np.column_stack([hour, horizon.durations_s, prices, stressed])
    return np.cumsum(
        [0, *(~np.isclose(traits[1:], traits[:-1], rtol=_SAME_PRICE, atol=_SAME_PRICE)).any(axis=1)]
    )


def measure(outputs: Outputs, switches: Switches, around: Evaluation) -> Generator[None, None, Responses]:
    problem, tanks = outputs.problem, outputs.network.tanks
    node_solutions = int(switches.first_option[-1] + _SOLVES_PER_TANK * len(tanks) + 1) * len(
        outputs.network.node_ids
    )
    period_of_step = _periods(problem, node_solutions)
    steps = np.array(
        [np.flatnonzero(period_of_step == p).mean() for p in np.unique(period_of_step)], dtype=np.int64
    )
    full_m, range_m = np.array([(tank.full_m, tank.range_m) for tank in tanks]).T
    level_m = np.clip(
        around.run.trace.end_level_m[steps], full_m - _DEEPEST * range_m, full_m - _SHALLOWEST * range_m
    )
    nudge_m = np.where(level_m > full_m - range_m / 2, -_NUDGE, _NUDGE) * np.maximum(range_m, _LEAST_RANGE_M)
    at_once = max(_NODE_SOLUTIONS_PER_UNIT // node_solutions, 1)
    parts = []
    for first in range(0, len(steps), at_once):
        chosen = slice(first, first + at_once)
        parts.append(_probe(outputs, switches, around, steps[chosen], level_m[chosen], nudge_m[chosen]))
        yield
    base, by_option, by_level, by_spill, must_not_fill, stays_full = (
        np.concatenate(part) for part in zip(*parts, strict=True)
    )
    # A mix that EPANET fails on in one period is not to be trusted in another.
    by_option[..., outputs.first_constraint] = by_option[..., outputs.first_constraint].min(axis=0)
    constraints = (base[:, None] + by_option)[..., outputs.first_constraint :].reshape(
        -1, outputs.constraint_edges[-1]
    )
    at_risk = frozenset(constraints.argmin(axis=1)[constraints.min(axis=1) < 0].tolist())
    return Responses(
        period_of_step, level_m, base, by_option, by_level, by_spill, must_not_fill, stays_full, at_risk
    )


def _probe(
    outputs: Outputs, switches: Switches, around: Evaluation, steps: Ints, level_m: Floats, nudge_m: Floats
) -> tuple[Singles, Singles, Singles, Singles, Bools, Bools]:
    tank_count, options = outputs.tank_count, int(switches.first_option[-1])
    tanks, own = np.arange(tank_count), np.eye(tank_count)
    # For each period: the schedule as it is, each level nudged, then each option in turn.
    rows = np.repeat(switches.rows_of(around.values[steps])[:, :, None], 1 + tank_count + options, axis=2)
    for group, first in zip(switches.groups, switches.first_option[:-1] + 1 + tank_count, strict=True):
        rows[list(group.rows), :, first : first + len(group.options)] = group.options.T[:, None, :]
    like = np.repeat(around.values[steps], rows.shape[2], axis=0)
    values = switches.values_of(rows.reshape(len(rows), len(like)), like).reshape(
        len(steps), rows.shape[2], -1
    )
    levels_m = np.repeat(level_m[:, None], rows.shape[2], axis=1)
    levels_m[:, 1 : 1 + tank_count] += own * nudge_m[:, None]
    found = _solve(outputs, steps, levels_m, values)
    base = found[:, 0]
    failed = found[..., outputs.first_constraint] < 0
    found = np.where((failed | failed[:, :1])[..., None], base[:, None], found)
    found[..., outputs.first_constraint] = np.where(
        failed & ~failed[:, :1], WORST_SLACK, base[:, None, outputs.first_constraint]
    )
    by_level = (found[:, 1 : 1 + tank_count] - base[:, None]) / nudge_m[:, :, None]
    by_level[..., outputs.first_constraint] = 0
    by_option = found[:, 1 + tank_count :] - base[:, None]

    # Each tank just short of full and then full, under the gentlest probe that fills it. Water turned away
    # from several pumps saves more, and a search would take that saving for one pump's too.
    rise_m = found[:, :, :tank_count]
    fastest_m = rise_m.max(axis=1, keepdims=True)
    gentlest = np.where(rise_m >= np.minimum(_FILLS * fastest_m, fastest_m), rise_m, np.inf).argmin(axis=1)
    filling = np.repeat(np.take_along_axis(values, gentlest[:, :, None], axis=1), 2, axis=1)
    full_m = np.array([tank.full_m for tank in outputs.network.tanks])
    near_top_m = np.repeat(np.where(own, full_m, level_m[:, None]), 2, axis=1)
    near_top_m[:, ::2] -= SHORT_OF_FULL_M * own
    found = _solve(outputs, steps, near_top_m, filling)
    short, full = found[:, ::2], found[:, 1::2]
    turned_away_m = (short - full)[:, tanks, tanks]
    # A tank that barely fills shows only the solver's noise, which would send on more than was turned away.
    area_m2 = np.array([tank.area_m2 for tank in outputs.network.tanks])
    moved_m3 = np.abs(full - short)[..., :tank_count] @ area_m2
    believable = moved_m3 < _MOST_SPILL_FACTOR * turned_away_m * area_m2 - _SPILL_NOISE_M3
    by_spill = (full - short) / np.where(believable, turned_away_m, np.inf)[:, :, None].astype(np.float32)
    newly_broken = (full < 0) & (short >= 0)
    must_not_fill = newly_broken[..., outputs.first_constraint :].any(axis=2)
    by_spill[..., outputs.power] = by_spill[..., outputs.first_constraint :] = 0
    return (
        base,
        by_option,
        by_level.astype(np.float32),
        by_spill.astype(np.float32),
        np.asarray(must_not_fill),
        np.abs(full[:, tanks, tanks]) < SHORT_OF_FULL_M,
    )


def _solve(outputs: Outputs, steps: Ints, levels_m: Floats, values: Floats) -> Singles:
    count = values.shape[0] * values.shape[1]
    run = outputs.problem.try_steps(
        np.repeat(steps, values.shape[1]),
        levels_m.reshape(count, -1),
        values.reshape(count, -1),
        instant=True,
    )
    found = np.hstack([outputs.of_instants(run), outputs.constraints(run)], dtype=np.float32)
    if (stress := outputs.problem.stress) and (near := run.steps < stress.step_count).any():
        stressed = replace(outputs.problem, conditions=stress.conditions).try_steps(
            run.steps[near], levels_m.reshape(count, -1)[near], run.values[near], instant=True
        )
        pressures = outputs.constraints_named(MIN_PRESSURE)
        constraints = found[:, outputs.first_constraint :]
        constraints[near, pressures] = np.minimum(
            constraints[near, pressures], outputs.constraints(stressed)[:, pressures]
        )
    return found.reshape(*values.shape[:2], -1)
