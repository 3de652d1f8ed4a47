"""Steps the surrogate through a trial schedule, as a change from the current one. Compiled.

With y_t the outputs of step t (outputs.py), z_t the same before any tank spills, o_gt the option of group g,
and a prime for the trial:

    z'_t = z_t + Σ_g (by_option[o'_gt] - by_option[o_gt]) + Σ_k Δh_k · by_level[k]
    y'_t = z'_t + Σ_k max(z'_tk - overflow_tk, 0) · by_spill[k]

where Δh_k (m) is the trial's level in tank k at the end of the step before, less the current one. Levels are
then cut off at the overflow. Steps before the first that changes need no work. The penalty of each step
(penalties.py) is found in the same pass, so that a bad trial can be given up early.
"""

import numpy as np

from ...numerics.compiled import compiled_part
from .layout import AT_END, DURING, AnchoredModel, Options, Prediction, Records, Singles
from .penalties import BREACH_OFFSET, NEGLIGIBLE

_ZERO = np.float32(0)


@compiled_part
def predict_trial(  # noqa: C901 - the hot loop, in one piece
    model: AnchoredModel, weights: Singles, options: Options, touched: int, first: int, most_penalty: float
) -> tuple[float, float]:
    """Fills `model.trial` from step `first`. Returns the change in cost and in the steps' penalties.

    Gives up, at an infinite cost, once the new penalties alone pass `most_penalty`.
    """
    slopes, bounds, current, trial, steps, level_change_m, cost_output = model
    count, width = current.outputs.shape
    tanks = len(level_change_m)
    for tank in range(tanks):
        level_change_m[tank] = 0
    more_cost = total_penalty = more_penalty = 0.0
    for step in range(first, count):
        period, before_spill, outputs = steps[step].period, trial.before_spill[step], trial.outputs[step]
        for w in range(width):
            before_spill[w] = current.before_spill[step, w]
        for n in range(touched):
            group = options.touched_groups[n]
            new, old = options.trial[group, step], options.current[group, step]
            if new != old:
                gained, lost = slopes.by_option[period, new], slopes.by_option[period, old]
                for w in range(width):
                    before_spill[w] += gained[w] - lost[w]
        for tank in range(tanks):
            change_m = level_change_m[tank]
            if abs(change_m) > NEGLIGIBLE:
                for w in range(width):
                    before_spill[w] += change_m * slopes.by_level[period, tank, w]
        for w in range(width):
            outputs[w] = before_spill[w]
        for tank in range(tanks):
            over_m = before_spill[tank] - bounds.overflow_m[step, tank]
            if over_m > 0:
                spill = slopes.by_spill[period, tank]
                for w in range(width):
                    outputs[w] += over_m * spill[w]
        for tank in range(tanks):
            outputs[tank] = min(outputs[tank], bounds.overflow_m[step, tank])
            level_change_m[tank] = outputs[tank] - current.outputs[step, tank]
        weight, penalty = weights[AT_END if step == count - 1 else DURING], _ZERO
        for w in range(width):
            breach = max(bounds.low[step, w] - outputs[w], outputs[w] - bounds.high[step, w])
            penalty += weight[w] * (breach + BREACH_OFFSET if breach > NEGLIGIBLE else _ZERO)
        steps[step].trial_penalty = penalty
        more_cost += outputs[cost_output] - current.outputs[step, cost_output]
        total_penalty += float(penalty)
        more_penalty += penalty - steps[step].penalty
        if total_penalty > most_penalty:
            return np.inf, 0.0
    return more_cost, more_penalty


@compiled_part
def adopt_trial(
    current: Prediction, trial: Prediction, steps: Records, options: Options, touched: int, first: int
) -> None:
    for step in range(first, len(steps)):
        steps[step].penalty = steps[step].trial_penalty
        for n in range(touched):
            group = options.touched_groups[n]
            options.current[group, step] = options.trial[group, step]
        for w in range(current.outputs.shape[1]):
            current.outputs[step, w] = trial.outputs[step, w]
        for w in range(current.outputs.shape[1]):
            current.before_spill[step, w] = trial.before_spill[step, w]
