"""The figures that a fast model follows in each step, and where each stands in a row of them."""

import numpy as np

from ...limits.equipment import DELIVERY
from ...limits.limit import Run
from ...limits.spans import volumes_m3
from ...numerics.arrays import Floats
from ..problem import Evaluation, Problem, bounded
from ..spanning import Spanning

# Slack beyond this is as good as any more. A higher cap would cost single precision its last millimetres.
AMPLE_SLACK = 200.0
# A tank's area is the slope of its volume over this height. Less follows a volume curve more closely.
_AREA_OVER_M = 0.01
# Only keeps a divisor above zero.
_LEAST_AREA_M2 = 1e-3
# A failed solve's figures are cut off here, so that their sums stay finite in single precision.
_LARGEST = 1e12


class Outputs:
    """In order: each tank's level (m), the cost, the power (kW), the volume (m³) behind each span on a
    flow, then the slack of every constraint, which is one element of a limit that holds at each instant.

    They share a row because the same sums are done on them all. The attributes here name the positions.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.network = problem, problem.site_model.network
        self.spanning = Spanning(problem)
        self.tank_count = len(self.network.tanks)
        self.cost, self.power, first_volume = range(self.tank_count, self.tank_count + 3)
        self.first_constraint = first_volume + self.spanning.flow_count
        # The output that holds each span's series.
        self.of_span = np.append(np.arange(first_volume, self.first_constraint), self.spanning.tanks)
        self._instant = [n for n, limit in enumerate(problem.limits) if limit.scope == "instant"]
        # Where each limit's constraints begin, and their count.
        self.constraint_edges = np.cumsum([0, *(len(problem.limits[n].elements) for n in self._instant)])

    def of_steps(self, run: Run, costs: Floats | None = None) -> Floats:
        """All but the constraints, for cases that last their whole step."""
        trace = run.trace
        passed_m3 = volumes_m3(trace, self.spanning.rates_m3s(trace))
        costs = self.problem.costs.by_case(trace) if costs is None else costs
        return _finite(
            np.column_stack([trace.end_level_m, costs, run.highest(trace.power_kw.sum(axis=1)), passed_m3])
        )

    def of_instants(self, run: Run) -> Floats:
        """The same had each instant lasted its step, but with each level's rise in place of the level."""
        trace, duration_s = run.trace, self.problem.horizon.durations_s[run.steps]
        inflow_m3 = self.network.inflow_m3s(self.network.tank_nodes, trace.flow_m3s) * duration_s[:, None]
        costs = self.problem.costs.rates(trace, duration_s) * duration_s
        passed_m3 = self.spanning.rates_m3s(trace) * duration_s[:, None]
        rise_m = inflow_m3 / self.area_m2(trace.level_m)
        return _finite(np.column_stack([rise_m, costs, trace.power_kw.sum(axis=1), passed_m3]))

    def constraints(self, run: Run) -> Floats:
        slacks = [bounded(self.problem.limits[n].slack(run)) for n in self._instant]
        return np.minimum(np.hstack(slacks), AMPLE_SLACK)

    def constraints_named(self, name: str) -> slice:
        place = [self.problem.limits[n].name for n in self._instant].index(name)
        return slice(*self.constraint_edges[place : place + 2])

    def constraints_of(self, evaluation: Evaluation) -> Floats:
        """A pump that delivers nothing is left out: no probe shows the way back from that."""
        slacks = [
            np.abs(evaluation.slacks[n]) if self.problem.limits[n].name == DELIVERY else evaluation.slacks[n]
            for n in self._instant
        ]
        return np.asarray(np.minimum(np.hstack(slacks), AMPLE_SLACK))

    def slack_of(self, evaluation: Evaluation, name: str) -> Floats | None:
        """In the limit's own unit, where the site has that limit."""
        pairs = zip(self.problem.limits, evaluation.slacks, strict=True)
        return next((slack * limit.scale for limit, slack in pairs if limit.name == name), None)

    def area_m2(self, level_m: Floats) -> Floats:
        """Each tank's area at these levels."""
        lower_m = np.minimum(level_m, [tank.full_m - _AREA_OVER_M for tank in self.network.tanks])
        slice_m3 = self.network.volumes_m3(lower_m + _AREA_OVER_M) - self.network.volumes_m3(lower_m)
        return np.maximum(slice_m3 / _AREA_OVER_M, _LEAST_AREA_M2)


def _finite(figures: Floats) -> Floats:
    return np.clip(np.nan_to_num(figures), -_LARGEST, _LARGEST)
