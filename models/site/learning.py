"""The `[learning]` table."""

from pydantic import Field

from ..record import Record
from ..units import DAY_S, HOUR_S
from .fields import Duration


class Learning(Record):
    enabled: bool = Field(default=True, strict=True)
    refit_every_s: Duration = Field(default=24.0 * HOUR_S, alias="refit_every", ge=HOUR_S)
    window_s: Duration = Field(default=21.0 * DAY_S, alias="window", ge=DAY_S, le=60 * DAY_S)
    # The largest loss of efficiency that is believed. A meter in horsepower read as kW shows a quarter.
    max_wear: float = Field(default=0.22, strict=True, gt=0, lt=0.5)
    standby_runs: bool = Field(default=True, strict=True)
