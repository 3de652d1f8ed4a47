"""Finds a pump or a gauge that changed all at once, and sets aside the samples on the wrong side of that.

Wear is gradual. For each moment, each pump and each gauge, a step is tried on top of the fit, and scored by
how far it would lower the sum of squares (a score test). A fault in one gauge moves that gauge alone, while
a refit moves the pump's flow, head and power together, and the tank that it fills.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Floats, Ints
from ..wording import clock_time
from .fit import Fit

_MOST_MOMENTS, _FEWEST_SAMPLES = 40, 4
_CONVINCING = 40.0
# How large a step may be expected to be, and the smallest that matters: in a pump's head, flow and
# efficiency, in a meter's gain, and in a pressure gauge's offset.
_PUMP_STEP, _LEAST_PUMP_STEP = np.array([0.1, 0.05, 0.15]), 0.04
_GAIN_STEP, _LEAST_GAIN_STEP = 0.3, 0.06
_OFFSET_STEP_M, _LEAST_OFFSET_STEP_M = 5.0, 1.5
# Where both explain the readings, a pump that got better is believed, and one that got worse is not.
_IF_BETTER, _IF_WORSE = 1.1, 0.9


@dataclass(frozen=True)
class Change:
    score: float
    first_row: int
    pump: int | None = None
    gauge: int | None = None
    # Whether the samples from `first_row` on are the ones to believe.
    believed: bool = False


def find_change(fit: Fit, settled: list[Change]) -> Change | None:
    """The likeliest change in a pump or a gauge that has none among `settled`."""
    known = {(change.pump, change.gauge) for change in settled}
    found = [c for c in _changes(fit) if c.score > _CONVINCING and (c.pump, c.gauge) not in known]
    return max(found, key=lambda change: change.score, default=None)


def set_aside(fit: Fit, change: Change) -> None:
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


def _changes(fit: Fit) -> Iterator[Change]:
    evidence, parameters, test = fit.evidence, fit.parameters, _StepTest(fit)
    for pump in range(len(evidence.network.pumps)):
        gained_m = fit.prediction.gained_m[:, :, pump].sum(axis=1)
        metered = any(
            gauge.quantity == "flow" and evidence.instruments.pumps_of(gauge) == [pump]
            for gauge in evidence.gauges
            if gauge.tag not in evidence.suspects
        )
        for score, row, step, _ in test.best(parameters.of_pump(pump)[:3], _PUMP_STEP):
            head = step[:2] @ gained_m / max(gained_m[0], 1e-9)
            if max(abs(head), abs(step[2])) > _LEAST_PUMP_STEP:
                better = head + step[2] > 0
                yield Change(
                    score * (_IF_BETTER if better else _IF_WORSE), row, pump, None, better or metered
                )
    for n, gauge in enumerate(evidence.gauges):
        if (column := parameters.of_gauge(gauge.tag)) is not None:
            is_offset = gauge.quantity == "pressure"
            for score, row, step, share in test.best(
                np.array([column]), np.array([_OFFSET_STEP_M if is_offset else _GAIN_STEP])
            ):
                before = fit.values[column] - share * step[0]
                if abs(step[0]) > (_LEAST_OFFSET_STEP_M if is_offset else _LEAST_GAIN_STEP):
                    mended = gauge.quantity != "power" and abs(before + step[0]) < abs(before) / 2
                    yield Change(score, row, None, n, mended)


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
        self._pull = np.cumsum(np.einsum("srp,sr->sp", tested, left)[::-1], axis=0)[::-1][self._firsts]
        self._telling = np.einsum("srp,srp->sp", tested, tested) * fit.parameters.spread[self._columns] ** 2
        self._covariance = fit.tempering * fit.covariance

    def best(self, columns: Ints, spreads: Floats) -> Iterator[tuple[float, int, Floats, float]]:
        """The best step, if any can be tried: its score, first row and size, and the share after it."""
        own = np.searchsorted(self._columns, columns)
        tells = self._telling[:, own].sum(axis=1) > 1e-3
        after = np.cumsum(tells[::-1])[::-1][self._firsts]
        moments = np.flatnonzero((after >= _FEWEST_SAMPLES) & (after[0] - after >= _FEWEST_SAMPLES))
        if len(moments):
            crossed, pull = self._crossed[moments][:, own], self._pull[moments][:, own]
            system = crossed[:, :, columns] - crossed @ self._covariance @ crossed.transpose(0, 2, 1)
            steps = np.linalg.solve(system + np.diag(spreads**-2), pull[:, :, None])[:, :, 0]
            best = int((steps * pull).sum(axis=1).argmax())
            moment = moments[best]
            yield (
                float(steps[best] @ pull[best]),
                int(self._firsts[moment]),
                steps[best],
                after[moment] / after[0],
            )
