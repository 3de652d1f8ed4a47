"""A rough cost of the rest of the day from any levels: dynamic programming that ignores starts.

Tanks are pooled into at most two pools, each on a grid. The full model gives each mix's step at a few
points of the grid, and the rest are interpolated.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from ...limits.storage import level_bounds_m, target_levels_m
from ...numerics.arrays import Floats, Ints
from ..problem import Evaluation, Problem, bounded
from .layout import Rows
from .switches import Switches

_GRID = 72
# Water that is short costs this many times what it costs to pump.
_FINE = 1.4
_SAMPLED = (0.1, 0.35, 0.6, 0.85)
# Where a tank may fill, a step's outcome changes fast near the top.
_SAMPLED_NEAR_TOP = (0.92, 0.96, 0.985, 1.0)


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
    span_m, may_fill = np.maximum(highest_m - lowest_m, 1e-3), highest_m >= [tank.full_m for tank in tanks]
    member = _pools((around.run.trace.end_level_m - lowest_m) / span_m)
    volume_m3 = member * (span_m * [tank.area_m2 for tank in tanks] + 1e-9)[:, None]
    pooling = volume_m3 / volume_m3.sum(axis=0) / span_m[:, None]
    spills = may_fill @ member > 0
    axes = [np.array(_SAMPLED + _SAMPLED_NEAR_TOP * int(spill)) for spill in spills]
    sampled = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    levels_m = np.tile(lowest_m + span_m * (sampled.reshape(-1, len(axes)) @ member.T), (mixes.shape[1], 1))
    fill = np.linspace(0, 1, _GRID)
    grid = np.array(np.meshgrid(*[fill] * len(axes), indexing="ij"))

    outcomes = []
    for period in np.unique(period_of_step):
        steps = np.full(len(levels_m), np.argmax(period_of_step == period))
        rows = np.repeat(mixes, len(levels_m) // mixes.shape[1], axis=1)
        run = problem.try_steps(steps, levels_m, switches.values_of(rows, around.values[steps]))
        slack = np.min(
            [bounded(lim.slack(run)).min(axis=1) for lim in problem.limits if lim.scope == "instant"], axis=0
        )
        found = np.vstack(
            [((run.trace.end_level_m - levels_m) @ pooling).T, problem.costs.by_case(run.trace), slack]
        )
        found = np.nan_to_num(found).reshape(len(found), mixes.shape[1], *sampled.shape[:-1])
        for axis in axes:
            found = np.tensordot(
                found, np.array([np.interp(fill, axis, one) for one in np.eye(len(axis))]), (2, 0)
            )
        outcomes.append(found)
        if period % 6 == 5:
            yield

    usual = np.median(
        np.abs(np.array(outcomes)[:, :-1, ..., _GRID // 2]).reshape(len(outcomes), len(axes) + 1, -1), axis=2
    ).mean(axis=0)
    step_cost = max(float(usual[-1]), abs(around.objective) / len(period_of_step), 1e-9)
    capacity_m3 = volume_m3.sum(axis=0)
    fine = _FINE * step_cost * capacity_m3 / max(usual[:-1] @ capacity_m3, 1e-9)
    target = (target_levels_m(site_model.site, site_model.network, site_model.existing) - lowest_m) @ pooling
    short = np.moveaxis(grid, 0, -1)
    short = np.maximum(target - site_model.site.limits.final_slack - short, 0) @ fine + np.maximum(
        (target - short) @ fine, 0
    )
    tables = [short]
    for period in period_of_step[:0:-1]:
        *rise, cost, slack = outcomes[period]
        after = grid[:, None] + rise
        outside = np.maximum(-after, 0) + np.maximum(after - 1, 0) * ~spills.reshape(
            -1, *[1] * (after.ndim - 1)
        )
        cost = cost + step_cost * np.clip(-slack, 0, 1) + np.tensordot(fine, outside, 1)
        tables.insert(0, (cost + _looked_up(tables[0], after)).min(axis=0))
    return WaterValue(lowest_m, pooling, tables, step_cost * len(period_of_step))


def _looked_up(table: Floats, fills: Floats) -> Floats:
    return np.asarray(map_coordinates(table, fills * (_GRID - 1), order=1, mode="nearest"))


def _pools(shares: Floats) -> Floats:
    """Which pool (columns) each tank is in: that of the two most unlike tanks which it moves more like."""
    if shares.shape[1] == 1:
        return np.ones((shares.shape[1], 1))
    apart = (shares[:, :, None] - shares[:, None, :]).std(axis=0) + 1e-9 * (1 - np.eye(shares.shape[1]))
    founders = np.unravel_index(apart.argmax(), apart.shape)
    return np.asarray(np.eye(2)[apart[:, founders].argmin(axis=1)])
