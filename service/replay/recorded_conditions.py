"""What the recording says happened in a period. The simulated plants are told this; the cycle never is."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from ...models.estimation.assessment import Flag
from ...models.estimation.estimator import Estimate
from ...models.network.site_model import SiteModel
from ...models.numerics.arrays import Floats
from ...models.records.state import DemandForecast
from ...models.simulation.operation import utc
from ...models.units import HOUR_S
from ..cycle.cycle import Cycle
from ..cycle.recording import FINE_STEP_S, Recording, learning_steps


@dataclass(frozen=True, eq=False)
class RecordedConditions:
    demand: DemandForecast
    unmeasured: tuple[str, ...]
    max_age_s: float
    # By tag: when it was read, and the usual gap between its readings.
    read_s: dict[str, tuple[Floats, float]]
    # When the recorded values were checked, and which were refused each time.
    checked_s: list[int]
    refused: list[dict[str, Flag]]

    def silent_at(self, time_s: int) -> set[str]:
        """The tags whose next reading was due, and had not come."""
        return {name for name, (_, gap_s) in self.read_s.items() if self._age_s(name, time_s) >= gap_s}

    def refused_at(self, time_s: int) -> dict[str, Flag]:
        return self.refused[max(bisect_right(self.checked_s, time_s) - 1, 0)]

    def flags_at(self, time_s: int) -> dict[str, Flag]:
        flags = dict(self.refused_at(time_s))
        for name in sorted(self.silent_at(time_s)):
            if (age_s := self._age_s(name, time_s)) > self.max_age_s:
                flags[name] = "stale" if np.isfinite(age_s) else "missing"
        return flags

    def _age_s(self, name: str, time_s: int) -> float:
        times_s = self.read_s[name][0]
        count = int(np.searchsorted(times_s, time_s, side="right"))
        return float(time_s - times_s[count - 1]) if count else np.inf


def recorded_conditions(
    site_model: SiteModel, taught: Cycle, recording: Recording, begin_s: int, end_s: int
) -> RecordedConditions:
    """`taught` has taken in the readings up to the period's start."""
    site, cycle = site_model.site, Cycle(site_model, followed=False)
    cycle.restore(taught.memory(), None)
    step_s = int(min(max(site.service.interval_s, FINE_STEP_S), HOUR_S))
    checked_s, refused = [begin_s], [_refused(taught.estimate) if taught.estimate else {}]
    for estimate in learning_steps(cycle, recording, begin_s, end_s, step_s):
        checked_s.append(estimate.time_s)
        refused.append(_refused(estimate))
    cycle.learn(utc(end_s))
    read_s = {}
    for name in site.telemetry.tags:
        times_s = recording.times_of(name)
        gap_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0
        read_s[name] = times_s, max(gap_s, min(site.service.interval_s, site.max_age_s))
    demand, unmeasured = _recorded_demand(site_model, cycle, taught, begin_s // HOUR_S, -(-end_s // HOUR_S))
    return RecordedConditions(demand, unmeasured, site.max_age_s, read_s, checked_s, refused)


def _refused(estimate: Estimate) -> dict[str, Flag]:
    return {name: t.flag for name, t in estimate.view.items() if t.flag not in ("good", "missing", "stale")}


def _recorded_demand(
    site_model: SiteModel, cycle: Cycle, taught: Cycle, first_hour: int, end_hour: int
) -> tuple[DemandForecast, tuple[str, ...]]:
    """Gaps are bridged in proportion to the model's demand."""
    demand, unmeasured = cycle.estimator.demand, []
    factors: dict[str, tuple[float, ...]] = {}
    model_m3s = demand.model_by_hour_m3s(first_hour, end_hour)
    for area in cycle.estimator.areas:
        recorded_m3s = np.full(len(model_m3s), np.nan)
        for history in (taught.estimator.demand.series, demand.series):
            if series := history.get(area.name):
                found_m3s = series.between(first_hour, end_hour)
                recorded_m3s = np.where(np.isnan(found_m3s), recorded_m3s, found_m3s)
        usual_m3s = model_m3s[:, area.zones].sum(axis=1)
        known = np.flatnonzero(np.isfinite(recorded_m3s) & (usual_m3s > 0))
        if not len(known):
            unmeasured.append(area.name)
            continue
        ratios = np.interp(np.arange(len(model_m3s)), known, recorded_m3s[known] / usual_m3s[known])
        factors |= {site_model.network.zones.names[zone]: tuple(ratios.tolist()) for zone in area.zones}
    return DemandForecast(start=utc(first_hour * HOUR_S), step_s=HOUR_S, factors=factors), tuple(unmeasured)
