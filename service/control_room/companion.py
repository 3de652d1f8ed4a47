"""Joins the control room to the daemon."""

from collections.abc import Sequence
from datetime import datetime

from ...models.alarms.annunciator import Annunciator
from ...models.alarms.plant import still_recent
from ...models.estimation.assessment import Assessment
from ...models.records.setpoints import Setpoints
from ...models.records.state import Override
from ...models.savings.running import SavingSoFar
from ..daemon.companion import Companion, Host, Snapshot
from .access import Access
from .api import application
from .metrics import ControlRoomMetrics
from .operator_actions import OperatorActions
from .panel import Panel


class ControlRoomCompanion(Companion):
    async def start(self, host: Host) -> None:
        self._actions = OperatorActions(host)
        self._panel = Panel(host, self._actions)
        self._recent: list[Setpoints] = []
        self._assessed: Assessment | None = None
        self.app = application(self._panel, self._actions, Access(host))
        host.registry.register(ControlRoomMetrics(host, self._actions, self._panel))

    @property
    def saving(self) -> SavingSoFar | None:
        return self._panel.saving

    @property
    def annunciator(self) -> Annunciator:
        return self._actions.annunciator

    def overrides(self, now: datetime) -> Sequence[Override]:
        return self._actions.overrides(now)

    async def after_tick(self, snapshot: Snapshot) -> None:
        if snapshot.setpoints and snapshot.setpoints not in self._recent:
            self._recent = still_recent(snapshot.site, [*self._recent, snapshot.setpoints], snapshot.time)
        await self._actions.update_alarms(
            lambda watch: watch.after_faults(snapshot.faults, snapshot.time, snapshot.site)
        )

    async def after_cycle(self, snapshot: Snapshot) -> None:
        await self.after_tick(snapshot)
        assessment, limits = snapshot.assessment, self._panel.display.limits
        if assessment is None or assessment is self._assessed:
            await self._actions.update_alarms(
                lambda watch: watch.after_failure(snapshot.setpoints, snapshot.time, snapshot.site)
            )
            return
        recent, self._assessed = tuple(self._recent), assessment
        await self._actions.update_alarms(
            lambda watch: watch.after_cycle(limits, assessment, snapshot.plan, recent, snapshot.faults)
        )
        await self._panel.add_sample(snapshot, assessment)

    async def stop(self) -> None:
        await self._panel.save()
