"""Audits and publishes. Plans and setpoints are published only once the audit log holds them."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, TypeVar

import structlog

from ...adapters.audit.chain import Entry
from ...adapters.audit.database import AuditError
from ...adapters.audit.plans import PlanRecord
from ...adapters.audit.writer import AuditWriter, Transaction
from ...adapters.monitoring.metrics import Metrics
from ...adapters.mqtt.publisher import Publisher
from ...models.records.recommendation import Recommendation
from ...models.records.setpoints import Setpoints
from ...models.units import DAY_S
from .clock import Clock

Result = TypeVar("Result")
# At a planned change, setpoints stay valid this much longer, for the next to be audited and to arrive. Longer
# bears slower disks and links; shorter leaves less of an old step in force if the service dies just then.
_HANDOVER_S, _LEAST_REAL_HANDOVER_S = 5.0, 1.0
log = structlog.get_logger()


class Feed:
    def __init__(
        self,
        audit: AuditWriter,
        publisher: Publisher,
        also_to: Sequence[Callable[[Setpoints], None]],
        metrics: Metrics,
        clock: Clock,
        foreign_records: Sequence[range],
    ) -> None:
        """`foreign_records` are the numbers of those that other sites wrote to the same log."""
        self.foreign_records = foreign_records
        self.audit, self.publisher = audit, publisher
        self._outlets, self._metrics, self._clock = [publisher.setpoints, *also_to], metrics, clock
        self.recommendation: Recommendation | None = None
        self.setpoints: Setpoints | None = None
        # When they are to be replaced.
        self._due: datetime | None = None
        # Set by any write that fails. A small write may succeed on a full disk, so only a cycle clears it.
        self.fault: str | None = None
        self._lock, self._published = asyncio.Lock(), asyncio.Event()
        self._opened = (clock.now(), time.monotonic())

    async def record(self, kind: str, subject: str, body: Mapping[str, Any]) -> Entry:
        return await self._write(lambda audit: audit.append(kind, subject, body))

    async def note(self, event: str, **details: Any) -> None:
        """Something that happened to the service. It goes on whether or not the log takes it."""
        try:
            await self.record("event", event, details)
        except AuditError:
            log.error("event not audited", name=event)

    async def save(self, texts: Mapping[str, str]) -> None:
        await self._write(lambda audit: _save(audit, texts))

    async def record_plan(self, record: PlanRecord) -> None:
        await self._write(lambda audit: audit.append("plan", record.plan.id, record.body(), record.parts()))

    async def announce(self, recommendation: Recommendation, memory: Mapping[str, str]) -> None:
        """Call it after `record_plan`. It audits the setpoints, saves `memory`, and then publishes."""
        async with self._lock:
            setpoints, self._due = await self._record_setpoints(recommendation, memory)
            self.recommendation, self.fault = recommendation, None
            self.publisher.plan(recommendation.plan)
            self._publish(setpoints)

    async def move_on(self) -> None:
        """Replaces setpoints that are due: with the plan's next step, or with local control."""
        async with self._lock:
            if self.recommendation and self._due and self._clock.now() >= self._due:
                setpoints, self._due = await self._record_setpoints(self.recommendation, {})
                self._publish(setpoints)

    async def until_published(self, longest_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(longest_s):
                await self._published.wait()

    async def until_change(self, longest_s: float) -> None:
        """Until the setpoints are replaced or fall due."""
        left_s = self.real_seconds_until(self._due) if self._due else longest_s
        # Setpoints that the log will not let us replace stay due.
        await self.until_published(longest_s if self.fault and left_s <= 0 else min(left_s, longest_s))

    async def apply_retention(self, retention_s: float) -> None:
        # A clock that has leapt forward must not age the whole log.
        then, then_s = self._opened
        now = min(
            self._clock.now(), then + timedelta(seconds=(time.monotonic() - then_s) * self._clock.speed)
        )
        cutoff = now - timedelta(seconds=retention_s)
        oldest = await asyncio.to_thread(self.audit.oldest_time)
        # Each removal leaves a record of its own, so they are made in batches.
        if oldest and oldest < cutoff - timedelta(seconds=min(retention_s / 10, DAY_S)):
            await self._write(lambda audit: audit.remove_before(cutoff, self.foreign_records))

    async def _record_setpoints(
        self, recommendation: Recommendation, memory: Mapping[str, str]
    ) -> tuple[Setpoints, datetime]:
        """The setpoints for now, once they are audited, and when they are due to be replaced."""
        handover = timedelta(seconds=max(_HANDOVER_S, _LEAST_REAL_HANDOVER_S * self._clock.speed))

        def write(audit: Transaction) -> tuple[Setpoints, datetime]:
            setpoints = recommendation.setpoints(self._clock.now(), audit.next_number)
            due = setpoints.valid_until
            if not setpoints.local_control:
                until = min(due + handover, recommendation.expires)
                setpoints = setpoints.model_copy(update={"valid_until": until})
            audit.append("setpoints", setpoints.id, setpoints.model_dump(mode="json"))
            _save(audit, memory)
            return setpoints, due

        return await self._write(write)

    def _publish(self, setpoints: Setpoints) -> None:
        self.setpoints = setpoints
        self._published.set()
        self._published.clear()
        for outlet in self._outlets:
            outlet(setpoints)
        self._metrics.show_setpoints(setpoints, time.time() + self.real_seconds_until(setpoints.valid_until))
        log.debug("setpoints", id=setpoints.id, sequence=setpoints.sequence, status=setpoints.status)

    def real_seconds_until(self, moment: datetime) -> float:
        return (moment - self._clock.now()).total_seconds() / self._clock.speed

    async def _write(self, change: Callable[[Transaction], Result]) -> Result:
        def commit() -> Result:
            with self.audit.transaction(self._clock.now()) as transaction:
                return change(transaction)

        try:
            return await asyncio.to_thread(commit)
        except AuditError as error:
            if not self.fault:
                log.error("the audit log cannot be written", problem=str(error))
            self.fault = f"the audit log {error.message}"
            self._metrics.audit_failures.inc()
            raise


def _save(audit: Transaction, texts: Mapping[str, str]) -> None:
    for name, text in texts.items():
        audit.save(name, text)
