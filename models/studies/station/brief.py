"""The station file: the pumps on offer, the demand to meet, and what money and energy cost."""

import calendar
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from ...errors import SiteKeyError
from ...record import Record
from ...site.fields import Amount, Count, ElementId, Number, Positive, Share, SitePath

STATION_FORMAT = 1
YEAR_HOURS = 8_760
_LEAP_YEAR_HOURS = 8_784
MONTHS = 12


class Quadratic(Record):
    """Efficiency a·q² + b·q + c at q = flow / greatest flow, from `from_share` up to the next piece."""

    from_share: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    a: Number
    b: Number
    c: Number


def _rising(pieces: tuple[Quadratic, ...]) -> tuple[Quadratic, ...]:
    shares = [piece.from_share for piece in pieces]
    if shares != sorted(set(shares)):
        raise ValueError("each piece needs a higher `from_share` than the one before. Put them in order.")
    return pieces


Pieces = Annotated[tuple[Quadratic, ...], Field(min_length=1), AfterValidator(_rising)]


class Offer(Record):
    """One type of pump, with its own delivery pipe."""

    max_flow_m3s: Positive
    price: Amount
    min_flow_m3s: Amount = 0.0
    diameter_m: Positive | None = None
    length_m: Amount = 0.0
    min_head_m: Amount = 0.0
    max_head_m: Positive | None = None
    max_count: Count | None = None
    efficiency: Pieces | None = None
    efficiency_points: tuple[tuple[Amount, Amount], ...] | None = None

    @field_validator("efficiency_points")
    @classmethod
    def _can_be_fitted(cls, points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        if len({flow for flow, _ in points}) < 3:
            raise ValueError("a curve needs three different flows. Add [flow in m³/s, efficiency] pairs.")
        if (best := max(efficiency for _, efficiency in points)) > 1:
            raise ValueError(f"an efficiency of {best:g} is above 1. Write 86% as 0.86, after the flow.")
        return points

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        if self.efficiency and self.efficiency_points:
            raise ValueError("give `efficiency` or `efficiency_points`, not both.")
        if self.min_flow_m3s >= self.max_flow_m3s:
            raise ValueError("`min_flow_m3s` is not below `max_flow_m3s`. Lower it.")
        if self.min_head_m > (self.max_head_m or self.min_head_m):
            raise ValueError("`min_head_m` is above `max_head_m`. Swap them.")
        if self.length_m and self.diameter_m is None:
            raise ValueError("a pipe with `length_m` needs `diameter_m`. Add it.")
        return self


class DemandPeriod(Record):
    """A part of the year with one demand. Periods without `hours` share the rest of the year equally."""

    name: ElementId | None = None
    demand_m3s: Amount
    hours: Positive | None = None
    energy_price_per_kwh: Amount | None = None


def months(demand_m3s: Sequence[float]) -> tuple[DemandPeriod, ...]:
    """The calendar months of a common year, from January."""
    return tuple(
        DemandPeriod(
            name=calendar.month_abbr[n], demand_m3s=flow, hours=24.0 * calendar.monthrange(2001, n)[1]
        )
        for n, flow in enumerate(demand_m3s, 1)
    )


class Brief(Record):
    format: int = STATION_FORMAT
    name: str = "station"
    static_head_m: Positive
    friction_factor: Annotated[Number, Field(ge=0, le=1)] = 0.0
    max_pumps: Annotated[Count, Field(ge=1, le=100)] = 10
    standby: Count = 0
    annual_capital_share: Amount | None = None
    interest_rate: Share | None = None
    life_years: Positive | None = None
    construction_years: Amount | None = None
    energy_price_per_kwh: Amount | None = None
    monthly_demand_m3s: tuple[Amount, ...] | None = None
    periods: Annotated[tuple[DemandPeriod, ...], Field(min_length=1)] | None = None
    demand_file: SitePath | None = None
    demand_sheet: str | None = None
    efficiency: Pieces | None = None
    types: Annotated[dict[str, Offer], Field(min_length=1)]

    @field_validator("format")
    @classmethod
    def _format_is_known(cls, version: int) -> int:
        if version != STATION_FORMAT:
            raise ValueError(f"this release reads format {STATION_FORMAT}, not {version}. Upgrade pumphouse.")
        return version

    @field_validator("monthly_demand_m3s")
    @classmethod
    def _has_each_month(cls, demands: tuple[float, ...]) -> tuple[float, ...]:
        if len(demands) != MONTHS:
            raise ValueError(f"has {len(demands)} figures. Give twelve, or use [[periods]] instead.")
        return demands

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        if [self.monthly_demand_m3s, self.periods, self.demand_file].count(None) != 2:
            raise ValueError("give the demand one way: `monthly_demand_m3s`, [[periods]] or `demand_file`.")
        financed = [self.interest_rate, self.life_years, self.construction_years]
        if (None in financed[:2]) if self.annual_capital_share is None else financed != [None] * 3:
            raise ValueError(
                "give the cost of capital one way: `annual_capital_share`, "
                "or `interest_rate` and `life_years` with any `construction_years`."
            )
        if self.standby >= self.max_pumps:
            raise ValueError("`standby` units count towards `max_pumps`, so none is left to run. Raise it.")
        return self

    @property
    def capital_share(self) -> float:
        """Of the price, each year: the capital recovery factor, with interest during half the building."""
        if self.annual_capital_share is not None:
            return self.annual_capital_share
        rate, years = self.interest_rate or 0.0, self.life_years or 1.0
        recovery = rate / (1 - (1 + rate) ** -years) if rate > 1e-12 else 1 / years
        return float(recovery * (1 + rate * (self.construction_years or 0.0) / 2))

    def listed_periods(self) -> tuple[DemandPeriod, ...]:
        """Those in the file itself."""
        return self.periods or months(self.monthly_demand_m3s or ())

    def hours_of(self, periods: Sequence[DemandPeriod]) -> list[float]:
        given = sum(period.hours or 0.0 for period in periods)
        without = sum(period.hours is None for period in periods)
        if given > _LEAP_YEAR_HOURS + 1 or (without and given >= YEAR_HOURS):
            key = "demand_file" if self.demand_file else "periods"
            raise SiteKeyError(
                (key,), f"the periods need more than a year's {YEAR_HOURS} hours. Shorten them."
            )
        return [period.hours or (YEAR_HOURS - given) / without for period in periods]

    def price_of(self, period: DemandPeriod) -> float:
        for price in (period.energy_price_per_kwh, self.energy_price_per_kwh):
            if price is not None:
                return price
        raise SiteKeyError(("energy_price_per_kwh",), "is missing. Add it, or give every period its own.")
