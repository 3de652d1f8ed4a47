"""What the control room shows: the daemon's present, and what each cycle has added to the trends."""

import asyncio
import time
from contextlib import suppress
from datetime import datetime

import numpy as np

from ...adapters.audit.database import AuditError
from ...models.estimation.assessment import Assessment
from ...models.record import Record
from ...models.records.setpoints import Setpoints
from ...models.records.state import PlantState
from ...models.savings.running import RunningSaving
from ..cycle.saved_state import SavedDocument
from ..daemon.companion import Host, Snapshot
from . import views
from .display import Display, advice, history_entry
from .operator_actions import OperatorActions
from .trends import Trends

# In real seconds. A crash loses no more of the trends than this.
_SAVE_EVERY_S = 30.0


class TrendsAndSaving(Record):
    trends: Trends = Trends()
    saving: RunningSaving | None = None


TRENDS_AND_SAVING = SavedDocument("trends and saving", TrendsAndSaving)


class Panel:
    def __init__(self, host: Host, actions: OperatorActions) -> None:
        self._host, self._actions = host, actions
        self._memory = host.saved_state(TRENDS_AND_SAVING) or TrendsAndSaving()
        self._saved_at = time.monotonic()
        self._display = Display(host.snapshot.site_model)
        self._followed = views.ExplainedPlan()
        self._before: tuple[PlantState, Setpoints | None] | None = None
        self._samples = 0
        self.pressures = views.Pressures()

    @property
    def display(self) -> Display:
        if self._display.site_model is not (site_model := self._host.snapshot.site_model):
            self._display, self.pressures, self._before = Display(site_model), views.Pressures(), None
        return self._display

    @property
    def trends(self) -> Trends:
        return self._memory.trends

    @property
    def saving(self) -> views.Saving | None:
        saving = self._memory.saving
        if saving is None or saving.existing.cost <= 0:
            return None
        return views.Saving(since=saving.since, amount=saving.amount, existing_cost=saving.existing.cost)

    def now(self) -> datetime:
        return self._host.clock.now()

    def followed(self) -> views.ExplainedPlan:
        snapshot = self._host.snapshot
        if self._followed.plan is not snapshot.followed:
            overrides = snapshot.assessment.state.overrides if snapshot.assessment else ()
            self._followed = self.display.explained(snapshot.followed, overrides)
        return self._followed

    def state(self) -> views.State:
        snapshot, display, now = self._host.snapshot, self.display, self.now()
        site, latest = snapshot.site, self._host.latest_readings()
        return views.State(
            site=site.name,
            time=now,
            speed=self._host.clock.speed,
            timezone=site.timezone,
            units=site.control_room.units,
            currency=site.tariff.currency,
            revision=f"{display.revision}.{snapshot.cycles}.{self._samples}.{self._actions.revision}",
            network_revision=display.revision,
            advice=advice(snapshot.setpoints, now),
            setpoints=snapshot.setpoints,
            equipment=list(display.equipment(snapshot, self.followed().spells, latest, now)),
            alarms=self._actions.annunciator.standing(),
            overrides=self._actions.rulings(now),
            saving=self.saving,
        )

    def sensors(self, limit: int) -> views.Sensors:
        return self.display.sensors(self._host.snapshot, limit)

    def history(self, limit: int, before: int | None) -> views.History:
        entries = self._host.audit.entries(
            ("plan", "action", "alarm", "event"),
            last=limit,
            before=before,
            without=self._host.foreign_records,
        )
        return views.History(entries=[history_entry(entry) for entry in entries][::-1])

    async def add_sample(self, snapshot: Snapshot, assessment: Assessment) -> None:
        await asyncio.to_thread(self._sample, self.display, snapshot, assessment)
        if time.monotonic() - self._saved_at > _SAVE_EVERY_S:
            await self.save()

    async def save(self) -> None:
        self._saved_at = time.monotonic()
        with suppress(AuditError):
            await self._host.save_state(TRENDS_AND_SAVING, self._memory)

    def _sample(self, display: Display, snapshot: Snapshot, assessment: Assessment) -> None:
        saving = self._memory.saving or RunningSaving.begun(display.site_model, assessment.state)
        # Without a request the inputs are too old to say what the plant did.
        if saving and self._before and assessment.request:
            saving = saving.advanced(display.site_model, self._before[0], assessment.state, self._before[1])
        self._before = (assessment.state, snapshot.setpoints)
        priced = snapshot.followed or snapshot.plan
        trends = self.trends.with_sample(
            assessment, priced, saving.amount if saving else None, self._actions.watch.usual_demand
        )
        self._memory = TrendsAndSaving(trends=trends, saving=saving)
        self.pressures = display.pressures(assessment.time, np.array(assessment.pressure_m))
        self._samples += 1
