"""A rough cost of the rest of the day from any levels, by dynamic programming that ignores starts.

Tanks are gathered into at most two pools. With x the pools' fills, from 0 at their lowest allowed levels to 1
at their highest, and m a mix of pumps, the cost to go (in the tariff's currency) from the start of step t is

    V_t(x)   = min_m [ cost_t(x, m) + c · breach_t(x, m) + p · outside(x') + V_t+1(x') ]
    x'       = x + rise_t(x, m)
    V_end(x) = p · max(target - final_slack - x, 0) + max(p · (target - x), 0)

Here c is a usual step's cost, breach the worst shortfall of a limit (up to 1), outside how far x' leaves
[0, 1], and p each pool's price for missing water. The full model gives rise, cost and breach at a few fills,
and they are interpolated linearly onto the grid.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from ...limits.storage import level_bounds_m, target_levels_m
from ...numerics.arrays import Floats, Ints
from ..problem import Evaluation, Problem, bounded
from .layout import Rows
from .switches import Switches

# Points along each pool's fill. More blur the cost to go less; the work grows with their square.
_GRID = 72
# Water that is short costs this many times what it costs to pump. More makes the beam fill early.
_SHORTFALL_PRICE = 1.4
# The fills at which the full model is run. More follow the pump curves more closely, at a solve for each mix.
_SAMPLED = (0.1, 0.35, 0.6, 0.85)
# Where a tank may fill, a step's outcome changes fast near the top.
_SAMPLED_NEAR_TOP = (0.92, 0.96, 0.985, 1.0)
# The size of a unit of work. More looks at the budget less often.
_PERIODS_PER_UNIT = 6
# These only keep a divisor above zero, or part equals.
_LEAST_SPAN_M, _TINY = 1e-3, 1e-9


class _Outcome(NamedTuple):
    """Of one step, by mix and then by each pool's fill at its start. `rise` has the pool before those."""

    rise: Floats
    cost: Floats
    slack: Floats


@dataclass(frozen=True, eq=False)
class WaterValue:
    # A pool's fill, from 0 to 1, is `(levels - lowest_m) @ pooling`.
    lowest_m: Floats
    pooling: Floats
    # For the end of each step, over the grid.
    tables: list[Floats]
    usual_cost: float

    def to_go(self, step: int, levels_m: Floats) -> Floats:
        return _looked_up(self.tables[step], ((levels_m - self.lowest_m) @ self.pooling).T)


def water_value(
    problem: Problem, switches: Switches, mixes: Rows, period_of_step: Ints, around: Evaluation
) -> Generator[None, None, WaterValue]:
    """`mixes` has a column of rows for each way to run the pumps."""
    site_model, tanks = problem.site_model, problem.site_model.network.tanks
    lowest_m, highest_m = level_bounds_m(site_model.site, site_model.network, site_model.existing)
    span_m, may_fill = (
        np.maximum(highest_m - lowest_m, _LEAST_SPAN_M),
        highest_m >= [tank.full_m for tank in tanks],
    )
    member = _pools((around.run.trace.end_level_m - lowest_m) / span_m)
    volume_m3 = member * (span_m * [tank.area_m2 for tank in tanks] + _TINY)[:, None]
    pooling = volume_m3 / volume_m3.sum(axis=0) / span_m[:, None]
    spills = may_fill @ member > 0
    axes = [np.array(_SAMPLED + _SAMPLED_NEAR_TOP * int(spill)) for spill in spills]
    sampled = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    levels_m = np.tile(lowest_m + span_m * (sampled.reshape(-1, len(axes)) @ member.T), (mixes.shape[1], 1))
    grid = np.array(np.meshgrid(*[np.linspace(0, 1, _GRID)] * len(axes), indexing="ij"))

    outcomes = []
    for period in np.unique(period_of_step):
        steps = np.full(len(levels_m), np.argmax(period_of_step == period))
        rows = np.repeat(mixes, len(levels_m) // mixes.shape[1], axis=1)
        run = problem.try_steps(steps, levels_m, switches.values_of(rows, around.values[steps]))
        slack = np.min(
            [bounded(lim.slack(run)).min(axis=1) for lim in problem.limits if lim.scope == "instant"], axis=0
        )
        rise = ((run.trace.end_level_m - levels_m) @ pooling).T
        outcomes.append(_on_grid(_Outcome(rise, problem.costs.by_case(run.trace), slack), axes))
        if (period + 1) % _PERIODS_PER_UNIT == 0:
            yield

    usual_rise, usual_cost = _usual_step(outcomes)
    step_cost = max(usual_cost, abs(around.objective) / len(period_of_step), _TINY)
    capacity_m3 = volume_m3.sum(axis=0)
    price = _SHORTFALL_PRICE * step_cost * capacity_m3 / max(usual_rise @ capacity_m3, _TINY)
    target = (target_levels_m(site_model.site, site_model.network, site_model.existing) - lowest_m) @ pooling
    fills = np.moveaxis(grid, 0, -1)
    each_short = np.maximum(target - site_model.site.limits.final_slack - fills, 0) @ price
    tables = [each_short + np.maximum((target - fills) @ price, 0)]
    for period in period_of_step[:0:-1]:
        outcome = outcomes[period]
        after = grid[:, None] + outcome.rise
        may_not_spill = ~spills.reshape(-1, *[1] * (after.ndim - 1))
        outside = np.maximum(-after, 0) + np.maximum(after - 1, 0) * may_not_spill
        cost = outcome.cost + step_cost * np.clip(-outcome.slack, 0, 1) + np.tensordot(price, outside, 1)
        tables.insert(0, (cost + _looked_up(tables[0], after)).min(axis=0))
    return WaterValue(lowest_m, pooling, tables, step_cost * len(period_of_step))


def _on_grid(sampled: _Outcome, axes: list[Floats]) -> _Outcome:
    """Interpolates from the fills in `axes`. In `sampled`, the mixes and fills lie along one axis."""
    stacked, fill = np.nan_to_num(np.vstack(sampled)), np.linspace(0, 1, _GRID)
    stacked = stacked.reshape(len(stacked), -1, *map(len, axes))
    for axis in axes:
        shares = np.array([np.interp(fill, axis, one) for one in np.eye(len(axis))])
        stacked = np.tensordot(stacked, shares, (2, 0))
    *rise, cost, slack = stacked
    return _Outcome(np.array(rise), cost, slack)


def _usual_step(outcomes: list[_Outcome]) -> tuple[Floats, float]:
    """The usual size of each pool's rise and of the cost, with the last pool half full."""
    medians = [
        [np.median(np.abs(figure[..., _GRID // 2])) for figure in (*outcome.rise, outcome.cost)]
        for outcome in outcomes
    ]
    *rise, cost = np.mean(medians, axis=0)
    return np.array(rise), float(cost)


def _looked_up(table: Floats, fills: Floats) -> Floats:
    return np.asarray(map_coordinates(table, fills * (_GRID - 1), order=1, mode="nearest"))


def _pools(shares: Floats) -> Floats:
    """Which pool (columns) each tank is in: that of the two most unlike tanks which it moves more like."""
    if shares.shape[1] == 1:
        return np.ones((shares.shape[1], 1))
    apart = (shares[:, :, None] - shares[:, None, :]).std(axis=0) + _TINY * (1 - np.eye(shares.shape[1]))
    most_unlike = np.unravel_index(apart.argmax(), apart.shape)
    return np.asarray(np.eye(2)[apart[:, most_unlike].argmin(axis=1)])
