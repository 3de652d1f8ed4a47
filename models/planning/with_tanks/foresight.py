"""What a move does to the day's cost and its last levels, without stepping through the day. Compiled.

Most moves cost too much or leave a tank short, and this finds them out in a time that depends only on their
length. It is the adjoint of prediction.py, with tanks spilling when they do in the current schedule. Let
A_t[k] hold the change in each last level and in the whole cost, for each metre of z_tk, and B_t[k] the same
for each metre of y_tk. With the cost as one more k, whose A and B are its own unit vector e_k,

    B_last[k] = e_k        B_t[k] = Σ_j by_level[k, j] · A_t+1[j]
    A_t[k]    = B_t[k] + [tank k spills in step t] · Σ_j by_spill[k, j] · B_t[j]

A move's effect is Σ_t Σ_k (by_option[o'_t, k] - by_option[o_t, k]) · A_t[k]. That is exact while the same
tanks spill in the same steps. Otherwise it mostly promises too much water, and so lets the move be tried.

The effects, in order, are on each last level (m), on the cost, and on total storage over the mean area (m).
They add, so a move can be checked against many others at once, for one that makes up for it.
"""

from typing import Any

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.compiled import compiled_inline, compiled_part
from ...numerics.vectors import WIDTH, Vector, aligned, any_above, filled, load, store, where_above
from .layout import (
    AT_END,
    CELL,
    UNBOUNDED,
    AnchoredModel,
    HorizonTerms,
    Records,
    Rejects,
    Rows,
    Singles,
    Weights,
)
from .moves import MOST_TURNS, set_cell
from .penalties import BREACH_OFFSET, NEGLIGIBLE

# The vectors of rejects kept, and the most cells in one. More find more partners, and more are out of date.
_BLOCKS, _MOST_CELLS = 10, 24
# Besides a reject's place, a partner can be the move that changes nothing, or there can be none.
ALONE, NO_PARTNER = 0, -1
# A level is taken to end this much higher than foreseen. More tries more moves that come to nothing.
_DOUBT_M = np.float32(1e-3)
_ZERO = np.float32(0)


@compiled_inline
def _add(total: Singles, shares: Singles, effects: Singles) -> None:
    for w in range(0, effects.shape[1], WIDTH):
        summed = load(total, (w,))
        for k in range(len(effects)):
            summed += filled(shares[k]) * load(effects, (k, w))
        store(total, (w,), summed)


@compiled_part
def look_ahead(model: AnchoredModel) -> None:
    """Fills `model.ahead` with A. Its entry past the last step holds the unit vectors, and is only read."""
    slopes, ahead, steps = model.slopes, model.ahead, model.steps
    for step in range(len(steps) - 1, -1, -1):
        last = step == len(steps) - 1
        for k in range(ahead.shape[1]):
            is_unit = last or k == model.cost_output
            for w in range(0, ahead.shape[2], WIDTH):
                store(ahead, (step, k, w), load(ahead, (len(steps), k, w)) if is_unit else filled(_ZERO))
            if not is_unit:
                _add(ahead[step, k], slopes.by_level[steps[step + 1].period, k], ahead[step + 1])
        for k in range(model.tank_count):
            if model.current.before_spill[step, k] > model.bounds.overflow_m[step, k] + NEGLIGIBLE:
                _add(ahead[step, k], slopes.by_spill[steps[step].period, k], ahead[step])


@compiled_inline
def clear(change: Singles) -> None:
    for w in range(0, len(change), WIDTH):
        store(change, (w,), filled(_ZERO))


@compiled_inline
def add_effect(model: AnchoredModel, step: int, option: int, old: int) -> None:
    """Adds that of one group's new option to `model.change`."""
    by_option, ahead, period = model.slopes.by_option, model.ahead, model.steps[step].period
    for w in range(0, ahead.shape[2], WIDTH):
        summed = load(model.change, (w,))
        for k in range(ahead.shape[1]):
            summed += filled(by_option[period, option, k] - by_option[period, old, k]) * load(
                ahead, (step, k, w)
            )
        store(model.change, (w,), summed)


@compiled_inline
def partner_for(
    model: AnchoredModel,
    terms: HorizonTerms,
    weights: Weights,
    rejects: Rejects,
    room: float,
    turn: int,
    may_pair: bool,
) -> int:
    """A reject with which the move in `model.change` is foreseen to add less than `room`, in the reject's
    cost and the penalties on the last levels and total storage. `turn` varies where the search begins."""
    last, tanks, effects = len(model.steps) - 1, model.tank_count, rejects.effects
    # The trial's prediction is not yet made, so a row of it serves as working space.
    figures, short_m3, area_m2 = model.trial.before_spill[last], terms.least_gain_m3, _ZERO
    for k in range(tanks):
        tank, level_m = terms.tanks[k], model.current.outputs[last, k] + model.change[k] + _DOUBT_M
        figures[k] = model.bounds.low[last, k] - level_m
        short_m3 -= tank.area_m2 * (level_m - tank.start_m)
        area_m2 += tank.area_m2
    for block in range(1 + _BLOCKS if may_pair else 1):
        at = WIDTH * (1 + (turn + block) % _BLOCKS) if block else ALONE
        rise = load(effects, (tanks, at))
        rise += _penalty(
            short_m3 * tanks / area_m2, load(effects, (tanks + 1, at)), weights.horizon[-1].weight
        )
        for k in range(tanks):
            rise += _penalty(figures[k], load(effects, (k, at)), weights.bounds[AT_END, k])
        if any_above(filled(np.float32(room)), rise):
            store(figures, (0,), rise)
            for n in range(WIDTH):
                if figures[n] < np.float32(room):
                    return at + n
    return NO_PARTNER


@compiled_inline
def _penalty(short_m: float | np.float32, gain_m: Vector, weight: float) -> Vector:
    breach_m = filled(np.float32(short_m)) - gain_m
    return filled(np.float32(weight)) * where_above(breach_m, filled(_ZERO), breach_m + filled(BREACH_OFFSET))


@compiled_part
def keep_reject(rejects: Rejects, kept: int, cells: Records, move: Any, change: Singles, rise: float) -> int:
    """In place of the oldest. `rise` is its cost apart from the hydraulics. Returns the new `kept`."""
    if move.cell_count > _MOST_CELLS:
        return kept
    at = WIDTH + kept % (WIDTH * _BLOCKS)
    rejects.cell_counts[at] = move.cell_count
    for n in range(move.cell_count):
        rejects.cells[at, n] = cells[n]
    for k in range(len(rejects.effects)):
        rejects.effects[k, at] = change[k]
    rejects.effects[-2, at] += rise
    return kept + 1


@compiled_part
def add_reject(rejects: Rejects, at: int, trial: Rows, rows: Records, cells: Records, move: Any) -> None:
    """Makes it part of the move in hand, and gives up its place."""
    for n in range(rejects.cell_counts[at]):
        cell = rejects.cells[at, n]
        set_cell(trial, rows, cells, move, cell.row, cell.step, cell.value)
    rejects.effects[-2, at] = UNBOUNDED


def room_for_cells(trial: Rows) -> Records:
    """Every cell once, as a move that adopts the whole trial, and then room for the longest pair of moves."""
    cells = np.zeros(trial.size + MOST_TURNS * trial.shape[1] + _MOST_CELLS, CELL)
    cells["row"][: trial.size], cells["step"][: trial.size] = np.indices(trial.shape).reshape(2, -1)
    return cells


def no_rejects(tank_count: int) -> Rejects:
    count = WIDTH * (1 + _BLOCKS)
    effects = np.zeros((tank_count + 2, count))
    effects[tank_count, WIDTH:] = UNBOUNDED
    return Rejects(aligned(effects), np.zeros((count, _MOST_CELLS), CELL), np.zeros(count, np.int64))


def nothing_ahead(area_m2: Floats, step_count: int) -> Singles:
    """Room for A, with each entry set to the unit vectors."""
    count = len(area_m2)
    units = np.eye(count + 1, -(-(count + 2) // WIDTH) * WIDTH)
    units[:count, count + 1] = area_m2 / area_m2.mean()
    return aligned(np.tile(units, (step_count + 1, 1, 1)))
