"""What the control room shows: the daemon's present, and what each cycle has added to the trends."""

import asyncio
import time
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from ...adapters.audit.database import AuditError
from ...models.estimation.assessment import Assessment
from ...models.planning.explain import overrides_in
from ...models.record import Record
from ...models.records.plan import Plan, Step
from ...models.records.state import Override
from ...models.savings.running import RunningSaving, SavingSoFar
from ...models.site import Site
from ..cycle.saved_state import SavedDocument
from ..daemon.companion import Host, Snapshot
from . import views
from .display import Display, advice, history_entry
from .operator_actions import OperatorActions
from .shift import Shift, shift_report
from .trend_archive import TrendArchive
from .trends import Trends

# In real seconds. A crash loses no more of the trends than this.
_SAVE_EVERY_S = 30.0
# However short the interval, two samples of the trends can be this far apart.
_SAMPLE_GAP_S = 300.0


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
        self._step: Step | None = None
        self._archive = TrendArchive(host)
        # The last cycle's assessment and followed plan, from which the saving is carried on.
        self._before: tuple[Assessment, Plan | None] | None = None
        self._samples = 0
        self.pressures = views.Pressures()

    @property
    def display(self) -> Display:
        if self._display.site_model is not (site_model := self._host.snapshot.site_model):
            # New corrections leave the site as it was. Only a reload can change the nodes and pumps.
            if site_model.site is not self._display.site_model.site:
                self.pressures, self._before = views.Pressures(), None
            self._display = Display(site_model)
        return self._display

    @property
    def site(self) -> Site:
        return self._host.snapshot.site

    @property
    def trends(self) -> Trends:
        return self._memory.trends

    @property
    def saving(self) -> SavingSoFar | None:
        return self._memory.saving.figure if self._memory.saving else None

    def now(self) -> datetime:
        return self._host.clock.now()

    def followed(self) -> views.ExplainedPlan:
        """Explained afresh in each step, so that no reason speaks of a time that has passed."""
        snapshot, now = self._host.snapshot, self.now()
        step = snapshot.followed.step_at(now) if snapshot.followed else None
        if self._followed.plan is not snapshot.followed or step is not self._step:
            overrides = overrides_in(snapshot.assessment.state if snapshot.assessment else None)
            self._followed, self._step = self.display.explained(snapshot.followed, overrides, now), step
        return self._followed

    def own_overrides(self) -> list[Override]:
        """Those that the service itself made at the last cycle, as for a pump that has failed."""
        assessment = self._host.snapshot.assessment
        return [each for each in overrides_in(assessment.state if assessment else None) if each.cause]

    def state(self) -> views.State:
        snapshot, display, now = self._host.snapshot, self.display, self.now()
        site, latest = snapshot.site, self._host.latest_readings()
        spells, step_s = self.followed().spells, self._step and self._step.offset_s
        saving = self.saving
        return views.State(
            site=site.name,
            time=now,
            speed=self._host.clock.speed,
            timezone=site.timezone,
            units=site.control_room.units,
            currency=site.tariff.currency,
            revision=f"{display.revision}.{snapshot.cycles}.{self._samples}.{self._actions.revision}.{step_s}",
            network_revision=display.revision,
            advice=advice(snapshot.setpoints, now),
            setpoints=snapshot.setpoints,
            equipment=list(display.equipment(snapshot, spells, latest, now)),
            alarms=self._actions.annunciator.standing(),
            overrides=self._actions.operator_overrides(now),
            saving=None if saving is None or saving.withheld else saving,
            saving_withheld=saving.withheld if saving else None,
        )

    def trends_between(self, begin: datetime, end: datetime) -> Trends:
        return self._archive.between(begin, end, self.trends)

    def shift(self, begin: datetime, end: datetime) -> Shift:
        # Enough either side to know how the shift began, and to see its last order carried out.
        margin = timedelta(seconds=2 * self.site.service.interval_s + _SAMPLE_GAP_S)
        trends = self.trends_between(begin - margin, end + margin)
        return shift_report(self._host, trends, self._actions.annunciator, begin, min(end, self.now()))

    def sensors(self, limit: int) -> views.Sensors:
        return self.display.sensors(self._host.snapshot, limit)

    def history(self, limit: int, before: int | None) -> views.History:
        entries = self._host.audit.entries(
            ("plan", "action", "alarm", "event"),
            last=limit,
            before=before,
            without=self._host.foreign_records,
        )
        return views.History(entries=[history_entry(entry, self.site.zone) for entry in entries][::-1])

    async def add_sample(self, snapshot: Snapshot, assessment: Assessment) -> None:
        await self._archive.keep(self.trends, assessment.time)
        await asyncio.to_thread(self._sample, self.display, snapshot, assessment)
        if time.monotonic() - self._saved_at > _SAVE_EVERY_S:
            await self.save()

    async def save(self) -> None:
        self._saved_at = time.monotonic()
        with suppress(AuditError):
            await self._host.save_state(TRENDS_AND_SAVING, self._memory)

    def _sample(self, display: Display, snapshot: Snapshot, assessment: Assessment) -> None:
        saving = self._memory.saving or RunningSaving.begun(display.site_model, assessment.state)
        if self._before:
            saving = saving.after_cycle(display.site_model, self._before[0], assessment, self._before[1])
        self._before = (assessment, snapshot.followed)
        priced, usual_demand = snapshot.followed or snapshot.plan, self._actions.watch.usual_demand
        trends = self.trends.with_sample(assessment, priced, saving.figure.amount, usual_demand, saving.spent)
        self._memory = TrendsAndSaving(trends=trends, saving=saving)
        self.pressures = display.pressures(assessment.time, np.array(assessment.pressure_m))
        self._samples += 1
