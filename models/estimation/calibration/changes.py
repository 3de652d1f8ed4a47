"""Finds a pump or a gauge that changed all at once, and sets aside the samples on the wrong side of that.

Wear is gradual. For each moment, each pump and each gauge, a step is tried on top of the fit, and scored by
how far it would lower the sum of squares (a score test). A fault in one gauge moves that gauge alone, while
a refit moves the pump's flow, head and power together, and the tank that it fills.

    step δ = (XᵀX - Xᵀ A P Aᵀ X + S⁻²)⁻¹ Xᵀ r,    score = δᵀ Xᵀ r

A holds the fit's rows, r their residuals, and P is the covariance that they give. X is A's columns for that
pump or gauge, with zeros before the moment, and S is how large a step may be expected to be.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Ints
from ..wording import clock_time
from .fit import Fit
from .parameters import EFFICIENCY, FLOW, HEAD

# Moments tried, and the samples needed on each side of one. More moments date a change more finely.
_MOST_MOMENTS, _FEWEST_SAMPLES = 40, 4
# A sample shows a parameter if its precision for it is this share of the prior's.
_LEAST_INFORMATION = 1e-3
# The score that makes a change. Less finds changes sooner, and takes more of the model's misfit for them.
_CONVINCING = 40.0
# How large a step may be expected to be, and the smallest that matters: in a pump's head, flow and
# efficiency, in a meter's gain, and in a pressure gauge's offset.
_PUMP_STEP, _LEAST_PUMP_STEP = np.array([0.1, 0.05, 0.15]), 0.04
_GAIN_STEP, _LEAST_GAIN_STEP = 0.3, 0.06
_OFFSET_STEP_M, _LEAST_OFFSET_STEP_M = 5.0, 1.5
# Where both explain the readings, a pump that got better is believed, and one that got worse is not.
_IF_BETTER, _IF_WORSE = 1.1, 0.9


@dataclass(frozen=True)
class SuddenChange:
    score: float
    first_row: int
    pump: int | None = None
    gauge: int | None = None
    # Whether the samples from `first_row` on are the ones to believe.
    believed: bool = False


def find_change(fit: Fit, settled: list[SuddenChange]) -> SuddenChange | None:
    """The likeliest change in a pump or a gauge that has none among `settled`."""
    known = {(change.pump, change.gauge) for change in settled}
    found = [c for c in _changes(fit) if c.score > _CONVINCING and (c.pump, c.gauge) not in known]
    return max(found, key=lambda change: change.score, default=None)


def set_aside(fit: Fit, change: SuddenChange) -> None:
    evidence = fit.evidence
    rows = (np.arange(len(evidence.begin_s)) >= change.first_row) != change.believed
    when = clock_time(evidence.instruments.site_model.site, float(evidence.begin_s[change.first_row]))
    if change.gauge is not None:
        evidence.disbelieve(change.gauge, rows, f"it shifted at about {when}, and no other gauge did")
    elif change.pump is not None:
        evidence.doubted[:, change.pump] |= rows & (evidence.speeds[:, change.pump] > 0)
        state_tag = evidence.instruments.state_tags.get(evidence.network.pumps[change.pump].id)
        if state_tag and not change.believed:
            why = f"its pump has seemed to give less since about {when}, which no flow meter confirms"
            evidence.suspects.setdefault(state_tag[0], why)


def _changes(fit: Fit) -> Iterator[SuddenChange]:
    evidence, parameters, test = fit.evidence, fit.parameters, _StepTest(fit)
    for pump in range(len(evidence.network.pumps)):
        gained_m = fit.prediction.gained_m[:, :, pump].sum(axis=1)
        metered = any(
            gauge.quantity == "flow" and evidence.instruments.pumps_of(gauge) == [pump]
            for gauge in evidence.gauges
            if gauge.tag not in evidence.suspects
        )
        if step := test.best(parameters.of_pump(pump)[[HEAD, FLOW, EFFICIENCY]], _PUMP_STEP):
            head, efficiency = (
                step.size[[HEAD, FLOW]] @ gained_m / max(gained_m[HEAD], 1e-9),
                step.size[EFFICIENCY],
            )
            if max(abs(head), abs(efficiency)) > _LEAST_PUMP_STEP:
                better = head + efficiency > 0
                score = step.score * (_IF_BETTER if better else _IF_WORSE)
                yield SuddenChange(score, step.first_row, pump=pump, believed=better or metered)
    for n, gauge in enumerate(evidence.gauges):
        if (column := parameters.of_gauge(gauge.tag)) is None:
            continue
        is_offset = gauge.quantity == "pressure"
        spread, least = (
            (_OFFSET_STEP_M, _LEAST_OFFSET_STEP_M) if is_offset else (_GAIN_STEP, _LEAST_GAIN_STEP)
        )
        if (step := test.best(np.array([column]), np.array([spread]))) and abs(
            size := step.size.item()
        ) > least:
            before = fit.values[column] - step.share_after * size
            mended = gauge.quantity != "power" and abs(before + size) < abs(before) / 2
            yield SuddenChange(step.score, step.first_row, gauge=n, believed=mended)


class _Step(NamedTuple):
    score: float
    first_row: int
    size: Floats
    # Of the samples that show these parameters.
    share_after: float


class _StepTest:
    def __init__(self, fit: Fit) -> None:
        matrix, count = fit.rows.matrix, len(fit.rows.matrix)
        self._firsts = np.unique(np.linspace(0, count, _MOST_MOMENTS, endpoint=False).astype(np.int64))
        left = fit.rows.target - matrix @ fit.solve(fit.normal, fit.right, fit.seen, fit.start)
        kinds = ("head", "flow", "efficiency", "gain", "offset")
        self._columns = np.flatnonzero(np.isin(fit.parameters.kinds, kinds))
        tested = matrix[:, :, self._columns]
        # Each is summed over the samples from each moment on.
        crossed = [
            tested[rows].reshape(-1, tested.shape[2]).T @ matrix[rows].reshape(-1, matrix.shape[2])
            for rows in map(slice, self._firsts, [*self._firsts[1:], count])
        ]
        self._crossed = np.cumsum(crossed[::-1], axis=0)[::-1]
        self._gradient = np.cumsum(np.einsum("srp,sr->sp", tested, left)[::-1], axis=0)[::-1][self._firsts]
        self._information = (
            np.einsum("srp,srp->sp", tested, tested) * fit.parameters.spread[self._columns] ** 2
        )
        self._covariance = fit.sample_weight * fit.covariance

    def best(self, columns: Ints, spreads: Floats) -> _Step | None:
        """In these parameters together. None if too few samples show them on each side of any moment."""
        own = np.searchsorted(self._columns, columns)
        shows = self._information[:, own].sum(axis=1) > _LEAST_INFORMATION
        after = np.cumsum(shows[::-1])[::-1][self._firsts]
        moments = np.flatnonzero((after >= _FEWEST_SAMPLES) & (after[0] - after >= _FEWEST_SAMPLES))
        if not len(moments):
            return None
        crossed, gradient = self._crossed[moments][:, own], self._gradient[moments][:, own]
        system = crossed[:, :, columns] - crossed @ self._covariance @ crossed.transpose(0, 2, 1)
        steps = np.linalg.solve(system + np.diag(spreads**-2), gradient[:, :, None])[:, :, 0]
        best = int((steps * gradient).sum(axis=1).argmax())
        moment, score = moments[best], float(steps[best] @ gradient[best])
        return _Step(score, int(self._firsts[moment]), steps[best], after[moment] / after[0])
