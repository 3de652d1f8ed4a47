"""What the recording says happened in a period. The simulated plants are told this; the cycle never is."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...adapters.config.calendars import site_calendar
from ...models.estimation.assessment import Flag
from ...models.estimation.demand import Demand, Series
from ...models.estimation.estimator import Estimate
from ...models.network.network import Network
from ...models.network.site_model import SiteModel
from ...models.numerics.arrays import Floats, Ints
from ...models.records.state import DemandForecast
from ...models.simulation.operation import utc
from ...models.units import HOUR_S
from ..cycle.cycle import Cycle
from ..cycle.playback import FINE_STEP_S, learning_steps
from ..cycle.recording import Recording
from .alarms import AlarmLog, RaisedAlarm
from .disagreements import Comparisons, Disagreement

# The simulated plant is read no more often than this. Less follows a fast historian, for more solves.
_SHORTEST_SCAN_S = 300


class _Check(NamedTuple):
    """Of the recorded values at one time: those refused, and those that stand without being resent."""

    time_s: int
    refused: dict[str, Flag]
    standing: set[str]

    @staticmethod
    def of(estimate: Estimate) -> "_Check":
        view = estimate.view
        return _Check(
            estimate.time_s,
            {
                name: track.flag
                for name, track in view.items()
                if track.flag not in ("good", "missing", "stale")
            },
            {name for name, track in view.items() if track.flag == "good" and track.good_s > track.read_s},
        )


@dataclass(frozen=True, eq=False)
class RecordedConditions:
    demand: DemandForecast
    unmeasured: tuple[str, ...]
    max_age_s: float
    # By tag: when it was read, and the usual gap between its readings.
    read_s: dict[str, tuple[Floats, float]]
    checks: list[_Check]
    alarms: tuple[RaisedAlarm, ...]
    # The tags that were set beside the model, and where they differed from it.
    compared_tags: tuple[str, ...]
    disagreements: tuple[Disagreement, ...]

    @cached_property
    def scan_s(self) -> int:
        """How often the tags that are read most often were read."""
        gaps_s = (np.median(np.diff(times_s)) for times_s, _ in self.read_s.values() if len(times_s) > 1)
        return round(max(min(gaps_s, default=HOUR_S), _SHORTEST_SCAN_S))

    def silent_at(self, time_s: int) -> set[str]:
        """The tags whose next reading was due, and had not come."""
        overdue = {name for name, (_, gap_s) in self.read_s.items() if self._age_s(name, time_s) >= gap_s}
        check = self._check_at(time_s)
        return overdue - check.standing if time_s - check.time_s <= self.max_age_s else overdue

    def refused_at(self, time_s: int) -> dict[str, Flag]:
        return self._check_at(time_s).refused

    def flags_at(self, time_s: int) -> dict[str, Flag]:
        flags = dict(self.refused_at(time_s))
        for name in sorted(self.silent_at(time_s)):
            if (age_s := self._age_s(name, time_s)) > self.max_age_s:
                flags[name] = "stale" if np.isfinite(age_s) else "missing"
        return flags

    def _check_at(self, time_s: int) -> _Check:
        return self.checks[max(bisect_right(self.checks, time_s, key=lambda check: check.time_s) - 1, 0)]

    def _age_s(self, name: str, time_s: int) -> float:
        times_s = self.read_s[name][0]
        count = int(np.searchsorted(times_s, time_s, side="right"))
        return float(time_s - times_s[count - 1]) if count else np.inf


def recorded_conditions(
    plant: SiteModel, at_start: Cycle, recording: Recording, begin_s: int, end_s: int
) -> RecordedConditions:
    """`at_start` has taken in the readings up to the period's start. The rest are compared with the model as
    it was corrected then, so that learning cannot hide a later fault. Demand is for the `plant`'s model."""
    site, cycle = plant.site, Cycle(at_start.site_model, followed=False, learns=False)
    cycle.restore(at_start.memory(), at_start.history())
    step_s = int(min(max(site.service.interval_s, FINE_STEP_S), HOUR_S))
    alarms, comparisons = AlarmLog(at_start.site_model, "recording"), Comparisons()
    checks = [_Check.of(at_start.estimate) if at_start.estimate else _Check(begin_s, {}, set())]
    for estimate in learning_steps(cycle, recording, begin_s, end_s, step_s):
        checks.append(_Check.of(estimate))
        alarms.after_cycle(assessment := cycle.estimator.assess(estimate))
        comparisons.add(estimate.time_s, assessment.comparisons)
    cycle.learn(utc(end_s))
    read_s = {}
    for name in site.telemetry.tags:
        times_s = recording.times_of(name)
        gap_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0
        read_s[name] = times_s, max(gap_s, min(site.service.interval_s, site.max_age_s))
    demand, unmeasured = _recorded_demand(plant, cycle, begin_s // HOUR_S, -(-end_s // HOUR_S))
    return RecordedConditions(
        demand,
        unmeasured,
        site.max_age_s,
        read_s,
        checks,
        tuple(alarms.raised),
        tuple(comparisons.tags),
        tuple(comparisons.disagreements()),
    )


def _recorded_demand(
    plant: SiteModel, cycle: Cycle, first_hour: int, end_hour: int
) -> tuple[DemandForecast, tuple[str, ...]]:
    """Gaps are bridged in proportion to the model's demand."""
    network, unmeasured = plant.network, []
    factors: dict[str, tuple[float, ...]] = {}
    model_m3s = Demand(plant.site, network, (), site_calendar(plant.site)).model_by_hour_m3s(
        first_hour, end_hour
    )
    area_of_zone = _areas_of_zones(network, cycle)
    for number, area in enumerate(cycle.estimator.areas):
        zones = np.flatnonzero(area_of_zone == number)
        series = cycle.estimator.demand.series.get(area.name) or Series(first_hour)
        recorded_m3s, usual_m3s = series.between(first_hour, end_hour), model_m3s[:, zones].sum(axis=1)
        known = np.flatnonzero(np.isfinite(recorded_m3s) & (usual_m3s > 0))
        if not len(known):
            unmeasured.append(area.name)
            continue
        ratios = np.interp(np.arange(len(model_m3s)), known, recorded_m3s[known] / usual_m3s[known])
        factors |= {network.zones.names[zone]: tuple(ratios.tolist()) for zone in zones}
    return DemandForecast(start=utc(first_hour * HOUR_S), step_s=HOUR_S, factors=factors), tuple(unmeasured)


def _areas_of_zones(plant: Network, cycle: Cycle) -> Ints:
    """Another model may be zoned otherwise. Each zone goes to the area with most of its nodes, or -1."""
    network, areas = cycle.site_model.network, cycle.estimator.areas
    shared = np.zeros((len(plant.zones.names), 1 + len(areas)))
    for number, area in enumerate(areas):
        names = (
            network.node_ids[node] for node in np.flatnonzero(np.isin(network.zones.of_node, area.zones))
        )
        nodes = [plant.node_index[name] for name in names if name in plant.node_index]
        shared[:, 1 + number] = np.bincount(plant.zones.of_node[nodes], minlength=len(shared))
    return np.asarray(shared.argmax(axis=1) - 1)
