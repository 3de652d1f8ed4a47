"""What the control room is told to do now."""

from typing import Literal

from pydantic import Field

from ..record import Record, UtcTime
from .plan import Status, ValveValue


class Setpoints(Record):
    """With `local_control` there are no pumps or valves: the plant's own controls should take over."""

    schema_name: Literal["pumphouse.setpoints/1"] = Field(default="pumphouse.setpoints/1", alias="schema")
    # The plan's.
    id: str
    sequence: int
    status: Status
    valid_from: UtcTime
    valid_until: UtcTime
    pumps: dict[str, int | float] = Field(default_factory=dict)
    valves: dict[str, ValveValue] = Field(default_factory=dict)
    local_control: bool = False
    reasons: tuple[str, ...] = ()
