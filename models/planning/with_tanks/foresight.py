"""What a move does to the day's cost and its last levels, without stepping through the day. Compiled.

Most moves cost too much or leave a tank short, and this finds them out in a time that depends only on their
length. It is the adjoint of prediction.py, with tanks spilling when they do in the current schedule. Let
A_t[k] hold the change in each last level and in the whole cost, for each metre of z_tk, and B_t[k] the same
for each metre of y_tk. With the cost as one more k, whose A and B are its own unit vector e_k,

    B_last[k] = e_k        B_t[k] = Σ_j by_level[k, j] · A_t+1[j]
    A_t[k]    = B_t[k] + [tank k spills in step t] · Σ_j by_spill[k, j] · B_t[j]

A move's effect is Σ_t Σ_k (by_option[o'_t, k] - by_option[o_t, k]) · A_t[k]. That is exact while the same
tanks spill in the same steps. Otherwise it mostly promises too much water, and so lets the move be tried.
"""

import numpy as np

from ...numerics.compiled import compiled_inline, compiled_part
from ...numerics.vectors import WIDTH, filled, load, store
from .layout import AT_END, AnchoredModel, HorizonTerms, Singles, Weights
from .penalties import BREACH_OFFSET, NEGLIGIBLE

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
def final_penalty(model: AnchoredModel, terms: HorizonTerms, weights: Weights) -> float:
    """For the last levels and total storage, once they have moved by `model.change`."""
    last, short_m3, area_m2, penalty = len(model.steps) - 1, terms.least_gain_m3, _ZERO, _ZERO
    for k in range(model.tank_count):
        tank, level_m = terms.tanks[k], model.current.outputs[last, k] + model.change[k] + _DOUBT_M
        short_m = model.bounds.low[last, k] - level_m
        penalty += weights.bounds[AT_END, k] * (short_m + BREACH_OFFSET) * np.float32(short_m > 0)
        short_m3 -= tank.area_m2 * (level_m - tank.start_m)
        area_m2 += tank.area_m2
    if short_m3 > 0:
        penalty += weights.horizon[-1].weight * (short_m3 * model.tank_count / area_m2 + BREACH_OFFSET)
    return float(penalty)
