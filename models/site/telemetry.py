"""The `[telemetry]` table."""

from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from ..record import Record
from ..units import Dimension, si_factor
from .fields import Duration, ElementId

Quantity = Literal["level", "flow", "status", "pressure", "setting", "demand"]
QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)
DateOrder = Literal["day first", "month first"]
SYSTEM = "system"
_DIMENSIONS: dict[Quantity, Dimension] = {
    "level": "length",
    "flow": "flow",
    "pressure": "pressure",
    "setting": "pressure",
    "demand": "flow",
}


class Tag(Record):
    level: ElementId | None = None
    flow: ElementId | None = None
    status: ElementId | None = None
    pressure: ElementId | None = None
    setting: ElementId | None = None
    demand: ElementId | None = None
    unit: str | None = None

    @property
    def quantity(self) -> Quantity:
        return next(name for name in QUANTITIES if getattr(self, name) is not None)

    @property
    def element(self) -> str:
        return str(getattr(self, self.quantity))

    @property
    def si_factor(self) -> float:
        """What to multiply a raw value by. Without a unit, lengths and pressures are metres."""
        if self.unit is None or self.quantity == "status":
            return 1.0
        return si_factor(self.unit, _DIMENSIONS[self.quantity])

    @model_validator(mode="after")
    def _measures_one_thing(self) -> Self:
        if sum(getattr(self, name) is not None for name in QUANTITIES) != 1:
            raise ValueError(f"give exactly one of: {', '.join(QUANTITIES)}.")
        if self.quantity == "status" and self.unit:
            raise ValueError("a status has no unit. Remove `unit`.")
        if self.unit is None and _DIMENSIONS.get(self.quantity) == "flow":
            raise ValueError(f'a {self.quantity} needs its unit. Add one, such as unit = "L/s".')
        _ = self.si_factor
        return self


class Telemetry(Record):
    source: str = "mqtt"
    max_age_s: Duration | None = Field(default=None, alias="max_age")
    date_order: DateOrder | None = None
    tags: dict[str, Tag] = Field(default_factory=dict)
