"""What the meters show to have been saved."""

from typing import Literal

from pydantic import Field

from ...record import Record, UtcTime
from ...simulation.account import SavingParts
from .baseline import BaselineFit
from .energy import Route


class Period(Record):
    begin: UtcTime = Field(alias="from")
    end: UtcTime = Field(alias="to")
    days: int
    days_used: int


class Statement(Record):
    """Over the usable days of one billing month, or of all. The ranges are 90% ones."""

    month: str | None = None
    days: int
    # The earlier operation's mean day at these days' prices, and what brings it to the baseline.
    unadjusted_cost: float
    demand_adjustment: float
    storage_adjustment: float
    baseline_cost: float
    actual_cost: float
    baseline_kwh: float
    actual_kwh: float
    # None unless the intensity is known on every one of the days.
    baseline_carbon_kg: float | None
    actual_carbon_kg: float | None
    amount: float
    amount_interval: tuple[float, float]
    parts: SavingParts


class DayCost(Record):
    """At the later prices, and without demand charges."""

    time: UtcTime
    baseline_cost: float
    actual_cost: float


class TimeOfUse(Record):
    """Means for each hour of the local clock, over the later days."""

    baseline_kw: list[float]
    actual_kw: list[float]
    price_per_kwh: list[float]


class MeteredSaving(Record):
    schema_name: Literal["pumphouse.savings/1"] = Field(default="pumphouse.savings/1", alias="schema")
    site: str
    currency: str
    # A share of the baseline's cost. Where it is None, `reasons` say why.
    saving: float | None = None
    interval: tuple[float, float] | None = None
    reasons: list[str] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    before: Period
    after: Period
    # By pump or station.
    energy_from: dict[str, Route] = Field(default_factory=dict)
    demand_from: str | None = None
    fit: BaselineFit | None = None
    total: Statement | None = None
    months: list[Statement] = Field(default_factory=list)
    days: list[DayCost] = Field(default_factory=list)
    time_of_use: TimeOfUse | None = None
