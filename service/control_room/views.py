"""The documents that the JSON API answers with. Figures are SI and times UTC."""

from datetime import datetime
from typing import Literal

from ...models.alarms.alarm import Alarm
from ...models.estimation.assessment import Flag, LostPump
from ...models.network.network import NodeKind
from ...models.planning.explain import Spell
from ...models.record import Record, UtcTime
from ...models.records.findings import PumpHealth
from ...models.records.plan import Plan, ValveValue
from ...models.records.setpoints import Setpoints
from ...models.records.state import Override
from ...models.savings.running import SavingSoFar
from ...models.site.control_room import Units
from ...models.site.telemetry import Quantity
from .operator_actions import OperatorOverride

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
    # Why plans do not rely on a pump, and what has been learnt of its condition.
    lost: LostPump | None = None
    health: PumpHealth | None = None
    # How a valve can be held, if it can.
    setting_m: tuple[float, float] | None = None
    states: tuple[str, ...] | None = None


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
    overrides: tuple[OperatorOverride, ...]
    saving: SavingSoFar | None
    # Why no saving is given, as a sentence.
    saving_withheld: str | None = None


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
    # Its reserve and its top level.
    limits_m: tuple[float, float]
    max_age_s: float | None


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
    # Why nothing is learnt from it, although its readings pass their checks.
    suspect: str | None = None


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


class Session(Record):
    """Who is asking, if they have shown that, and what they may do."""

    operator: str | None = None
    through: Literal["token", "proxy"] | None = None
    may_act: bool = False
    expires: datetime | None = None


class Alarms(Record):
    alarms: list[Alarm]


class Overrides(Record):
    overrides: tuple[OperatorOverride, ...]
