"""The surrogate's outputs and penalties for a trial schedule, compiled."""

import numpy as np

from ...numerics.arrays import Ints
from ...numerics.compiled import compiled_part
from .layout import (
    AT_END,
    BRIM,
    BROKEN,
    DURING,
    HIGH,
    LEAST_WEIGHT,
    LOW,
    MOVED,
    NOW,
    START,
    TERM,
    TRIAL,
    UNSPILT,
    WEIGHT,
    WHOLE,
    WHOLE_DAY,
    Records,
    Singles,
)

# Any breach weighs at least as much as one of this size.
_LEAST_BREACH = np.float32(0.01)
_TRACE_M = np.float32(2e-5)
_RAISE, _EASE = 1.025, 0.987
_ZERO = np.float32(0)


@compiled_part
def simulate(  # noqa: C901 - the hot loop, kept in one piece
    figures: Singles, responses: Singles, columns: Singles, steps: Records, options: Ints, groups: Records,
    listed: int, tanks: int, first: int, most: float,
) -> tuple[float, float]:  # fmt: skip
    """Fills the trial's outputs from step `first`. Returns the change in cost and in the steps' penalties.
    Gives up, at an infinite cost, once the new penalties alone pass `most`.

    `responses[period, cause, output]` has each tank's level, then each tank's spill, then each option.
    """
    count, width = figures.shape[1:]
    for tank in range(tanks):
        columns[MOVED, tank] = 0
    cost = total = change = 0.0
    for step in range(first, count):
        period, unspilt, outputs = steps[step].period, figures[UNSPILT + TRIAL, step], figures[TRIAL, step]
        for w in range(width):
            unspilt[w] = figures[UNSPILT + NOW, step, w]
        for n in range(listed):
            new, old = options[TRIAL, groups[n].listed, step], options[NOW, groups[n].listed, step]
            if new != old:
                gained, lost = responses[period, 2 * tanks + new], responses[period, 2 * tanks + old]
                for w in range(width):
                    unspilt[w] += gained[w] - lost[w]
        for tank in range(tanks):
            moved_m = columns[MOVED, tank]
            if abs(moved_m) > _TRACE_M:
                for w in range(width):
                    unspilt[w] += moved_m * responses[period, tank, w]
        for w in range(width):
            outputs[w] = unspilt[w]
        for tank in range(tanks):
            over_m = unspilt[tank] - figures[BRIM, step, tank]
            if over_m > 0:
                spill = responses[period, tanks + tank]
                for w in range(width):
                    outputs[w] += over_m * spill[w]
        for tank in range(tanks):
            outputs[tank] = min(outputs[tank], figures[BRIM, step, tank])
            columns[MOVED, tank] = outputs[tank] - figures[NOW, step, tank]
        weights, penalty = columns[WEIGHT + (AT_END if step == count - 1 else DURING)], _ZERO
        for w in range(width):
            breach = max(figures[LOW, step, w] - outputs[w], outputs[w] - figures[HIGH, step, w])
            penalty += weights[w] * (breach + _LEAST_BREACH if breach > _TRACE_M else _ZERO)
        steps[step].penalty[TRIAL] = penalty
        cost += outputs[tanks] - figures[NOW, step, tanks]
        total += float(penalty)
        change += penalty - steps[step].penalty[NOW]
        if total > most:
            return np.inf, 0.0
    return cost, change


@compiled_part
def whole_day(
    figures: Singles, columns: Singles, steps: Records, heat: Records, first: int
) -> tuple[float, float]:
    """The demand charge and the whole horizon's penalties, with the trial standing in from step `first`."""
    count, tanks, broken = len(steps), heat[0].tanks, columns[BROKEN + WHOLE]
    short_m3, area_m2 = columns[TERM, tanks], 0.0
    for tank in range(tanks):
        short_m3 -= columns[TERM, tank] * (figures[TRIAL, count - 1, tank] - columns[START, tank])
        area_m2 += columns[TERM, tank] / tanks
        low_m = high_m = columns[START, tank]
        broken[tank] = 0
        for step in range(count if heat[0].turnover else 0):
            level_m = figures[int(step >= first), step, tank]
            low_m, high_m = min(low_m, level_m), max(high_m, level_m)
            if figures[WHOLE_DAY, step, tank] > 0:
                broken[tank] += max(figures[WHOLE_DAY, step, tank] - (high_m - low_m), 0)
                low_m = high_m = level_m
    broken[tanks] = short_m3 / area_m2
    this_kw = next_kw = penalty = 0.0
    for step in range(count if columns[TERM, tanks + 1] else 0):
        over_kw = figures[int(step >= first), step, tanks + 1] - figures[WHOLE_DAY, step, tanks + 1]
        if steps[step].billing_period:
            next_kw = max(next_kw, over_kw)
        else:
            this_kw = max(this_kw, over_kw)
    for w in range(tanks + 2, tanks + 2 + heat[0].quotas):
        over_m3 = -float(columns[TERM, w])
        for step in range(count):
            over_m3 += figures[WHOLE_DAY, step, w] * figures[int(step >= first), step, w]
        broken[w] = over_m3 / area_m2
    for w in range(tanks + 2 + heat[0].quotas):
        if broken[w] > _TRACE_M:
            penalty += columns[WEIGHT + WHOLE, w] * (broken[w] + _LEAST_BREACH)
    return columns[TERM, tanks + 1] * (this_kw + next_kw), penalty


@compiled_part
def reweigh(figures: Singles, columns: Singles) -> None:
    """Raises the weight of each limit that was broken when last looked at, and eases the rest."""
    count, width = figures.shape[1:]
    for w in range(width):
        columns[BROKEN + DURING, w] = columns[BROKEN + AT_END, w] = 0
        for step in range(count):
            figure, kind = figures[NOW, step, w], BROKEN + (AT_END if step == count - 1 else DURING)
            columns[kind, w] = max(
                columns[kind, w], max(figures[LOW, step, w] - figure, figure - figures[HIGH, step, w])
            )
        for kind in range(3):
            weight = columns[WEIGHT + kind, w] * (_RAISE if columns[BROKEN + kind, w] > _TRACE_M else _EASE)
            least = columns[LEAST_WEIGHT + kind, w]
            columns[WEIGHT + kind, w] = min(max(weight, least), 1e4 * least)
