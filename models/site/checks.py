"""The `[checks]` table."""

from pydantic import Field

from ..record import Record
from ..units import HOUR_S
from .fields import Amount, Duration


class Checks(Record):
    clock_tolerance_s: Duration = Field(default=120.0, alias="clock_tolerance")
    frozen_after_s: Duration = Field(default=2.0 * HOUR_S, alias="frozen_after", gt=0)
    max_carry_s: Duration = Field(default=12.0 * HOUR_S, alias="max_carry")
    bias_window_s: Duration = Field(default=6.0 * HOUR_S, alias="bias_window", gt=0)
    pump_patience_s: Duration | None = Field(default=None, alias="pump_patience", gt=0)
    max_bias_m: Amount = 10.0
    margin_deviations: Amount = 2.0
