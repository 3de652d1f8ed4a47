"""The interface between the daemon (the `Host`) and the parts that run inside it (each a `Companion`): the
control room, and the demo."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol

from prometheus_client import CollectorRegistry
from starlette.types import ASGIApp

from ...adapters.audit.chain import Entry
from ...adapters.audit.log import AuditLog
from ...models.estimation.assessment import Assessment
from ...models.network.site_model import SiteModel
from ...models.records.plan import Plan
from ...models.records.reading import Reading
from ...models.records.setpoints import Setpoints
from ...models.records.state import Override
from ...models.site import Site
from ..cycle.saved_state import Content, SavedDocument
from .clock import Clock


class WhatIfError(Exception):
    """Why no what-if plan could be made, as a sentence for the operator."""


@dataclass(frozen=True)
class Snapshot:
    time: datetime
    site: Site
    # Its engine is a companion's to use during `after_cycle`, and only then.
    site_model: SiteModel
    assessment: Assessment | None = None
    # The last one audited, of any status.
    plan: Plan | None = None
    # The verified plan that the setpoints come from.
    followed: Plan | None = None
    setpoints: Setpoints | None = None
    # A sentence for each part of the service that is failing: audit, broker, planner, schedule, reload
    # or source:NAME.
    faults: Mapping[str, str] = field(default_factory=dict)
    cycles: int = 0


class Host(Protocol):
    """What the daemon offers its companions."""

    @property
    def clock(self) -> Clock: ...

    @property
    def snapshot(self) -> Snapshot: ...

    @property
    def registry(self) -> CollectorRegistry: ...

    @property
    def audit(self) -> AuditLog: ...

    @property
    def foreign_records(self) -> Sequence[range]:
        """The numbers of the audit records that other sites wrote."""

    async def record(self, kind: str, subject: str, body: Mapping[str, Any]) -> Entry:
        """Appends to the audit log, or raises `AuditError`."""

    async def save_state(self, document: SavedDocument[Content], content: Content) -> None:
        """Saves it for this site alone, or raises `AuditError`."""

    def saved_state(self, document: SavedDocument[Content]) -> Content | None: ...

    def publish_alarm(self, alarm_id: str, payload: str) -> None: ...

    def replan(self, reason: str) -> None:
        """Starts a cycle now, or straight after the one under way."""

    async def return_pump(self, pump: str) -> bool:
        """Lets plans use a failed pump again. False if it had not failed, or a tag holds it out."""

    async def reload(self) -> None:
        """Reads the site and its model again. If that is refused, the snapshot has a `reload` fault."""

    async def what_if(self, overrides: Sequence[Override]) -> Plan:
        """A plan under these overrides in place of the present ones. It is never published."""

    def latest_readings(self) -> Mapping[str, Reading]: ...


class Companion:
    """Called on the event loop. Once it has started, its exceptions are logged and stop nothing."""

    # Served at /, behind the daemon's own routes.
    app: ASGIApp | None = None

    async def start(self, host: Host) -> None: ...

    async def after_cycle(self, snapshot: Snapshot) -> None:
        """Also after a cycle that failed, or that could not be audited."""

    async def after_tick(self, snapshot: Snapshot) -> None:
        """About once a real second, and whenever the setpoints move on."""

    def overrides(self, now: datetime) -> Sequence[Override]:
        return ()

    async def stop(self) -> None: ...
