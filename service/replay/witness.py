"""What the recording says happened in a period. The simulated plants are told this; the cycle never is."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from ...models.estimation.assessment import Flag
from ...models.estimation.estimator import Moment
from ...models.operation import utc
from ...models.planning.basis import Basis
from ...models.state import DemandForecast
from ...models.units import HOUR_S
from ..cycle import Cycle
from ..recording import FINE_STEP_S, Recording, lessons

# By tag: its flag, and until when its source was still sending.
_Health = dict[str, tuple[Flag, float]]


@dataclass(frozen=True, eq=False)
class Witness:
    demand: DemandForecast
    unmeasured: tuple[str, ...]
    times_s: list[int]
    health: list[_Health]

    def flags_at(self, time_s: int) -> dict[str, Flag]:
        """The tags that were silent or not to be believed."""
        health = self.health[max(bisect_right(self.times_s, time_s) - 1, 0)]
        flags: dict[str, Flag] = {
            name: flag if time_s < until_s or flag == "missing" else "stale"
            for name, (flag, until_s) in health.items()
        }
        return {name: flag for name, flag in flags.items() if flag != "good"}


def hear_witness(basis: Basis, taught: Cycle, recording: Recording, begin_s: int, end_s: int) -> Witness:
    """`taught` has taken in the readings up to the period's start."""
    cycle = Cycle(basis, followed=False)
    cycle.restore(taught.memory(), None)
    step_s = int(min(max(basis.site.service.interval_s, FINE_STEP_S), HOUR_S))

    def health_at(moment: Moment) -> _Health:
        return {
            name: (track.flag, track.seen_s + max(track.usual_gap_s or basis.site.max_age_s, step_s))
            for name, track in moment.view.items()
        }

    times_s, health = [begin_s], [health_at(taught.moment) if taught.moment else {}]
    for moment in lessons(cycle, recording, begin_s, end_s, step_s):
        times_s.append(moment.time_s)
        health.append(health_at(moment))
    cycle.learn(utc(end_s))
    demand, unmeasured = _recorded_demand(basis, cycle, taught, begin_s // HOUR_S, -(-end_s // HOUR_S))
    return Witness(demand, unmeasured, times_s, health)


def _recorded_demand(
    basis: Basis, cycle: Cycle, taught: Cycle, first_hour: int, end_hour: int
) -> tuple[DemandForecast, tuple[str, ...]]:
    """Gaps are bridged in proportion to the model's demand."""
    demand, factors, unmeasured = cycle.estimator.demand, {}, []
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
        factors |= {basis.network.zones.names[zone]: tuple(ratios.tolist()) for zone in area.zones}
    return DemandForecast(start=utc(first_hour * HOUR_S), step_s=HOUR_S, factors=factors), tuple(unmeasured)
