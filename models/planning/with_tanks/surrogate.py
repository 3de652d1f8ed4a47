"""A fast model of the network: measured responses, anchored so that it is exact at one verified schedule."""

from typing import NamedTuple

import numpy as np

from ...limits.equipment import DELIVERY
from ...limits.sources import SOURCE_VOLUME
from ...limits.storage import FINAL, REQUIRED, RESERVE, TOP, TOTAL, TURNOVER
from ...numerics.arrays import Bools, Floats
from ..problem import WORST_SLACK, Evaluation
from .layout import BRIM, FAR, HIGH, LOW, MOVED, NOW, START, TERM, UNSPILT, WHOLE_DAY, Singles
from .outputs import Outputs
from .responses import Responses
from .switches import Switches

# Rows of outputs are padded to a whole number of the processor's vectors.
_VECTOR = 8
# The share of its range that a tank keeps below the top, where filling it would stall a pump.
_CLEAR_OF_FULL = 0.01
_NEW_GAUGES_AT_ONCE = 8


class Anchor(NamedTuple):
    """The `figures` and `columns` of layout.py, but for the weights."""

    figures: Singles
    columns: Singles


class Surrogate:
    """It watches only gauges that have been seen broken, and learns of more from each anchor."""

    def __init__(self, outputs: Outputs, switches: Switches, responses: Responses) -> None:
        self.outputs, self.switches, self.responses = outputs, switches, responses
        count = outputs.tank_count
        # Levels move while a step lasts. The trapezoidal rule keeps closely coupled tanks from ringing.
        pull = responses.by_level[:, :, :count].astype(np.float64)
        self._settling = np.linalg.pinv(np.eye(count) - 0.55 * pull)
        self._empty_m, self._full_m = np.array([(t.empty_m, t.full_m) for t in outputs.network.tanks]).T
        self.watched: list[int] = sorted(responses.at_risk)
        self._base, self.table = self._tables()

    @property
    def width(self) -> int:
        return int(self.table.shape[2])

    def anchored(self, evaluation: Evaluation, caution: float) -> Anchor:
        """Bounds that the anchor breaks are moved in by `caution` times as much again."""
        outputs, count = self.outputs, self.outputs.tank_count
        gauges = outputs.gauges_of(evaluation)
        self.watch(evaluation)
        true = self._padded(
            np.hstack([outputs.of_steps(evaluation.run, evaluation.step_costs), gauges[:, self.watched]])
        )
        level_m = true[:, :count]

        figures = np.zeros((WHOLE_DAY + 1, *true.shape))
        figures[NOW], figures[LOW], figures[HIGH] = true, -FAR, FAR
        low, high, unspilt = figures[LOW], figures[HIGH], figures[UNSPILT + NOW]
        for name in (RESERVE, FINAL, REQUIRED):
            low[:, :count] = np.maximum(low[:, :count], level_m - self._slack(evaluation, name, caution))
        high[:, :count] = level_m + self._slack(evaluation, TOP, caution)
        watched = slice(outputs.first_gauge, outputs.first_gauge + len(self.watched))
        low[:, watched] = true[:, watched] - _cautious(gauges[:, self.watched], caution)

        period = self.responses.period_of_step
        trace = evaluation.run.trace
        touched = (
            evaluation.run.highest(np.maximum(trace.level_m, trace.level_after_m)) >= self._full_m - 1e-6
        )
        stalled = (self._slack(evaluation, DELIVERY, 0.0) < 0).any(axis=1) | (
            gauges.min(axis=1) <= WORST_SLACK
        )
        shunned = self.responses.must_not_fill[period] & ~(touched & ~stalled[:, None])
        clear_m = self._full_m - _CLEAR_OF_FULL * (self._full_m - self._empty_m)
        clear_m = np.where(touched, clear_m, np.maximum(clear_m, level_m))
        high[:, :count] = np.minimum(high[:, :count], np.where(shunned, clear_m, FAR))
        spills = high[:, :count] >= self._full_m
        unanchored, misleading = self._unanchored(evaluation), self._misleading(evaluation, gauges)
        misleading |= (touched & shunned).any(axis=1)
        touched &= spills & ~misleading[:, None]
        spilt_m = np.where(touched, np.maximum(unanchored[:, :count] - level_m, 0), 0)
        unspilt[:] = true - np.einsum("tk,tkw->tw", spilt_m, self.table[period, count : 2 * count])
        unspilt[:, :count] = np.where(touched, level_m + spilt_m, unspilt[:, :count])
        unspilt[misleading], low[misleading, watched] = unanchored[misleading], 0
        figures[BRIM, :, :count] = np.where(spills, np.where(touched, level_m, self._full_m), FAR)
        columns = self._whole_day(evaluation, figures, caution)
        return Anchor(figures.astype(np.float32), columns.astype(np.float32))

    def _unanchored(self, evaluation: Evaluation) -> Floats:
        """What the responses alone make of each step from its true start, if no tank were full or empty."""
        responses, trace, count = self.responses, evaluation.run.trace, self.outputs.tank_count
        period, start_m = responses.period_of_step, trace.level_m[trace.first_rows]
        options = self.switches.options_of(self.switches.rows_of(evaluation.values))
        found = self._base[period] + self.table[period, 2 * count + options].sum(axis=0)
        found += np.einsum("tk,tkw->tw", start_m - responses.level_m[period], self.table[period, :count])
        return np.asarray(found)

    def _misleading(self, evaluation: Evaluation, gauges: Floats) -> Bools:
        """The steps in which the solver failed, or a tank that may not was held at its edge."""
        level_m = evaluation.run.trace.end_level_m
        emptied = evaluation.run.lowest(evaluation.run.trace.level_after_m) <= self._empty_m + 1e-3
        filled = (level_m >= self._full_m - 1e-3) & (self._slack(evaluation, TOP, 0.0) < 0)
        emptied &= self._slack(evaluation, RESERVE, 0.0) < 0
        return np.asarray(
            (emptied | filled).any(axis=1) | (gauges[:, 0] < 0) | (gauges.min(axis=1) <= WORST_SLACK)
        )

    def _whole_day(self, evaluation: Evaluation, figures: Floats, caution: float) -> Floats:
        """Fills in the plane WHOLE_DAY, and returns the columns."""
        outputs, costs, horizon = self.outputs, self.outputs.problem.costs, self.outputs.problem.horizon
        count, true, columns = outputs.tank_count, figures[NOW], np.zeros((MOVED + 1, self.width))
        level_m, start_m = true[:, :count], evaluation.run.trace.level_m[0]
        columns[START, :count], columns[TERM, :count] = start_m, outputs.area_m2(level_m[-1])
        gained_m3 = columns[TERM, :count] @ (level_m[-1] - start_m)
        columns[TERM, outputs.cost] = gained_m3 - self._slack(evaluation, TOTAL, caution).min()
        columns[TERM, outputs.power] = costs.price_per_kw
        figures[WHOLE_DAY, :, outputs.power] = costs.paid_peak_kw[costs.billing_period]
        spare_m3 = self._slack(evaluation, SOURCE_VOLUME, caution).min(axis=0)
        for n, quota in enumerate(outputs.quotas):
            figures[WHOLE_DAY, :, outputs.first_quota + n] = quota.steps
            columns[TERM, outputs.first_quota + n] = (
                true[quota.steps, outputs.first_quota + n].sum() + spare_m3[n]
            )
        spare_m = self._slack(evaluation, TURNOVER, caution)
        both_ends_m = np.stack([np.vstack([start_m, level_m[:-1]]), level_m])
        for last in np.flatnonzero(np.diff(horizon.day_of_step, append=-1)):
            swing_m = np.ptp(both_ends_m[:, horizon.day_of_step == horizon.day_of_step[last]], axis=(0, 1))
            figures[WHOLE_DAY, last, :count] = np.maximum(swing_m - spare_m[last], 0)
        return columns

    def _slack(self, evaluation: Evaluation, name: str, caution: float) -> Floats:
        found = self.outputs.slack_of(evaluation, name)
        return np.full((len(evaluation.values), 1), FAR) if found is None else _cautious(found, caution)

    def watch(self, evaluation: Evaluation) -> None:
        """Neighbouring junctions fail together, so only each step's worst new gauge is taken on."""
        broken = np.minimum(self.outputs.gauges_of(evaluation), 0)
        known = broken[:, self.watched].min(axis=1, initial=0.0)
        broken[:, self.watched] = 0
        steps = np.flatnonzero(broken.min(axis=1) < 0.5 * known)
        worst = broken[steps[np.argsort(broken[steps].min(axis=1), kind="stable")]].argmin(axis=1)
        if new := list(dict.fromkeys(worst.tolist()))[:_NEW_GAUGES_AT_ONCE]:
            self.watched += new
            self._base, self.table = self._tables()

    def _tables(self) -> tuple[Floats, Singles]:
        """The watched outputs' base and responses, with levels at the step's end in place of their rises."""
        responses, count, first_gauge = self.responses, self.outputs.tank_count, self.outputs.first_gauge
        kept = [*range(first_gauge), *(first_gauge + gauge for gauge in self.watched)]
        by_option, by_level, by_spill = (
            self._padded(table[:, :, kept])
            for table in (responses.by_option, responses.by_level, responses.by_spill)
        )
        base = self._padded(responses.base[:, None, kept])
        for table in (base, by_option, by_level):
            table[:, :, :count] = table[:, :, :count] @ self._settling
        by_level[:, :, :count] += np.eye(count)
        base[:, 0, :count] += responses.level_m
        return base[:, 0], np.concatenate([by_level, by_spill, by_option], axis=1, dtype=np.float32)

    @staticmethod
    def _padded(table: Floats | Singles) -> Floats:
        padded = np.zeros((*table.shape[:-1], -(-table.shape[-1] // _VECTOR) * _VECTOR))
        padded[..., : table.shape[-1]] = table
        return padded


def _cautious(slack: Floats, caution: float) -> Floats:
    return np.clip(slack - caution * np.where(slack < 0, 0.01 - slack, np.minimum(slack, 0.2)), -FAR, FAR)
