"""The `[alarms]` and `[control_room]` tables."""

import re
from typing import Annotated, Literal

from pydantic import Field, field_validator

from ..record import Record
from ..units import DAY_S
from .fields import Amount, Duration, Positive, Share

AlarmKind = Literal[
    "tank", "pressure", "sensor", "telemetry", "source", "infeasible", "fallback",
    "not_followed", "pump_curve", "drift", "demand", "audit", "broker", "schedule", "reload",
]  # fmt: skip
Priority = Literal["high", "medium", "low"]
Units = Literal["metric", "US"]


class Alarms(Record):
    # Left out, these follow the service's interval: two cycles in a row raise an alarm, and three clear it.
    delay_s: Duration | None = Field(default=None, alias="delay")
    clear_delay_s: Duration | None = Field(default=None, alias="clear_delay")
    longest_shelf_s: Duration = Field(default=float(DAY_S), alias="longest_shelf", gt=0)
    level_deadband_m: Amount = 0.05
    pressure_deadband_m: Amount = 1.0
    setting_tolerance_m: Positive = 2.0
    pump_shortfall: Annotated[Share, Field(gt=0)] = 0.15
    drift_pressure_m: Positive = 3.0
    drift_flow: Positive = 0.25
    demand_excess: Positive = 0.3
    priorities: dict[AlarmKind, Priority] = Field(default_factory=dict)
    out_of_service: tuple[AlarmKind, ...] = ()


class Operator(Record):
    """Only a digest is kept here, so the site file, which the audit log stores, holds no secret."""

    token_sha256: str

    @field_validator("token_sha256")
    @classmethod
    def _is_a_digest(cls, text: str) -> str:
        if not re.fullmatch("[0-9a-fA-F]{64}", text):
            raise ValueError("give the 64 hex digits that `pumphouse operator NAME` prints, not the token.")
        return text.lower()


class ControlRoom(Record):
    units: Units = "metric"
    operators: dict[Annotated[str, Field(min_length=1)], Operator] = Field(default_factory=dict)
