"""Looks at each cycle for every kind of alarm."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Self, get_args

import numpy as np
from pydantic import Field

from ..estimation.assessment import Assessment
from ..record import Record
from ..records.plan import Plan
from ..records.setpoints import Setpoints
from ..site import Site
from ..site.control_room import AlarmKind
from ..units import DAY_S, HOUR_S, LITRE_M3
from .alarm import alarm_id
from .annunciator import Annunciator
from .plant import (
    demand_conditions,
    drift_conditions,
    failed_pump_conditions,
    pump_conditions,
    sensor_conditions,
    unfollowed_conditions,
)
from .service import fault_conditions, plan_conditions
from .supply import SupplyLimits

# These are seen between cycles, and their delays are as if they were looked at every minute.
_AT_ANY_TIME: tuple[AlarmKind, ...] = ("audit", "broker", "source", "reload")
_MINUTE_S = 60.0
_OF_A_CYCLE: list[AlarmKind] = [kind for kind in get_args(AlarmKind) if kind not in _AT_ANY_TIME]
# A flow under this share of the network's mean demand is too slight for an alarm.
_SLIGHT = 0.05


class Watch(Record):
    annunciator: Annunciator = Field(default=Annunciator(), alias="board")
    # For each area whose demand is in excess: the forecast's ratio to the model when that began.
    usual_demand: dict[str, float] = Field(default_factory=dict)

    def after_faults(self, faults: Mapping[str, str], now: datetime, site: Site) -> Self:
        every_s = min(site.service.interval_s, _MINUTE_S)
        annunciator = self.annunciator.judged(
            fault_conditions(faults, _AT_ANY_TIME), _AT_ANY_TIME, now, site, every_s
        )
        return self.model_copy(update={"annunciator": annunciator})

    def after_failure(self, setpoints: Setpoints | None, now: datetime, site: Site) -> Self:
        """For a cycle that did not get as far as assessing its readings."""
        annunciator = self.annunciator.judged(plan_conditions(None, setpoints, ()), ["fallback"], now, site)
        return self.model_copy(update={"annunciator": annunciator})

    def after_cycle(
        self,
        limits: SupplyLimits,
        assessment: Assessment,
        plan: Plan | None,
        recent: Sequence[Setpoints],
        faults: Mapping[str, str],
    ) -> Self:
        """`recent` holds the setpoints that are `still_recent`, the present ones last."""
        site, network, annunciator = limits.site_model.site, limits.site_model.network, self.annunciator
        mean_m3s = float(network.zone_demand_m3s(np.arange(0, DAY_S, HOUR_S)).sum(axis=1).mean())
        slight_m3s = max(_SLIGHT * mean_m3s, LITRE_M3)
        links = tuple(
            name for name, alarm in annunciator.alarms.items() if alarm.kind in ("broker", "source")
        )
        demands = list(demand_conditions(site, assessment, self.usual_demand, slight_m3s))
        mismatches = [
            *demands,
            *failed_pump_conditions(assessment),
            *pump_conditions(site, network, assessment),
            *unfollowed_conditions(site, assessment, recent),
        ]
        predicted = limits.predicted(plan, tuple(condition.id for condition in demands))
        conditions = [
            *limits.conditions(assessment, predicted),
            *sensor_conditions(site, assessment, links),
            *mismatches,
            *fault_conditions(faults, _OF_A_CYCLE),
            *drift_conditions(
                site, assessment, slight_m3s, tuple(c.id for c in mismatches if c.message and not c.over)
            ),
            *plan_conditions(plan, recent[-1] if recent else None, tuple(c.id for c in predicted)),
        ]
        annunciator = annunciator.judged(conditions, _OF_A_CYCLE, assessment.time, site)
        for pump in assessment.lost_pumps:
            if not assessment.pumps_running.get(pump):
                annunciator = annunciator.ended(alarm_id("not_followed", pump), None, assessment.time)
        usual = {
            area: demand.forecast_m3s / demand.model_m3s
            for area, demand in assessment.demand.items()
            if demand.model_m3s > 0
        } | self.usual_demand
        in_excess = [
            c.element for c in demands if annunciator.is_active_or_pending(c.id) and c.element in usual
        ]
        return type(self)(annunciator=annunciator, usual_demand={area: usual[area] for area in in_excess})
