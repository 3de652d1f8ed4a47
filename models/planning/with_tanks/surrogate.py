"""A fast model of the network: measured slopes, anchored so that it is exact at one verified schedule.

responses.py measures, at an instant, the rise r (m) that the levels would make in a step, and its slope J in
the levels h (m). Levels move while the step lasts, so the rise is taken part of the way through it (the
θ-method, which is the trapezoidal rule at θ = ½):

    h_end - h_start = r · (I - θ J)⁻¹

The slopes give only changes (prediction.py). The outputs that they change are EPANET's own for the anchor,
and each bound is the anchor's output moved by its slack there. So the error is in proportion to the change
made. Where the anchor's figures mean nothing, as when a tank ran dry, the slopes' own prediction stands in.
"""

import numpy as np

from ...limits.equipment import DELIVERY
from ...limits.storage import FINAL, REQUIRED, RESERVE, TOP, TOTAL
from ...numerics.arrays import Bools, Floats
from ...numerics.vectors import WIDTH, aligned
from ..problem import WORST_SLACK, Evaluation
from .foresight import nothing_ahead
from .layout import (
    STEP,
    TANK,
    UNBOUNDED,
    AnchoredModel,
    Bounds,
    HorizonTerms,
    Prediction,
    Singles,
    Slopes,
)
from .outputs import Outputs
from .responses import Responses
from .switches import Switches

# The share of its range that a tank keeps below the top, where filling it would stall a pump. More
# is safer against the surrogate's error, and wastes storage.
_CLEAR_OF_FULL = 0.01
# More new constraints at once learn the network's limits in fewer anchors, and slow every move.
_NEW_CONSTRAINTS_AT_ONCE = 8
# A constraint is taken on if broken by this share of the worst one watched in its step. Less watches more.
_NEW_CONSTRAINT_SHARE = 0.5
# θ above. Just over ½ keeps closely coupled tanks from ringing, at a little accuracy.
_IMPLICITNESS = 0.55
# A level this near the top has reached it. EPANET holds a full tank there to within rounding.
AT_TOP_M = 1e-6
# A level this near a tank's edge, with a limit broken, was held there. More distrusts more of the anchor.
AT_EDGE_M = 1e-3
# Caution moves a broken bound in by its breach and this much more, and any other by its slack up to that
# much. More of either mends in fewer tries, at a higher cost.
_CAUTION_BEYOND_BREACH, _CAUTION_MOST_SLACK = 0.01, 0.2


class Surrogate:
    """It watches only constraints that have been seen broken, and learns of more from each anchor."""

    def __init__(self, outputs: Outputs, switches: Switches, responses: Responses) -> None:
        self.outputs, self.switches, self.responses = outputs, switches, responses
        count = outputs.tank_count
        coupling = responses.by_level[:, :, :count].astype(np.float64)
        self._settling = np.linalg.pinv(np.eye(count) - _IMPLICITNESS * coupling)
        self._empty_m, self._full_m = np.array([(t.empty_m, t.full_m) for t in outputs.network.tanks]).T
        self.watched: list[int] = sorted(responses.at_risk)
        self._base, self.slopes = self._tables()

    @property
    def width(self) -> int:
        return int(self.slopes.by_level.shape[2])

    def anchored(self, evaluation: Evaluation, caution: float) -> tuple[AnchoredModel, HorizonTerms]:
        """Bounds that the anchor breaks are moved in by `caution` times as much again."""
        outputs, count = self.outputs, self.outputs.tank_count
        constraints = outputs.constraints_of(evaluation)
        self.watch(constraints)
        exact = self._padded(
            np.hstack([outputs.of_steps(evaluation.run, evaluation.step_costs), constraints[:, self.watched]])
        )
        level_m = exact[:, :count]

        low, high = np.full(exact.shape, -UNBOUNDED), np.full(exact.shape, UNBOUNDED)
        for name in (RESERVE, FINAL, REQUIRED):
            low[:, :count] = np.maximum(low[:, :count], level_m - self._slack(evaluation, name, caution))
        high[:, :count] = level_m + self._slack(evaluation, TOP, caution)
        watched = slice(outputs.first_constraint, outputs.first_constraint + len(self.watched))
        low[:, watched] = exact[:, watched] - _cautious(constraints[:, self.watched], caution)

        period = self.responses.period_of_step
        trace = evaluation.run.trace
        reached_top = (
            evaluation.run.highest(np.maximum(trace.level_m, trace.level_after_m)) >= self._full_m - AT_TOP_M
        )
        stalled = (self._slack(evaluation, DELIVERY, 0.0) < 0).any(axis=1) | (
            constraints.min(axis=1) <= WORST_SLACK
        )
        keep_clear = self.responses.must_not_fill[period] & ~(reached_top & ~stalled[:, None])
        clear_m = self._full_m - _CLEAR_OF_FULL * (self._full_m - self._empty_m)
        clear_m = np.where(reached_top, clear_m, np.maximum(clear_m, level_m))
        high[:, :count] = np.minimum(high[:, :count], np.where(keep_clear, clear_m, UNBOUNDED))
        spills = high[:, :count] >= self._full_m
        unanchored, misleading = self._unanchored(evaluation), self._misleading(evaluation, constraints)
        misleading |= (reached_top & keep_clear).any(axis=1)
        reached_top &= spills & ~misleading[:, None]
        # Such a tank is below the top only because nothing filled it.
        reached_top &= ~self.responses.stays_full[period] | (level_m >= self._full_m - AT_TOP_M)
        spilt_m = np.where(reached_top, np.maximum(unanchored[:, :count] - level_m, 0), 0)
        before_spill = exact - np.einsum("tk,tkw->tw", spilt_m, self.slopes.by_spill[period])
        before_spill[:, :count] = np.where(reached_top, level_m + spilt_m, before_spill[:, :count])
        before_spill[misleading], low[misleading, watched] = unanchored[misleading], 0
        overflow_m = np.full(exact.shape, np.inf)
        overflow_m[:, :count] = np.where(spills, np.where(reached_top, level_m, self._full_m), np.inf)

        costs, steps = outputs.problem.costs, np.zeros(len(exact), STEP)
        steps["period"], steps["billing_period"] = period, costs.billing_period
        steps["paid_peak_kw"] = costs.paid_peak_kw[costs.billing_period]
        model = AnchoredModel(
            slopes=self.slopes,
            bounds=Bounds(aligned(low), aligned(high), aligned(overflow_m)),
            current=Prediction(aligned(exact), aligned(before_spill)),
            trial=Prediction(aligned(exact), aligned(before_spill)),
            steps=steps,
            change=aligned(exact[0]),
            ahead=nothing_ahead(outputs.area_m2(level_m[-1]), len(exact)),
            tank_count=count,
            cost_output=outputs.cost,
        )
        return model, self._horizon_terms(evaluation, exact, caution)

    def _unanchored(self, evaluation: Evaluation) -> Floats:
        """What the responses alone make of each step from its exact start, if no tank were full or empty."""
        responses, trace = self.responses, evaluation.run.trace
        period, start_m = responses.period_of_step, trace.level_m[trace.first_rows]
        options = self.switches.options_of(self.switches.rows_of(evaluation.values))
        found = self._base[period] + self.slopes.by_option[period, options].sum(axis=0)
        found += np.einsum("tk,tkw->tw", start_m - responses.level_m[period], self.slopes.by_level[period])
        return np.asarray(found)

    def _misleading(self, evaluation: Evaluation, constraints: Floats) -> Bools:
        """The steps in which the solver failed, or a tank that may not was held at its edge."""
        level_m = evaluation.run.trace.end_level_m
        emptied = evaluation.run.lowest(evaluation.run.trace.level_after_m) <= self._empty_m + AT_EDGE_M
        filled = (level_m >= self._full_m - AT_EDGE_M) & (self._slack(evaluation, TOP, 0.0) < 0)
        emptied &= self._slack(evaluation, RESERVE, 0.0) < 0
        return np.asarray(
            (emptied | filled).any(axis=1)
            | (constraints[:, 0] < 0)
            | (constraints.min(axis=1) <= WORST_SLACK)
        )

    def _horizon_terms(self, evaluation: Evaluation, exact: Floats, caution: float) -> HorizonTerms:
        outputs, count = self.outputs, self.outputs.tank_count
        level_m, start_m = exact[:, :count], evaluation.run.trace.level_m[0]
        area_m2, tanks = outputs.area_m2(level_m[-1]), np.zeros(count, TANK)
        tanks["area_m2"], tanks["start_m"] = area_m2, start_m
        least_gain_m3 = area_m2 @ (level_m[-1] - start_m) - self._slack(evaluation, TOTAL, caution).min()
        spans = outputs.spanning.anchored(
            evaluation, _cautious(outputs.spanning.slack_of(evaluation), caution)
        )
        spans.records["column"] = outputs.of_span
        price_per_kw = np.float32(outputs.problem.costs.price_per_kw)
        return HorizonTerms(tanks, np.float32(least_gain_m3), outputs.power, price_per_kw, spans)

    def _slack(self, evaluation: Evaluation, name: str, caution: float) -> Floats:
        found = self.outputs.slack_of(evaluation, name)
        return np.full((len(evaluation.values), 1), UNBOUNDED) if found is None else _cautious(found, caution)

    def watch(self, constraints: Floats) -> None:
        """Neighbouring junctions fail together, so only each step's worst new constraint is taken on."""
        broken = np.minimum(constraints, 0)
        known = broken[:, self.watched].min(axis=1, initial=0.0)
        broken[:, self.watched] = 0
        steps = np.flatnonzero(broken.min(axis=1) < _NEW_CONSTRAINT_SHARE * known)
        worst = broken[steps[np.argsort(broken[steps].min(axis=1), kind="stable")]].argmin(axis=1)
        if new := list(dict.fromkeys(worst.tolist()))[:_NEW_CONSTRAINTS_AT_ONCE]:
            self.watched += new
            self._base, self.slopes = self._tables()

    def _tables(self) -> tuple[Floats, Slopes]:
        """The watched outputs' base and responses, with levels at the step's end in place of their rises."""
        responses, count, first_constraint = (
            self.responses,
            self.outputs.tank_count,
            self.outputs.first_constraint,
        )
        columns = [*range(first_constraint), *(first_constraint + constraint for constraint in self.watched)]
        by_option, by_level, by_spill = (
            self._padded(table[:, :, columns])
            for table in (responses.by_option, responses.by_level, responses.by_spill)
        )
        base = self._padded(responses.base[:, None, columns])
        for table in (base, by_option, by_level):
            table[:, :, :count] = table[:, :, :count] @ self._settling
        by_level[:, :, :count] += np.eye(count)
        base[:, 0, :count] += responses.level_m
        return base[:, 0], Slopes(aligned(by_level), aligned(by_spill), aligned(by_option))

    @staticmethod
    def _padded(table: Floats | Singles) -> Floats:
        """To a whole number of vectors."""
        padded = np.zeros((*table.shape[:-1], -(-table.shape[-1] // WIDTH) * WIDTH))
        padded[..., : table.shape[-1]] = table
        return padded


def _cautious(slack: Floats, caution: float) -> Floats:
    return np.clip(
        slack
        - caution
        * np.where(slack < 0, _CAUTION_BEYOND_BREACH - slack, np.minimum(slack, _CAUTION_MOST_SLACK)),
        -UNBOUNDED,
        UNBOUNDED,
    )
