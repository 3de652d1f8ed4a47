"""Limits over several steps. Each declares its form (forms.py), and every search steers by that alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..network.horizon import Horizon
from ..network.hydraulics import Trace
from ..numerics.arrays import Bools, Floats
from .forms import SPAN, SPAN_STEP, TOTAL, Spans, figures
from .limit import Limit, Run

# The solver's rounding of a volume or a flow, as a share of its limit's scale.
_FLOW_NOISE = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class SpanLimit(Limit):
    """Its series are the volumes of `rates_m3s`, or else the levels of `tanks`, one for each element."""

    # The form's terms and series in a run.
    spans: Callable[[Run], Spans]
    rates_m3s: Callable[[Trace], Floats] | None = None
    tanks: tuple[int, ...] = ()

    @property
    def slack_per_unit(self) -> Floats:
        """What each unit of the form's figure adds to the slack."""
        return np.broadcast_to(self.sense / np.asarray(self.scale), len(self.elements))


def new_spans(form: int, count: int, horizon: Horizon) -> Spans:
    """With weights of 1, a window for each day, and nothing known of the time before."""
    spans = Spans(np.zeros(count, SPAN), np.zeros((count, horizon.step_count), SPAN_STEP))
    spans.records["form"], spans.records["repeats"] = form, horizon.repeats
    spans.records["before"] = spans.records["age_before_h"] = np.nan
    spans.steps["weight"] = 1
    spans.steps["window"] = np.searchsorted(horizon.day_of_step, horizon.day_of_step)
    return spans


def volumes_m3(trace: Trace, rates_m3s: Floats) -> Floats:
    """In each case, from the rates in each row."""
    return np.add.reduceat(rates_m3s * trace.duration_s[:, None], trace.first_rows)


def flow_limit(
    name: str,
    elements: tuple[str, ...],
    rates_m3s: Callable[[Trace], Floats],
    terms: Spans,
    bound: Floats,
    wording: str,
    sense: Literal[1, -1],
    scale: Floats | float,
) -> SpanLimit:
    """A limit of any form on flows. `rates_m3s` has a column for each element, and works row by row."""

    def spans(run: Run) -> Spans:
        steps = terms.steps.copy()
        steps["series"] = volumes_m3(run.trace, rates_m3s(run.trace)).T
        return Spans(terms.records, steps)

    def measure(run: Run) -> Floats:
        return figures(spans(run))

    return SpanLimit(
        name,
        elements,
        measure,
        bound,
        wording,
        sense,
        "day",
        scale,
        _FLOW_NOISE,
        spans=spans,
        rates_m3s=rates_m3s,
    )


@dataclass(frozen=True, eq=False)
class Total:
    element: str
    rate_m3s: Callable[[Trace], Floats]
    bound_m3: float
    # What weighs the same as a metre.
    scale_m3: float
    # Those that count; None for all.
    steps: Bools | None = None


def totals_limit(
    horizon: Horizon, name: str, totals: Sequence[Total], wording: str, sense: Literal[1, -1]
) -> SpanLimit:
    """Each volume falls due at the end of the last step that counts."""
    terms = new_spans(TOTAL, len(totals), horizon)
    bound_m3 = np.full((horizon.step_count, len(totals)), -sense * np.inf)
    for n, total in enumerate(totals):
        terms.steps["weight"][n] = 1 if total.steps is None else total.steps
        bound_m3[np.flatnonzero(terms.steps["weight"][n])[-1], n] = total.bound_m3

    def rates_m3s(trace: Trace) -> Floats:
        return np.column_stack([total.rate_m3s(trace) for total in totals])

    elements, scale_m3 = tuple(t.element for t in totals), np.array([t.scale_m3 for t in totals])
    return flow_limit(name, elements, rates_m3s, terms, bound_m3, wording, sense, scale_m3)
