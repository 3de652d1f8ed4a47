"""The `[telemetry]` table."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from ..errors import SiteKeyError, suggestion
from ..record import Record
from ..units import Dimension, si_factor
from .addresses import JsonPath, SparkplugId, Topic
from .fields import Duration, ElementId, Number
from .sources import (
    DeviceId,
    FolderSource,
    ModbusSource,
    MqttSource,
    OpcUaSource,
    Reports,
    SourceTable,
    SparkplugSource,
    SqlSource,
    WordOrder,
)

Quantity = Literal["level", "flow", "status", "pressure", "setting", "demand", "power", "available"]
QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)
# These are on or off, and have no unit.
STATE_QUANTITIES: tuple[Quantity, ...] = ("status", "available")
# These change only when something is switched or set.
SWITCHED_QUANTITIES: tuple[Quantity, ...] = (*STATE_QUANTITIES, "setting")
# A status may be a pump's relative speed, up to this.
MOST_STATUS = 1.5
DateOrder = Literal["day first", "month first"]
RegisterTable = Literal["holding", "input", "coil", "discrete"]
RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
SYSTEM = "system"
# The source that needs no table: JSON on the site's own broker.
MQTT = "mqtt"
SOURCE_KINDS = ("mqtt", "sparkplug", "opcua", "modbus", "sql", "folder")
_OWN_BROKER = MqttSource()
MAX_TAGS = 100_000
DIMENSIONS: dict[Quantity, Dimension] = {
    "level": "length",
    "flow": "flow",
    "pressure": "pressure",
    "setting": "pressure",
    "demand": "flow",
    "power": "power",
}


class TagAddress(Record):
    """Where in its source a tag is. Each kind of source reads some of these keys."""

    topic: Topic | None = None
    path: JsonPath | None = None
    time_path: JsonPath | None = None
    quality_path: JsonPath | None = None
    metric: str | None = None
    device: SparkplugId | None = None
    node: str | None = None
    register_number: Annotated[int, Field(strict=True, ge=0, le=65_535)] | None = Field(
        None, alias="register"
    )
    table: RegisterTable | None = None
    type: RegisterType | None = None
    bit: Annotated[int, Field(strict=True, ge=0, le=63)] | None = None
    word_order: WordOrder | None = None
    device_id: DeviceId | None = None
    name: str | None = None
    # The source's number times `scale`, plus `offset`, is the value in the tag's unit.
    scale: Number | None = None
    offset: Number | None = None

    @property
    def address_keys(self) -> list[str]:
        given = ((_ADDRESS_KEYS.get(name), getattr(self, name)) for name in sorted(self.model_fields_set))
        return [key for key, value in given if key and value is not None]

    @property
    def register_count(self) -> int:
        return int((self.type or "uint16")[-2:]) // 16

    @model_validator(mode="after")
    def _registers_can_be_read(self) -> Self:
        if self.table in ("coil", "discrete") and (self.type or self.bit is not None):
            raise ValueError(f"a {self.table} is a single bit. Remove `type` and `bit`.")
        if self.bit is not None and (self.bit >= 16 * self.register_count or "float" in (self.type or "")):
            raise ValueError(
                f"a {self.type or 'uint16'} has no bit {self.bit}. Count from 0, in an integer `type`."
            )
        if self.register_number and self.register_number + self.register_count > 2**16:
            raise ValueError(f"a {self.type} there would run past the last register. Lower `register`.")
        return self


_ADDRESS_KEYS = {name: field.alias or name for name, field in TagAddress.model_fields.items()}


class Tag(TagAddress):
    level: ElementId | None = None
    flow: ElementId | None = None
    status: ElementId | None = None
    pressure: ElementId | None = None
    setting: ElementId | None = None
    demand: ElementId | None = None
    power: ElementId | None = None
    available: ElementId | None = None
    unit: str | None = None
    source: str | None = None
    reports: Reports | None = None
    # For a signal that is 1 when the pump is stopped or faulty, or the valve shut.
    inverted: bool = False

    @property
    def quantity(self) -> Quantity:
        return next(name for name in QUANTITIES if getattr(self, name) is not None)

    @property
    def element(self) -> str:
        return str(getattr(self, self.quantity))

    @property
    def si_factor(self) -> float:
        """What to multiply a raw value by. Without a unit, it is in metres or kW."""
        if self.unit is None or self.quantity in STATE_QUANTITIES:
            return 1.0
        return si_factor(self.unit, DIMENSIONS[self.quantity])

    def can_read(self, value: float) -> bool:
        """False for a state that is neither on nor off."""
        if self.available is not None or self.inverted:
            return value in (0, 1)
        return self.status is None or 0 <= value <= MOST_STATUS

    def apply_inversion(self, value: float) -> float:
        """From a signal to its state, in which 1 is running, open or available; or back again."""
        return 1 - value if self.inverted else value

    @model_validator(mode="after")
    def _measures_one_thing(self) -> Self:
        if sum(getattr(self, name) is not None for name in QUANTITIES) != 1:
            raise ValueError(f"give exactly one of: {', '.join(QUANTITIES)}.")
        if self.quantity in STATE_QUANTITIES and self.unit:
            raise ValueError(f"a {self.quantity} tag has no unit. Remove `unit`.")
        if self.inverted and self.quantity not in STATE_QUANTITIES:
            raise ValueError(f"a {self.quantity} cannot be inverted. Remove `inverted`.")
        if self.unit is None and DIMENSIONS.get(self.quantity) == "flow":
            raise ValueError(f'a {self.quantity} needs its unit. Add one, such as unit = "L/s".')
        _ = self.si_factor
        return self


class Telemetry(Record):
    source: str = MQTT
    max_age_s: Duration | None = Field(default=None, alias="max_age")
    date_order: DateOrder | None = None
    reports: Reports | None = None
    tags: dict[str, Tag] = Field(default_factory=dict)
    mqtt: dict[str, MqttSource] = Field(default_factory=dict)
    sparkplug: dict[str, SparkplugSource] = Field(default_factory=dict)
    opcua: dict[str, OpcUaSource] = Field(default_factory=dict)
    modbus: dict[str, ModbusSource] = Field(default_factory=dict)
    sql: dict[str, SqlSource] = Field(default_factory=dict)
    folder: dict[str, FolderSource] = Field(default_factory=dict)

    @property
    def sources(self) -> dict[str, tuple[str, SourceTable]]:
        """Each source's kind and table, by name."""
        named = {name: (kind, table) for kind in SOURCE_KINDS for name, table in getattr(self, kind).items()}
        return {MQTT: (MQTT, _OWN_BROKER), **named}

    def tags_of(self, source: str) -> dict[str, Tag]:
        return {name: tag for name, tag in self.tags.items() if (tag.source or self.source) == source}

    def reports_of(self, name: str) -> Reports | None:
        """What the site says of this tag, or else of its source, or else of all."""
        tag = self.tags[name]
        return tag.reports or self.sources[tag.source or self.source][1].reports or self.reports

    def on_change(self, name: str) -> bool:
        """Whether this tag's value stands until it changes, for as long as its source is alive."""
        if reports := self.reports_of(name):
            return reports == "on change"
        return self.tags[name].quantity in SWITCHED_QUANTITIES

    @field_validator("tags", mode="before")
    @classmethod
    def _not_too_many(cls, tags: object) -> object:
        if isinstance(tags, dict) and len(tags) > MAX_TAGS:
            raise ValueError(
                f"{len(tags):,} tags are over the limit of {MAX_TAGS:,}. Remove those not needed."
            )
        return tags

    @model_validator(mode="after")
    def _tags_fit_their_sources(self) -> Self:
        sources = self.sources
        for kind in SOURCE_KINDS:
            for name in getattr(self, kind):
                if sources[name][0] != kind:
                    problem = f"[telemetry.{sources[name][0]}.{name}] has the same name. Rename one."
                    raise SiteKeyError(("telemetry", kind, name), problem)
        _check_exists(self.source, sources, ("telemetry", "source"))
        for name, tag in self.tags.items():
            key, source = ("telemetry", "tags", name), tag.source or self.source
            _check_exists(source, sources, (*key, "source"))
            _check_address(tag, source, sources[source][1], key)
        return self


def _check_exists(name: str, sources: dict[str, tuple[str, SourceTable]], key: tuple[str, ...]) -> None:
    if name in sources:
        return
    if name in SOURCE_KINDS:
        mend = f"Describe the source in a table [telemetry.{name}.NAME], and give that NAME here."
    else:
        mend = suggestion(name, sources)
    raise SiteKeyError(key, f'no source is named "{name}". {mend}')


def _check_address(tag: Tag, source: str, table: SourceTable, key: tuple[str, ...]) -> None:
    given = tag.address_keys
    if stray := [name for name in given if name not in table.tag_keys]:
        problem = f'means nothing to the source "{source}". Remove it, or give the tag another `source`.'
        raise SiteKeyError((*key, stray[0]), problem)
    if missing := [name for name in table.needed_tag_keys if name not in given]:
        raise SiteKeyError(key, f'the source "{source}" needs to know where this tag is. Add `{missing[0]}`.')
