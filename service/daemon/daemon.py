"""The running service: its loops, its health, and what it offers its companions."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NoReturn

import structlog
from prometheus_client import CollectorRegistry

from ...adapters.audit.chain import Entry
from ...adapters.audit.database import AuditError
from ...adapters.audit.log import AuditLog, state_name
from ...adapters.connections.reconnect import Health
from ...adapters.monitoring.metrics import Metrics
from ...adapters.monitoring.systemd import Notifier
from ...models.errors import InputError
from ...models.records.plan import Plan
from ...models.records.reading import Reading
from ...models.records.state import Override
from ..cycle.saved_state import Content, SavedDocument
from .clock import Clock
from .companion import Companion, Snapshot
from .cycles import PUMPS_CHANGED, START_WAIT_S, Cycles
from .feed import Feed
from .inputs import Inputs
from .reload import reload_site
from .tasks import to_the_end
from .timer import CycleTimer
from .what_if import WhatIf
from .worker import WorkerError, hang_limit_s

# All in real seconds. How often the clock, the pumps and the service's own faults are looked at:
_TICK_S = 1.0
# The least time between saves of pump starts. Less loses fewer in a crash, for more writes.
_SAVE_PAUSE_S = 2.0
# How long after a cycle another is tried, if the audit log failed or if missing readings have come.
_AUDIT_RETRY_S, _REPLAN_PAUSE_S = 30.0, 2.0
log = structlog.get_logger()


@dataclass
class Daemon:
    clock: Clock
    cycles: Cycles
    inputs: Inputs
    feed: Feed
    timer: CycleTimer
    metrics: Metrics
    # The connections that publish.
    outgoing: Sequence[Health]
    companions: Sequence[Companion]
    http_url: str
    mqtt_url: str
    systemd: Notifier = field(default_factory=Notifier)
    what_ifs: WhatIf = field(default_factory=WhatIf)
    _reloading: asyncio.Lock = field(default_factory=asyncio.Lock, init=False)

    @property
    def registry(self) -> CollectorRegistry:
        return self.metrics.registry

    @property
    def audit(self) -> AuditLog:
        return self.feed.audit

    @property
    def foreign_records(self) -> Sequence[range]:
        return self.feed.foreign_records

    @property
    def snapshot(self) -> Snapshot:
        site_model, advice = self.cycles.loaded.cycle.site_model, self.feed.recommendation
        return Snapshot(
            time=self.clock.now(),
            site=site_model.site,
            site_model=site_model,
            assessment=self.cycles.assessment,
            plan=advice.plan if advice else None,
            followed=advice.followed if advice else None,
            setpoints=self.feed.setpoints,
            faults=self._faults(),
            cycles=self.cycles.count,
        )

    async def record(self, kind: str, subject: str, body: Mapping[str, Any]) -> Entry:
        return await self.feed.record(kind, subject, body)

    async def save_state(self, document: SavedDocument[Content], content: Content) -> None:
        await self.feed.save(
            {state_name(document.name, self.cycles.loaded.site.name): document.write(content)}
        )

    def saved_state(self, document: SavedDocument[Content]) -> Content | None:
        text = self.audit.saved(state_name(document.name, self.cycles.loaded.site.name))
        return document.read(text, self.audit.path) if text else None

    def publish_alarm(self, alarm_id: str, payload: str) -> None:
        self.feed.publisher.alarm(alarm_id, payload)

    def replan(self, reason: str) -> None:
        self.timer.ask(reason)

    async def what_if(self, overrides: Sequence[Override]) -> Plan:
        assessment = self.cycles.assessment
        lost = [each for each in assessment.state.overrides if each.cause] if assessment else []
        return await self.what_ifs.plan(
            self.cycles.loaded, assessment.request if assessment else None, [*overrides, *lost]
        )

    async def return_pump(self, pump: str) -> bool:
        loaded = self.cycles.loaded
        if returned := await loaded.off_loop(loaded.cycle.estimator.return_pump, pump):
            self.inputs.switched.set()
            self.replan(PUMPS_CHANGED)
        return returned

    def latest_readings(self) -> Mapping[str, Reading]:
        return self.inputs.latest

    def why_not_alive(self) -> list[str]:
        silent_s = time.monotonic() - self.cycles.ended_s
        return (
            [f"no cycle has ended for {silent_s:.0f} s"]
            if silent_s > self._longest_between_cycles_s + START_WAIT_S
            else []
        )

    def why_not_ready(self) -> list[str]:
        setpoints, faults = self.feed.setpoints, self._faults()
        reasons = [*self.why_not_alive(), *filter(None, map(faults.get, ("audit", "broker")))]
        if setpoints is None:
            return [*reasons, "no cycle has completed yet"]
        if self.feed.real_seconds_until(setpoints.valid_until) < -_TICK_S:
            return [*reasons, "the setpoints have expired"]
        if setpoints.status not in ("ok", "degraded"):
            return [*reasons, f"there is no fresh plan: {'; '.join(setpoints.reasons)}"]
        return (
            reasons
            if reasons or self.feed.publisher.health.connected
            else ["the broker has not answered yet"]
        )

    async def reload(self) -> None:
        """One at a time, whether by signal or by the API, so that an older file never replaces a newer."""
        async with self._reloading:
            await self._reload()

    async def _reload(self) -> None:
        self.systemd.reloading()
        try:
            path = self.cycles.loaded.planner.site_file.path
            await reload_site(path, self.cycles, self.inputs, self.feed.audit, self.metrics, self.clock)
        except Exception as error:
            expected = isinstance(error, InputError | WorkerError)
            log.error("reload refused", problem=str(error), exc_info=not expected)
            self.cycles.faults["reload"] = (
                f"the site was not reloaded, and the old one stays in force: {error}"
            )
            await self.feed.note("reload refused", problem=str(error))
        else:
            log.info("reloaded")
            self.cycles.faults.pop("reload", None)
            await self.feed.note("reloaded")
            await self._begin("reload")
        self.systemd.ready()

    async def run_cycles(self) -> NoReturn:
        await self._begin("start")
        while True:
            cause = await self._next_cause()
            async with self.cycles.lock:
                await self.cycles.run(cause, self._overrides)
                await to_the_end(self._tell(lambda companion: companion.after_cycle(self.snapshot)))
            if plan := self.snapshot.plan:
                self.systemd.status(f"{plan.status} {'; '.join(plan.reasons[:1])}")

    async def keep_time(self) -> NoReturn:
        """Apart from the companions' ticks, so that none of them can hold up the next step's setpoints."""
        while True:
            if jump_s := self.timer.clock_jump_s():
                log.warning("the clock leapt", seconds=round(jump_s, 1))
                self.replan("clock jump")
                await self.feed.note("clock jump", seconds=round(jump_s, 1))
            with suppress(AuditError):
                await self.feed.move_on()
            if time.monotonic() - self.cycles.completed_s <= self._longest_between_cycles_s:
                self.systemd.feed_watchdog()
            self._replan_if_mended()
            await self.feed.until_change(_TICK_S)

    async def tick(self) -> NoReturn:
        while True:
            setpoints = self.feed.setpoints
            await self._tell(lambda companion: companion.after_tick(self.snapshot))
            if self.feed.setpoints is setpoints:
                await self.feed.until_published(_TICK_S)

    async def save_switches(self) -> NoReturn:
        """A pump's start must outlast a crash, even one that comes before the next cycle."""
        while True:
            await self.inputs.switched.wait()
            await self.save()
            await asyncio.sleep(_SAVE_PAUSE_S)

    async def save(self) -> None:
        async with self.cycles.lock:
            self.inputs.switched.clear()
            try:
                await self.cycles.save_memory()
            except Exception as error:
                log.error("memory not saved", exc_info=not isinstance(error, AuditError))

    def show_health(self) -> None:
        self.metrics.show_faults(self._faults())
        self.metrics.ready.set(not self.why_not_ready())
        self.metrics.interval.set(self.cycles.loaded.interval_s)

    @property
    def _longest_between_cycles_s(self) -> float:
        return 2 * self.cycles.loaded.interval_s + hang_limit_s(self.cycles.loaded.budget_s)

    async def _begin(self, cause: str) -> None:
        await self.inputs.settle()
        self.timer.every(self.cycles.loaded.site.service.interval_s)
        self.replan(cause)

    async def _next_cause(self) -> str:
        """Meanwhile the pumps are watched, so that the loss of one does not wait for the next interval."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_TICK_S):
                    return await self.timer.next_cause()
            async with self.cycles.lock:
                assessment = self.cycles.assessment
                try:
                    if assessment and await self.cycles.lost_pumps() != assessment.lost_pumps.keys():
                        self.replan(PUMPS_CHANGED)
                except Exception:
                    log.exception("the pumps could not be watched")

    def _replan_if_mended(self) -> None:
        """Rather than leave the control room without a good plan for the rest of a long interval."""
        idle_s, assessment = time.monotonic() - self.cycles.ended_s, self.cycles.assessment
        if self.cycles.lock.locked() or assessment is None or idle_s < _REPLAN_PAUSE_S:
            return
        if self.feed.fault and idle_s > _AUDIT_RETRY_S:
            self.replan("audit retry")
        elif self.inputs.are_back(assessment, self.cycles.loaded.site):
            self.replan("readings are back")

    def _faults(self) -> dict[str, str]:
        faults = {"audit": self.feed.fault, "source:price file": self.cycles.loaded.price_fault}
        for link in self.outgoing:
            faults["broker"] = faults.get("broker") or (link.problem and f"{link.name}: {link.problem}")
        faults |= {f"source:{link.name}": link.problem for link in self.inputs.health}
        return {part: sentence for part, sentence in faults.items() if sentence} | self.cycles.faults

    def _overrides(self, now: datetime) -> list[Override]:
        return [override for companion in self.companions for override in companion.overrides(now)]

    async def _tell(self, call: Callable[[Companion], Awaitable[None]]) -> None:
        for companion in self.companions:
            try:
                await call(companion)
            except Exception:
                log.exception("companion failed", companion=type(companion).__name__)
