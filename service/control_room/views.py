"""The documents that the JSON API answers with. Figures are SI and times UTC."""

from typing import Literal

from ...models.alarms.alarm import Alarm
from ...models.estimation.assessment import Flag
from ...models.network.network import NodeKind
from ...models.planning.explain import Spell
from ...models.record import Record, UtcTime
from ...models.records.plan import Plan, ValveValue
from ...models.records.setpoints import Setpoints
from ...models.records.state import Override
from ...models.site.control_room import Units
from ...models.site.telemetry import Quantity
from .operator_actions import Ruling

Advice = Literal["follow", "waiting", "expired", "local_control"]


class Equipment(Record):
    element: str
    kind: Literal["pump", "valve"]
    station: str | None
    recommended: int | ValveValue | None
    actual: ValveValue | None
    differs: bool
    why: str | None
    next: Spell | None


class Saving(Record):
    since: UtcTime
    amount: float
    existing_cost: float


class State(Record):
    site: str
    time: UtcTime
    # Seconds at the site for each real second.
    speed: float
    timezone: str
    units: Units
    currency: str
    # Change when any other document has, and when the network has.
    revision: str
    network_revision: str
    advice: Advice
    setpoints: Setpoints | None
    equipment: list[Equipment]
    alarms: list[Alarm]
    overrides: tuple[Ruling, ...]
    saving: Saving | None


class ExplainedPlan(Record):
    plan: Plan | None = None
    spells: tuple[Spell, ...] = ()


class WhatIf(Record):
    override: Override
    current: ExplainedPlan
    what_if: ExplainedPlan


class Node(Record):
    id: str
    kind: NodeKind
    x: float | None
    y: float | None
    customer: bool


class TankRange(Record):
    id: str
    empty_m: float
    full_m: float


class Unit(Record):
    name: str
    # The size of one, in SI.
    si: float


class NetworkView(Record):
    nodes: list[Node]
    # Pairs of places in `nodes`.
    links: list[tuple[int, int]]
    tanks: list[TankRange]
    units: dict[Units, dict[str, Unit]]


class Pressures(Record):
    """As modelled, for each of the network's nodes, and the places of those under their limit."""

    time: UtcTime | None = None
    pressure_m: tuple[float | None, ...] = ()
    short: tuple[int, ...] = ()


class SensorView(Record):
    tag: str
    quantity: Quantity
    element: str
    flag: Flag
    time: UtcTime | None
    value: float | None


class Sensors(Record):
    total: int
    good: int
    sensors: list[SensorView]


class HistoryEntry(Record):
    number: int
    time: UtcTime
    kind: str
    subject: str
    text: str


class History(Record):
    entries: list[HistoryEntry]


class Alarms(Record):
    alarms: list[Alarm]


class Overrides(Record):
    overrides: tuple[Ruling, ...]
