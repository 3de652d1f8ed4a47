"""The forms that a limit over several steps can take. Compiled, so that the searches use the same sums.

Each makes a figure f_t for every step t from one series y_t: the volume (m³) of some flow in the step, or a
tank's level (m) at its end. The limit bounds f_t from above or from below. With x_t = weight_t · y_t,

    TOTAL     f_t = Σ_{s ≤ t} x_s
    CHANGE    f_t = |x_t − x_t−1|
    CHANGES   f_t = the changes in the window that ends with t, if t is one, and else 0. A change is a move
              of x beyond the deadband from where the last change left it, so a slow drift counts too
    SWING     f_t = the highest y less the lowest, in the window that ends with t
    AGE       f_t = ln a_t,    a_t = (d · older(a_t−1) + i · inflow_age_t) / (d + i)

In the last, a is the age (h) of a fully mixed tank, d the depth (m) that it held as the step began, and
i = max(y_t − y_t−1 + outflow_t, 0) the depth that came in. It is the searches' stand-in for
network/water_age.py. On a repeatable day, the step before the first is the last.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..network.water_transport import OLDEST_H
from ..numerics.compiled import compiled_bare, compiled_part

TOTAL, CHANGE, CHANGES, SWING, AGE = range(5)
SPAN = np.dtype(
    [
        ("form", "i8"),
        ("repeats", "i8"),
        # Before the horizon: x, or a tank's level. NaN where it is not known.
        ("before", "f8"),
        ("deadband", "f8"),
        ("age_before_h", "f8"),  # NaN for the age that repeating the horizon leads to
        ("floor_m", "f8"),  # the level at which the tank would hold nothing
        # A search sets these: the slack that each unit of f adds, and where it keeps y.
        ("slack_per_unit", "f8"),
        ("column", "i8"),
    ]
)
SPAN_STEP = np.dtype(
    [
        ("series", "f8"),
        ("figure", "f8"),
        ("bound", "f8"),
        ("weight", "f8"),
        # The first step of the window that ends with this one, and the changes in it before the horizon.
        ("window", "i8"),
        ("changes_before", "f8"),
        ("duration_h", "f8"),
        ("outflow_m", "f8"),
        ("inflow_age_h", "f8"),
    ]
)
# These only keep a divisor and a logarithm's argument above zero.
_LEAST_DEPTH_M, _LEAST_AGE_H = 1e-3, 1e-3


class Spans(NamedTuple):
    """One span is one element of a limit over several steps."""

    records: NDArray[Any]  # SPAN
    steps: NDArray[Any]  # SPAN_STEP, by [span, step]


def no_spans(step_count: int = 0) -> Spans:
    return Spans(np.zeros(0, SPAN), np.zeros((0, step_count), SPAN_STEP))


@compiled_part
def _before(span: Any, steps: NDArray[Any]) -> float:
    known = steps[-1].weight * steps[-1].series if span.repeats else span.before
    return float(steps[0].weight * steps[0].series if np.isnan(known) else known)


@compiled_part
def _count_changes(span: Any, steps: NDArray[Any]) -> None:
    settled = _before(span, steps)
    # On a repeatable day, a first pass finds where the day's last change leaves the flow.
    for _ in range(1 + span.repeats):
        for t in range(len(steps)):
            now = steps[t].weight * steps[t].series
            steps[t].figure = abs(now - settled) > span.deadband
            settled = now if steps[t].figure else settled
    for t in range(len(steps) - 1, -1, -1):
        if steps[t].figure:
            steps[t].figure += steps[t].changes_before
            for earlier in range(steps[t].window, t):
                steps[t].figure += steps[earlier].figure


@compiled_part
def _swing(span: Any, steps: NDArray[Any]) -> None:
    low = high = span.before
    for t in range(len(steps)):
        if t and steps[t].window == t:
            low = high = steps[t - 1].series
        low, high = min(low, steps[t].series), max(high, steps[t].series)
        steps[t].figure = high - low


@compiled_part
def _age(span: Any, steps: NDArray[Any]) -> None:
    # Each age is first found as from fresh water, and `weight` takes the share of the first age still in it.
    age_h, kept, level_m = 0.0, 1.0, span.before
    for t in range(len(steps)):
        step = steps[t]
        depth_m = max(level_m - span.floor_m, _LEAST_DEPTH_M)
        stays = depth_m / (depth_m + max(step.series - level_m + step.outflow_m, 0.0))
        ageing = 1 - step.duration_h / OLDEST_H
        age_h = stays * (ageing * age_h + step.duration_h) + (1 - stays) * step.inflow_age_h
        kept, level_m = kept * stays * ageing, step.series
        step.figure, step.weight = age_h, kept
    first_h = age_h / (1 - kept) if np.isnan(span.age_before_h) else span.age_before_h
    for t in range(len(steps)):
        steps[t].figure = np.log(max(steps[t].figure + steps[t].weight * first_h, _LEAST_AGE_H))


@compiled_bare
def span_breach(spans: Spans, number: int) -> float:
    """Works out one span's figures from its series. Returns the slack that it lacks, over all its steps."""
    span, steps = spans.records[number], spans.steps[number]
    if span.form == CHANGES:
        _count_changes(span, steps)
    elif span.form == SWING:
        _swing(span, steps)
    elif span.form == AGE:
        _age(span, steps)
    else:
        last = 0.0 if span.form == TOTAL else _before(span, steps)
        for t in range(len(steps)):
            now = steps[t].weight * steps[t].series
            steps[t].figure = last + now if span.form == TOTAL else abs(now - last)
            last = steps[t].figure if span.form == TOTAL else now
    breach = 0.0
    for t in range(len(steps)):
        breach += max(span.slack_per_unit * (steps[t].bound - steps[t].figure), 0.0)
    return breach


def figures(spans: Spans) -> NDArray[np.float64]:
    """By [step, span]."""
    for number in range(len(spans.records)):
        span_breach(spans, number)
    return np.array(spans.steps["figure"].T)
