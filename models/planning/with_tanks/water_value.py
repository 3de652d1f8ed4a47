"""A rough cost of the rest of the day from any levels, by dynamic programming that ignores starts.

Tanks are gathered into at most two pools. With x the pools' fills, from 0 at their lowest allowed levels to 1
at their highest, and m a mix of pumps, the cost to go (in the tariff's currency) from the start of step t is

    V_t(x)   = min_m [ cost_t(x, m) + c · breach_t(x, m) + p · outside(x') + V_t+1(x') ]
    x'       = x + rise_t(x, m)
    V_end(x) = p · max(target - final_slack - x, 0) + max(p · (target - x), 0)

Here c is a usual step's cost, breach the worst shortfall of a limit (up to 1), outside how far x' leaves
[0, 1], and p each pool's price for missing water. The full model gives rise, cost and breach at a few fills,
and they are interpolated linearly onto the grid. A lone tank is the first pool, and the second is then empty.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from ...limits.storage import RESERVE, TOP, level_bounds_m, target_levels_m
from ...numerics.arrays import Floats, Ints
from ...numerics.compiled import compiled
from ..problem import Evaluation
from .layout import Rows, Singles
from .outputs import Outputs
from .switches import Switches

# Points along each pool's fill. Each step blurs the cost to go by a point's width, and a blurred one needs a
# far wider beam. The work grows with their square, so a search from the last plan takes fewer.
_GRID, _GRID_WHEN_WARM = 176, 96
# Water that is short costs this many times what it costs to pump. More makes the beam fill early.
_SHORTFALL_PRICE = 2.5
# The fills at which the full model is run. More follow the pump curves more closely, at a solve for each mix.
_SAMPLED = (0.02, 0.3, 0.6, 0.85)
# Where a tank may fill, a step's outcome changes fast near the top.
_SAMPLED_NEAR_TOP = (0.92, 0.96, 0.985, 1.0)
# The size of a unit of work. More looks at the budget less often.
_PERIODS_PER_UNIT, _STEPS_PER_UNIT = 6, 32
# These only keep a divisor above zero, or part equals.
_LEAST_SPAN_M, _TINY = 1e-3, 1e-9


@dataclass(frozen=True, eq=False)
class WaterValue:
    # A pool's fill, from 0 to 1, is `(levels - lowest_m) @ pooling`.
    lowest_m: Floats
    pooling: Floats
    # For the end of each step, over the grid.
    tables: Singles
    usual_cost: float

    def to_go(self, step: int, levels_m: Floats) -> Floats:
        table = self.tables[step]
        places = (levels_m - self.lowest_m) @ self.pooling * np.subtract(table.shape, 1)
        return np.asarray(map_coordinates(table, places.T, np.float64, order=1, mode="nearest"))


def water_value(
    outputs: Outputs, switches: Switches, mixes: Rows, period_of_step: Ints, around: Evaluation
) -> Generator[None, None, WaterValue]:
    """`mixes` has a column of rows for each way to run the pumps."""
    site_model, tanks = outputs.problem.site_model, outputs.network.tanks
    lowest_m, highest_m = level_bounds_m(site_model.site, site_model.network, site_model.existing)
    span_m, may_fill = (
        np.maximum(highest_m - lowest_m, _LEAST_SPAN_M),
        highest_m >= [tank.full_m for tank in tanks],
    )
    member = _pools((around.run.trace.end_level_m - lowest_m) / span_m)
    volume_m3 = member * (span_m * [tank.area_m2 for tank in tanks] + _TINY)[:, None]
    capacity_m3 = volume_m3.sum(axis=0)
    pooling = volume_m3 / (capacity_m3 + _TINY) / span_m[:, None]
    spills = may_fill @ member > 0
    axes = [np.array(_SAMPLED + _SAMPLED_NEAR_TOP * int(spill)) for spill in spills]
    grid = [np.linspace(0, 1, _GRID if outputs.problem.previous is None else _GRID_WHEN_WARM)] * 2
    if len(tanks) == 1:
        axes[1] = grid[1] = np.zeros(1)
    sampled = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    levels_m = np.tile(lowest_m + span_m * (sampled.reshape(-1, len(axes)) @ member.T), (mixes.shape[1], 1))

    outcomes = []
    for period in np.unique(period_of_step):
        steps = np.full(len(levels_m), np.argmax(period_of_step == period))
        rows = np.repeat(mixes, len(levels_m) // mixes.shape[1], axis=1)
        figures = step_outcomes(outputs, steps, levels_m, switches.values_of(rows, around.values[steps]))
        figures = np.vstack([(figures[:, : len(tanks)] @ pooling).T, figures[:, len(tanks) :].T])
        outcomes.append(figures.reshape(len(figures), -1, *sampled.shape[:2]))
        if (period + 1) % _PERIODS_PER_UNIT == 0:
            yield

    *usual_rise, usual_cost, _ = np.median(np.abs(outcomes), axis=(2, 3, 4)).mean(axis=0)
    step_cost = max(usual_cost, abs(around.objective) / len(period_of_step), _TINY)
    price = _SHORTFALL_PRICE * step_cost * capacity_m3 / max(usual_rise @ capacity_m3, _TINY)
    target = (target_levels_m(site_model.site, site_model.network, site_model.existing) - lowest_m) @ pooling
    short = target - np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1)
    tables = np.empty((len(period_of_step), *short.shape[:2]), np.float32)
    each_short = np.maximum(short - site_model.site.limits.final_slack, 0) @ price
    tables[-1] = each_short + np.maximum(short @ price, 0)
    across, along = (_shares(fills, axis) for fills, axis in zip(grid, axes, strict=True))
    prices = np.array([*price, *(price * ~spills), step_cost], np.float32)
    for step in range(len(tables) - 1, 0, -1):
        outcome = across @ outcomes[period_of_step[step]].astype(np.float32)
        _step_back(outcome, np.ascontiguousarray(along.T), prices, tables[step], tables[step - 1])
        if step % _STEPS_PER_UNIT == 0:
            yield
    return WaterValue(lowest_m, pooling, tables, step_cost * len(period_of_step))


def step_outcomes(outputs: Outputs, steps: Ints, levels_m: Floats, values: Floats) -> Floats:
    """For each case: every tank's rise, the cost and the least slack.

    A tank that reaches a forbidden edge stops there, as if water came or went for nothing. So such a case is
    taken to go on as it began.
    """
    problem, count = outputs.problem, outputs.tank_count
    run = problem.try_steps(steps, levels_m, values)
    found = np.column_stack([outputs.of_steps(run)[:, : count + 1], outputs.constraints(run).min(axis=1)])
    found[:, :count] -= levels_m
    edges = [limit.slack(run).min(axis=1) for limit in problem.limits if limit.name in (RESERVE, TOP)]
    if (beyond := np.min(edges, axis=0) < 0).any():
        run = problem.try_steps(steps[beyond], levels_m[beyond], values[beyond], instant=True)
        found[beyond] = np.column_stack(
            [outputs.of_instants(run)[:, : count + 1], outputs.constraints(run).min(axis=1)]
        )
    return found


def _shares(fills: Floats, sampled: Floats) -> Singles:
    """What each sample (columns) counts for at each fill."""
    return np.array([np.interp(fills, sampled, one) for one in np.eye(len(sampled))], np.float32).T


@compiled
def _step_back(outcome: Singles, along: Singles, prices: Singles, later: Singles, now: Singles) -> None:
    """`outcome` holds both rises, the cost and the slack, by mix, the first pool's fill and the second's
    samples. `prices` are for each pool's shortfall, for each one's excess, and for a breach."""
    rows, columns = later.shape
    one, zero = np.float32(1), np.float32(0)
    last_row, last_column = np.float32(rows - 1), np.float32(columns - 1)
    line = np.empty((4, columns), np.float32)
    for i in range(rows):
        for j in range(columns):
            now[i, j] = np.inf
        for mix in range(outcome.shape[1]):
            for figure in range(4):
                for j in range(columns):
                    line[figure, j] = 0
                for sample in range(len(along)):
                    for j in range(columns):
                        line[figure, j] += outcome[figure, mix, i, sample] * along[sample, j]
            for j in range(columns):
                x = np.float32(i) / last_row + line[0, j]
                y = np.float32(j) / max(last_column, one) + line[1, j]
                cost = line[2, j] + prices[4] * min(max(-line[3, j], zero), one)
                cost += prices[0] * max(-x, zero) + prices[1] * max(-y, zero)
                cost += prices[2] * max(x - one, zero) + prices[3] * max(y - one, zero)
                x, y = min(max(x, zero), one) * last_row, min(max(y, zero), one) * last_column
                a, b = np.uint32(x), np.uint32(y)
                c, d = np.uint32(min(x + one, last_row)), np.uint32(min(y + one, last_column))
                x, y = x - np.float32(a), y - np.float32(b)
                near = later[a, b] + y * (later[a, d] - later[a, b])
                far = later[c, b] + y * (later[c, d] - later[c, b])
                line[2, j] = cost + near + x * (far - near)
            for j in range(columns):
                now[i, j] = min(now[i, j], line[2, j])


def load_step_back() -> None:
    table = np.zeros((0, 1), np.float32)
    _step_back(np.zeros((1, 1, 1, 1), np.float32), table, np.zeros(1, np.float32), table, table)


def _pools(shares: Floats) -> Floats:
    """Which pool (columns) each tank is in: that of the two most unlike tanks which it moves more like."""
    if shares.shape[1] == 1:
        return np.eye(1, 2)
    apart = (shares[:, :, None] - shares[:, None, :]).std(axis=0) + _TINY * (1 - np.eye(shares.shape[1]))
    most_unlike = np.unravel_index(apart.argmax(), apart.shape)
    return np.asarray(np.eye(2)[apart[:, most_unlike].argmin(axis=1)])
