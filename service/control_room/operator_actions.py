"""The alarms and overrides in force. Each change is audited, saved and published here, and nowhere else."""

import asyncio
import uuid
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from ...adapters.audit.database import AuditError
from ...models.alarms.alarm import UNANSWERED, Alarm, alarm_id
from ...models.alarms.annunciator import Annunciator
from ...models.alarms.watch import Watch
from ...models.errors import InputError
from ...models.record import Record
from ...models.records.plan import Plan
from ...models.records.state import Override
from ..cycle.saved_state import SavedDocument
from ..daemon.companion import Host
from .requests import OverrideRequest, ShelveRequest

_MOST_OVERRIDES = 1_000
# Alarm changes that wait for an audit log that cannot be written.
_MOST_UNRECORDED = 10_000


class UnknownError(InputError):
    """The alarm or override that was named does not exist."""


class OperatorOverride(Override):
    """An override, with who made it and why."""

    id: str
    operator: str
    reason: str = ""

    @model_serializer(mode="wrap")
    def _only_its_own_fields(self, as_usual: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """Leaves out the fields of other kinds of override. A return type would replace the API's schema."""
        return {k: v for k, v in as_usual(self).items() if v is not None and (k, v) != ("cause", "")}

    @property
    def override(self) -> Override:
        return Override(**{name: getattr(self, name) for name in Override.model_fields})


class AlarmsAndOverrides(Record):
    watch: Watch = Watch()
    overrides: tuple[OperatorOverride, ...] = Field(default=(), alias="rulings")


ALARMS_AND_OVERRIDES = SavedDocument("alarms and overrides", AlarmsAndOverrides)


class OperatorActions:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._memory = self._saved = host.saved_state(ALARMS_AND_OVERRIDES) or AlarmsAndOverrides()
        self._unrecorded: deque[Alarm] = deque(maxlen=_MOST_UNRECORDED)
        self._lock = asyncio.Lock()
        # Rises with each audit record written, so that the page knows to fetch its history again.
        self.revision = 0
        for alarm in self.annunciator.alarms.values():
            host.publish_alarm(alarm.id, alarm.model_dump_json())

    @property
    def watch(self) -> Watch:
        return self._memory.watch

    @property
    def annunciator(self) -> Annunciator:
        return self.watch.annunciator

    def operator_overrides(self, now: datetime) -> tuple[OperatorOverride, ...]:
        """Those in force or still to come."""
        return tuple(each for each in self._memory.overrides if each.end > now)

    def overrides(self, now: datetime) -> tuple[Override, ...]:
        """The same, as the planner takes them."""
        return tuple(each.override for each in self.operator_overrides(now))

    async def update_alarms(self, judge: Callable[[Watch], Watch]) -> None:
        async with self._lock:
            await self._put_in_force(watch=await asyncio.to_thread(judge, self.watch))

    async def acknowledge(self, operator: str, name: str) -> Alarm:
        return await self._on_alarm(
            operator, "acknowledge", name, lambda now: self.annunciator.acknowledged(name, operator, now)
        )

    async def acknowledge_all(self, operator: str, names: Collection[str] | None) -> list[Alarm]:
        """Those of them that are waiting: another operator may have been quicker with some."""
        async with self._lock:
            annunciator, now = self.annunciator, self._host.clock.now()
            waiting = [alarm.id for alarm in annunciator.standing() if alarm.state in UNANSWERED]
            waiting = [name for name in waiting if names is None or name in names]
            for name in waiting:
                annunciator = annunciator.acknowledged(name, operator, now)
            if waiting:
                await self._act(
                    operator, "acknowledge", ", ".join(waiting), {}, watch=self._watch_with(annunciator)
                )
            return [self.annunciator.alarms[name] for name in waiting]

    async def shelve(self, operator: str, request: ShelveRequest) -> Alarm:
        def shelved(now: datetime) -> Annunciator:
            return self.annunciator.shelved(
                request.id, operator, now, request.duration, self._host.snapshot.site, request.reason
            )

        return await self._on_alarm(
            operator, "shelve", request.id, shelved, **request.model_dump(exclude={"id"})
        )

    async def unshelve(self, operator: str, name: str) -> Alarm:
        return await self._on_alarm(
            operator, "unshelve", name, lambda now: self.annunciator.unshelved(name, now)
        )

    async def override(self, operator: str, request: OverrideRequest) -> OperatorOverride:
        async with self._lock:
            now = self._host.clock.now()
            override = self._checked_override(request, now)
            made = OperatorOverride(
                **dict(override), id=uuid.uuid4().hex, operator=operator, reason=request.reason
            )
            overrides = (*self.operator_overrides(now), made)
            await self._act(
                operator, "override", made.element, made.model_dump(mode="json"), overrides=overrides
            )
            return made

    async def release(self, operator: str, override_id: str) -> OperatorOverride:
        async with self._lock:
            others = {each.id: each for each in self.operator_overrides(self._host.clock.now())}
            if (ended := others.pop(override_id, None)) is None:
                raise UnknownError("no override in force has that id. `GET /api/v1/overrides` lists them.")
            details = ended.model_dump(mode="json")
            await self._act(operator, "release", ended.element, details, overrides=tuple(others.values()))
            return ended

    async def what_if(self, operator: str, request: OverrideRequest) -> tuple[Plan, tuple[Override, ...]]:
        """The plan, and the overrides that it was made under; the one being tried is the last."""
        now = self._host.clock.now()
        override = self._checked_override(request, now)
        await self._record(
            operator, "what-if", override.element, override.model_dump(mode="json", exclude_defaults=True)
        )
        overrides = (*self.overrides(now), override)
        return await self._host.what_if(overrides), overrides

    async def return_pump(self, operator: str, pump: str) -> None:
        async with self._lock:
            assessment = self._host.snapshot.assessment
            lost = assessment.lost_pumps.get(pump) if assessment else None
            if lost is None:
                raise UnknownError(f'pump: no pump "{pump}" is left out of plans for having failed.')
            if lost.kind == "unavailable":
                raise InputError(f"pump: {pump} returns by itself once its tag allows. Now {lost.cause}.")
            await self._record(operator, "return", pump, {})
            await self._host.return_pump(pump)
            ended = self.annunciator.ended(alarm_id("pump_failed", pump), operator, self._host.clock.now())
            await self._put_in_force(watch=self._watch_with(ended))

    async def reload(self, operator: str) -> None:
        await self._record(operator, "reload", "the site", {})
        await self._host.reload()
        if refusal := self._host.snapshot.faults.get("reload"):
            raise InputError(refusal)

    def _checked_override(self, request: OverrideRequest, now: datetime) -> Override:
        snapshot, standing = self._host.snapshot, self.operator_overrides(now)
        new = request.override(snapshot.site_model, now)
        if len(standing) >= _MOST_OVERRIDES:
            raise InputError(f"{_MOST_OVERRIDES} overrides are in force, which is the most. End some first.")
        for old in standing:
            if (
                not new.tank
                and (old.pump, old.valve) == (new.pump, new.valve)
                and old.begin < new.end
                and new.begin < old.end
            ):
                until = f"{old.end.astimezone(snapshot.site.zone):%a %H:%M}"
                raise InputError(
                    f"{old.element} is already {old.mode} until {until}. End that override first."
                )
        return new

    async def _on_alarm(
        self, operator: str, action: str, name: str, change: Callable[[datetime], Annunciator], **details: Any
    ) -> Alarm:
        async with self._lock:
            if name not in self.annunciator.alarms:
                raise UnknownError("no alarm has that id. `GET /api/v1/alarms` lists them.")
            watch = self._watch_with(change(self._host.clock.now()))
            await self._act(operator, action, name, details, watch=watch)
            return self.annunciator.alarms[name]

    def _watch_with(self, annunciator: Annunciator) -> Watch:
        return self.watch.model_copy(update={"annunciator": annunciator})

    async def _act(
        self, operator: str, action: str, subject: str, details: Mapping[str, Any], **changes: object
    ) -> None:
        """An action that cannot be audited, and saved for a restart, is not taken."""
        await self._record(operator, action, subject, details)
        await self._save(self._memory.model_copy(update=changes))
        await self._put_in_force(**changes)
        self._host.replan(f"{operator}: {action} {subject}")

    async def _record(self, operator: str, action: str, subject: str, details: Mapping[str, Any]) -> None:
        await self._host.record("action", subject, {**details, "action": action, "operator": operator})
        self.revision += 1

    async def _save(self, memory: AlarmsAndOverrides) -> None:
        await self._host.save_state(ALARMS_AND_OVERRIDES, memory)
        self._saved = memory

    async def _put_in_force(self, **changes: object) -> None:
        """Alarms go out even when the log cannot be written; it catches up once it can."""
        before, self._memory = self.annunciator, self._memory.model_copy(update=changes)
        self._unrecorded += self.annunciator.events_since(before)
        with suppress(AuditError):
            while self._unrecorded:
                alarm = self._unrecorded[0]
                await self._host.record("alarm", alarm.id, alarm.model_dump(mode="json"))
                self._unrecorded.popleft()
                self.revision += 1
            if self._memory != self._saved:
                await self._save(self._memory)
        for name, alarm in self.annunciator.alarms.items():
            if alarm != before.alarms.get(name):
                self._host.publish_alarm(name, alarm.model_dump_json())
