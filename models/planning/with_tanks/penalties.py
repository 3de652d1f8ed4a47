"""The penalties for broken limits, their weights, and the demand charge. Compiled.

A limit broken by b costs weight · (b + BREACH_OFFSET). For the bounds of an output y in a step,
b = max(low - y, y - high) in the output's unit. For a span (limits/forms.py), b is the slack that it lacks.
For total storage,

    b = (least gain - Σ_k A_k · (last h_k - first h_k)) / mean A

with h a level (m) and A a tank's area (m²). The demand charge is

    price_per_kw · Σ_billing periods max(highest power - peak already paid for, 0)

Weights rise while their limit is broken and ease while it holds, so the search stays near the limits' edge.
"""

import numpy as np

from ...limits.forms import span_breach
from ...numerics.compiled import compiled_part
from .layout import AT_END, DURING, Bounds, HorizonTerms, Records, Singles, Weights

# Added to every breach, so that a small one is still worth mending. More makes the edge harder to cross.
BREACH_OFFSET = np.float32(0.01)
# A breach or a change of level below this is taken for single precision's rounding. More lets error build up.
NEGLIGIBLE = np.float32(2e-5)
# A weight's factor at each look. Further from 1 finds a sound schedule sooner, and swings more about the
# edge.
_RAISE, _EASE = 1.025, 0.987
# A weight's ceiling over its floor, so that a limit which cannot be met does not drown out the others.
_WEIGHT_RANGE = 1e4


@compiled_part
def horizon_terms(
    current: Singles, trial: Singles, first: int, steps: Records, terms: HorizonTerms, limits: Records
) -> tuple[float, float]:
    """The demand charge and the horizon's penalty, for the current outputs and from `first` the trial's."""
    count, tanks = len(steps), len(terms.tanks)
    short_m3, mean_area_m2 = terms.least_gain_m3, 0.0
    for k in range(tanks):
        tank = terms.tanks[k]
        short_m3 -= tank.area_m2 * (trial[count - 1, k] - tank.start_m)
        mean_area_m2 += tank.area_m2 / tanks
    limits[-1].breach_m = short_m3 / mean_area_m2

    for n in range(len(terms.spans.records)):
        output = terms.spans.records[n].column
        for step in range(count):
            terms.spans.steps[n, step].series = (
                trial[step, output] if step >= first else current[step, output]
            )
        limits[n].breach_m = span_breach(terms.spans, n)

    this_kw = next_kw = penalty = 0.0
    for step in range(count if terms.price_per_kw else 0):
        power_kw = trial[step, terms.power_output] if step >= first else current[step, terms.power_output]
        over_kw = power_kw - steps[step].paid_peak_kw
        if steps[step].billing_period:
            next_kw = max(next_kw, over_kw)
        else:
            this_kw = max(this_kw, over_kw)

    for n in range(len(limits)):
        if limits[n].breach_m > NEGLIGIBLE:
            penalty += limits[n].weight * (limits[n].breach_m + BREACH_OFFSET)
    return float(terms.price_per_kw * (this_kw + next_kw)), penalty


@compiled_part
def _next_weight(weight: float, least: float, broken: bool) -> float:
    return min(max(weight * (_RAISE if broken else _EASE), least), _WEIGHT_RANGE * least)


@compiled_part
def reweigh(outputs: Singles, bounds: Bounds, weights: Weights) -> None:
    """Raises the weight of each limit that was broken when last looked at, and eases the rest."""
    count, width = outputs.shape
    for when, first, end in ((DURING, 0, count - 1), (AT_END, count - 1, count)):
        for w in range(width):
            broken = False
            for step in range(first, end):
                output = outputs[step, w]
                broken |= max(bounds.low[step, w] - output, output - bounds.high[step, w]) > NEGLIGIBLE
            weights.bounds[when, w] = _next_weight(
                weights.bounds[when, w], weights.least_bounds[when, w], broken
            )
    for n in range(len(weights.horizon)):
        limit = weights.horizon[n]
        limit.weight = _next_weight(limit.weight, limit.least_weight, limit.breach_m > NEGLIGIBLE)
