"""A problem's limits over several steps, end to end, as the annealers and the linear programs take them."""

import numpy as np

from ..limits.forms import CHANGE, CHANGES, TOTAL, Spans, figures, no_spans
from ..limits.spans import SpanLimit
from ..network.hydraulics import Trace
from ..numerics.arrays import Floats, Ints
from .problem import Evaluation, Problem

# The finite difference, in metres of level or m³. It crosses no kink that matters, and is clear of rounding.
_NUDGE = 1e-4
# A flow that is to stay steady is kept within this share of its deadband. More risks counting as a change.
_STEADY_SHARE = 0.8


class Spanning:
    """The spans on flows come first, and then those on levels."""

    def __init__(self, problem: Problem) -> None:
        self._step_count = problem.horizon.step_count
        found = [(n, limit) for n, limit in enumerate(problem.limits) if isinstance(limit, SpanLimit)]
        self._limits = sorted(found, key=lambda pair: pair[1].rates_m3s is None)
        self._rates = [limit.rates_m3s for _, limit in self._limits if limit.rates_m3s]
        self.tanks: Ints = np.array([k for _, limit in self._limits for k in limit.tanks], dtype=np.int64)
        self.count = sum(len(limit.elements) for _, limit in self._limits)
        self.flow_count = self.count - len(self.tanks)

    def rates_m3s(self, trace: Trace) -> Floats:
        """For each row, and each span on a flow."""
        return np.hstack([np.empty((len(trace.case), 0)), *(rates(trace) for rates in self._rates)])

    def slack_of(self, evaluation: Evaluation) -> Floats:
        """By [step, span]."""
        return np.hstack([np.empty((self._step_count, 0)), *(evaluation.slacks[n] for n, _ in self._limits)])

    def anchored(self, evaluation: Evaluation, slack: Floats) -> Spans:
        """With this schedule's series, and with bounds that leave it this slack."""
        spans = self._joined(evaluation)
        spans.steps["bound"] = (figures(spans) - slack / spans.records["slack_per_unit"]).T
        return spans

    def as_bounded(self, evaluation: Evaluation) -> Spans:
        """With this schedule's series, and the limits' own bounds."""
        spans, first = self._joined(evaluation), 0
        for _, limit in self._limits:
            own = spans.steps["bound"][first : first + len(limit.elements)]
            own.T[:], first = limit.bound + limit.sense * limit.margin, first + len(own)
        return spans

    def _joined(self, evaluation: Evaluation) -> Spans:
        parts = [no_spans(self._step_count), *(limit.spans(evaluation.run) for _, limit in self._limits)]
        spans = Spans(*map(np.concatenate, zip(*parts, strict=True)))
        spans.steps["series"] = np.nan_to_num(spans.steps["series"], posinf=0, neginf=0)
        spans.records["slack_per_unit"] = [each for _, limit in self._limits for each in limit.slack_per_unit]
        return spans


def linear_rows(spans: Spans, number: int) -> tuple[Floats, Floats]:
    """`slopes` and `slacks` such that the span holds, near its series y, where slacks + slopes @ Δy ≥ 0."""
    own = Spans(spans.records[[number]], spans.steps[[number]])
    span, steps, figure = own.records[0], own.steps[0], figures(own)[:, 0]
    slack = span["slack_per_unit"] * (figure - steps["bound"])
    if span["form"] in (CHANGE, CHANGES):
        return _steady_rows(own, slack)
    if span["form"] == TOTAL:
        slopes = np.tril(np.tile(steps["weight"], (len(steps), 1)))
    else:
        slopes = np.empty((len(steps), len(steps)))
        for step in range(len(steps)):
            steps["series"][step] += _NUDGE
            slopes[:, step] = (figures(own)[:, 0] - figure) / _NUDGE
            steps["series"][step] -= _NUDGE
    bounded = np.isfinite(slack)
    return span["slack_per_unit"] * slopes[bounded], slack[bounded]


def _steady_rows(own: Spans, slack: Floats) -> tuple[Floats, Floats]:
    """Each step's flow stays near an earlier one's, on both sides: that of the step before, or that of the
    last change. Where there are too many changes, the smallest are to go."""
    span, steps = own.records[0], own.steps[0]
    flow, index = steps["weight"] * steps["series"], np.arange(len(steps))
    if span["form"] == CHANGE:
        earlier, most, per_unit = index - 1, steps["bound"], -span["slack_per_unit"]
    else:
        changes = np.flatnonzero(steps["figure"])
        by_size = changes[np.argsort(np.abs(flow - np.roll(flow, 1))[changes], kind="stable")]
        kept = np.isin(
            index, by_size[max(round(float((steps["figure"] - steps["bound"]).max(initial=0))), 0) :]
        )
        earlier = np.maximum.accumulate(np.where(kept, index, -1))
        if span["repeats"]:
            earlier[earlier < 0] = earlier[-1]
        most = np.where(kept | (slack > len(steps)), np.inf, _STEADY_SHARE * span["deadband"])
        per_unit = 1 / span["deadband"]
    slopes = np.diag(steps["weight"])
    inside = (earlier >= 0) | bool(span["repeats"])
    slopes = slopes - slopes[earlier] * inside[:, None]
    before = flow[0] if np.isnan(span["before"]) else span["before"]
    moved, bounded = flow - np.where(inside, flow[earlier], before), np.isfinite(most)
    return (
        per_unit * np.vstack([-slopes[bounded], slopes[bounded]]),
        per_unit * np.concatenate([(most - moved)[bounded], (most + moved)[bounded]]),
    )
