"""The alarms that a series of cycles would have raised."""

from typing import Literal

from ...models.alarms.plant import still_recent
from ...models.alarms.supply import SupplyLimits
from ...models.alarms.watch import Watch
from ...models.estimation.assessment import Assessment
from ...models.network.site_model import SiteModel
from ...models.record import Record, UtcTime
from ...models.records.recommendation import Recommendation
from ...models.records.setpoints import Setpoints
from ...models.site.control_room import AlarmKind, Priority

# Whether an alarm is about what the real plant did, or about the advice and the plant that followed it.
Origin = Literal["recording", "advice"]


class RaisedAlarm(Record):
    time: UtcTime
    origin: Origin
    id: str
    kind: AlarmKind
    priority: Priority
    message: str


class AlarmLog:
    """Nobody acknowledges them, so one that clears and comes back is logged again."""

    def __init__(self, site_model: SiteModel, origin: Origin) -> None:
        self._site, self._limits, self._watch = site_model.site, SupplyLimits(site_model), Watch()
        self._origin, self._recent = origin, list[Setpoints]()
        self.raised: list[RaisedAlarm] = []

    def issued(self, setpoints: Setpoints) -> None:
        self._recent = still_recent(self._site, [*self._recent, setpoints], setpoints.valid_from)

    def after_cycle(self, assessment: Assessment, advice: Recommendation | None = None) -> None:
        if advice:
            self.issued(advice.setpoints(assessment.time, 0))
        before, plan = self._watch.annunciator, advice.plan if advice else None
        self._watch = self._watch.after_cycle(self._limits, assessment, plan, self._recent, {})
        self.raised += [
            RaisedAlarm(
                time=a.time, origin=self._origin, id=a.id, kind=a.kind, priority=a.priority, message=a.message
            )
            for a in self._watch.annunciator.events_since(before)
            if a.state == "unacknowledged"
            and (a.id not in before.alarms or before.alarms[a.id].state != a.state)
        ]
