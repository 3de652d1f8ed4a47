"""A fast model of the network: measured responses, anchored so that it is exact at one verified schedule."""

from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...limits.sources import SOURCE_VOLUME
from ...limits.storage import FINAL, REQUIRED, RESERVE, TOP, TOTAL, TURNOVER
from ..problem import Evaluation
from .outputs import Outputs
from .responses import Responses, Singles
from .switches import Switches

FAR = 1e9
# Rows of outputs are padded to a whole number of the processor's vectors.
_VECTOR = 8
_NEW_GAUGES_AT_ONCE = 8


class Dynamics(NamedTuple):
    """As in `Responses`, for the watched outputs, with levels at the step's end in place of their rises."""

    period_of_step: Ints
    by_option: Singles
    by_level: Singles
    by_spill: Singles


class Bounds(NamedTuple):
    """For each step and output."""

    low: Singles
    high: Singles
    # For each step and tank: the level above which water is turned away.
    brim_m: Singles


class DayTerms(NamedTuple):
    """Limits and charges on the horizon as a whole."""

    area_m2: Floats
    least_stored_m3: float
    price_per_kw: float
    billing_period: Ints
    paid_peak_kw: Floats
    quota_steps: Bools
    quota_m3: Floats
    # For each day and tank; no rows where turnover is not limited.
    day_of_step: Ints
    least_swing_m: Floats
    start_level_m: Floats


class Anchor(NamedTuple):
    # The outputs before full tanks turn water away.
    unspilt: Singles
    bounds: Bounds
    day: DayTerms


class Surrogate:
    """It watches only gauges that have been seen broken, and learns of more from each anchor."""

    def __init__(self, outputs: Outputs, switches: Switches, responses: Responses) -> None:
        self.outputs, self.switches, self.responses = outputs, switches, responses
        count = outputs.tank_count
        # Levels move while a step lasts. The trapezoidal rule keeps closely coupled tanks from ringing.
        pull = responses.by_level[:, :, :count].astype(np.float64)
        self._settling = np.linalg.pinv(np.eye(count) - 0.55 * pull)
        self._full_m = np.array([tank.full_m for tank in outputs.network.tanks])
        self.watched: list[int] = sorted(responses.at_risk)
        self.dynamics = self._dynamics()

    @property
    def width(self) -> int:
        return int(self.dynamics.by_option.shape[2])

    def anchored(self, evaluation: Evaluation, caution: float) -> Anchor:
        """Bounds that the anchor breaks are moved in by `caution` times as much again."""
        outputs, count = self.outputs, self.outputs.tank_count
        gauges = outputs.gauges_of(evaluation)
        self._watch(gauges)
        true = self._padded(np.hstack([outputs.of_steps(evaluation.run, evaluation.step_costs), gauges[:, self.watched]]))
        level_m = true[:, :count]

        def slack(name: str) -> Floats:
            found = outputs.slack_of(evaluation, name)
            return np.full(level_m.shape, FAR) if found is None else _cautious(found, caution)

        low, high = np.full(true.shape, -FAR), np.full(true.shape, FAR)
        low[:, :count] = level_m - np.minimum.reduce([slack(RESERVE), slack(FINAL), slack(REQUIRED)])
        high[:, :count] = level_m + slack(TOP)
        watched = slice(outputs.first_gauge, outputs.first_gauge + len(self.watched))
        low[:, watched] = true[:, watched] - _cautious(gauges[:, self.watched], caution)

        period = self.responses.period_of_step
        touched = evaluation.run.highest(evaluation.run.trace.level_after_m) >= self._full_m - 1e-6
        shunned = self.responses.must_not_fill[period] & ~(touched & (gauges.min(axis=1) >= 0)[:, None])
        high[:, :count] = np.minimum(high[:, :count], np.where(shunned, self._full_m - 1e-3, FAR))
        spills = high[:, :count] >= self._full_m
        spilt_m = np.where(touched, np.maximum(self._unhindered_m(evaluation) - level_m, 0), 0)
        unspilt = true - np.einsum("tk,tkw->tw", spilt_m, self.dynamics.by_spill[period])
        unspilt[:, :count] = np.where(touched, level_m + spilt_m, unspilt[:, :count])
        brim_m = np.where(spills, np.where(touched, level_m, self._full_m), FAR)
        bounds = Bounds(*(np.clip(a, -FAR, FAR).astype(np.float32) for a in (low, high, brim_m)))
        return Anchor(unspilt.astype(np.float32), bounds, self._day_terms(evaluation, true, caution))

    def _unhindered_m(self, evaluation: Evaluation) -> Floats:
        """Where each step would end its levels, from their true start, if no tank were full."""
        responses, trace, count = self.responses, evaluation.run.trace, self.outputs.tank_count
        period, start_m = responses.period_of_step, trace.level_m[trace.first_rows]
        options = self.switches.options_of(self.switches.rows_of(evaluation.values))
        rise_m = responses.base[period, :count] + responses.by_option[period, options, :count].sum(axis=0)
        rise_m += np.einsum("tk,tkj->tj", start_m - responses.level_m[period], responses.by_level[period, :, :count])
        return np.asarray(start_m + np.einsum("tk,tkj->tj", rise_m, self._settling[period]))

    def _day_terms(self, evaluation: Evaluation, true: Floats, caution: float) -> DayTerms:
        outputs, costs, horizon = self.outputs, self.outputs.problem.costs, self.outputs.problem.horizon
        level_m, start_m = true[:, : outputs.tank_count], evaluation.run.trace.level_m[0]

        def slack(name: str) -> Floats:
            found = outputs.slack_of(evaluation, name)
            return np.empty((horizon.step_count, 0)) if found is None else _cautious(found, caution)

        area_m2 = outputs.area_m2(level_m[-1])
        quota_steps = np.array([q.steps for q in outputs.quotas], dtype=bool).reshape(-1, horizon.step_count)
        drawn_m3 = (true[:, outputs.first_quota : outputs.first_gauge].T * quota_steps).sum(axis=1)
        least_swing_m = np.empty((0, outputs.tank_count))
        if (spare_m := slack(TURNOVER)).size:
            days = [horizon.day_of_step == day for day in np.unique(horizon.day_of_step)]
            both_ends_m = np.stack([np.vstack([start_m, level_m[:-1]]), level_m])
            least_swing_m = np.array([np.ptp(both_ends_m[:, d], axis=(0, 1)) - spare_m[d].min(axis=0) for d in days])
        return DayTerms(
            area_m2=area_m2,
            least_stored_m3=float(area_m2 @ level_m[-1] - slack(TOTAL).min()),
            price_per_kw=float(costs.price_per_kw),
            billing_period=costs.billing_period,
            paid_peak_kw=costs.paid_peak_kw,
            quota_steps=quota_steps,
            quota_m3=drawn_m3 + slack(SOURCE_VOLUME).min(axis=0),
            day_of_step=horizon.day_of_step,
            least_swing_m=least_swing_m,
            start_level_m=start_m.copy(),
        )

    def _watch(self, gauges: Floats) -> None:
        """Neighbouring junctions fail together, so only each step's worst new gauge is taken on."""
        broken = np.minimum(gauges, 0)
        known = broken[:, self.watched].min(axis=1, initial=0.0)
        broken[:, self.watched] = 0
        steps = np.flatnonzero(broken.min(axis=1) < 0.5 * known)
        worst = broken[steps[np.argsort(broken[steps].min(axis=1), kind="stable")]].argmin(axis=1)
        if new := list(dict.fromkeys(worst.tolist()))[:_NEW_GAUGES_AT_ONCE]:
            self.watched += new
            self.dynamics = self._dynamics()

    def _dynamics(self) -> Dynamics:
        responses, count, first_gauge = self.responses, self.outputs.tank_count, self.outputs.first_gauge
        kept = [*range(first_gauge), *(first_gauge + gauge for gauge in self.watched)]
        by_option, by_level, by_spill = (
            self._padded(table[:, :, kept]) for table in (responses.by_option, responses.by_level, responses.by_spill)
        )
        for table in (by_option, by_level):
            table[:, :, :count] = table[:, :, :count] @ self._settling
        by_level[:, :, :count] += np.eye(count)
        tables = (np.ascontiguousarray(table, dtype=np.float32) for table in (by_option, by_level, by_spill))
        return Dynamics(responses.period_of_step, *tables)

    @staticmethod
    def _padded(table: Floats | Singles) -> Floats:
        padded = np.zeros((*table.shape[:-1], -(-table.shape[-1] // _VECTOR) * _VECTOR))
        padded[..., : table.shape[-1]] = table
        return padded


def _cautious(slack: Floats, caution: float) -> Floats:
    return np.clip(slack + caution * np.minimum(slack, 0), -FAR, FAR)
