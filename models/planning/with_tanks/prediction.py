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
from ...numerics.vectors import WIDTH, any_above, filled, larger, load, smaller, store, total, where_above
from .layout import AT_END, DURING, AnchoredModel, Options, Prediction, Records, Singles
from .penalties import BREACH_OFFSET, NEGLIGIBLE

_ZERO = np.float32(0)


@compiled_part
def predict_trial(
    model: AnchoredModel, weights: Singles, options: Options, touched: int, first: int, most_penalty: float
) -> tuple[float, float]:
    """Fills `model.trial` from step `first`. Returns the change in cost and in the steps' penalties.

    Gives up, at an infinite cost, once the new penalties alone pass `most_penalty`.
    """
    slopes, bounds, current, trial, steps, change, _, tanks, cost_output = model
    count, width = current.outputs.shape
    more_cost = total_penalty = more_penalty = 0.0
    for step in range(first, count):
        period, spills = steps[step].period, False
        for w in range(0, width, WIDTH):
            before_spill = load(current.before_spill, (step, w))
            for n in range(touched):
                group = options.touched_groups[n]
                new, old = options.trial[group, step], options.current[group, step]
                if new != old:
                    gained = load(slopes.by_option, (period, new, w))
                    before_spill += gained - load(slopes.by_option, (period, old, w))
            for tank in range(tanks if step > first else 0):
                if abs(change[tank]) > NEGLIGIBLE:
                    before_spill += filled(change[tank]) * load(slopes.by_level, (period, tank, w))
            store(trial.before_spill, (step, w), before_spill)
            spills |= any_above(before_spill, load(bounds.overflow_m, (step, w)))
        when, penalties = AT_END if step == count - 1 else DURING, filled(_ZERO)
        for w in range(0, width, WIDTH):
            outputs = load(trial.before_spill, (step, w))
            for tank in range(tanks if spills else 0):
                over_m = max(trial.before_spill[step, tank] - bounds.overflow_m[step, tank], _ZERO)
                if over_m:
                    outputs += filled(over_m) * load(slopes.by_spill, (period, tank, w))
            outputs = smaller(outputs, load(bounds.overflow_m, (step, w)))
            store(trial.outputs, (step, w), outputs)
            store(change, (w,), outputs - load(current.outputs, (step, w)))
            breach = larger(load(bounds.low, (step, w)) - outputs, outputs - load(bounds.high, (step, w)))
            charged = where_above(breach, filled(NEGLIGIBLE), breach + filled(BREACH_OFFSET))
            penalties += load(weights, (when, w)) * charged
        steps[step].trial_penalty = penalty = float(total(penalties))
        more_cost += change[cost_output]
        total_penalty += penalty
        more_penalty += penalty - steps[step].penalty
        if total_penalty > most_penalty:
            return np.inf, 0.0
    return more_cost, more_penalty


@compiled_part
def adopt_trial(current: Prediction, trial: Prediction, steps: Records, first: int) -> float:
    """Returns the penalty of all the steps."""
    penalty = 0.0
    for step in range(len(steps)):
        if step >= first:
            steps[step].penalty = steps[step].trial_penalty
            for w in range(0, current.outputs.shape[1], WIDTH):
                store(current.outputs, (step, w), load(trial.outputs, (step, w)))
                store(current.before_spill, (step, w), load(trial.before_spill, (step, w)))
        penalty += steps[step].penalty
    return penalty
