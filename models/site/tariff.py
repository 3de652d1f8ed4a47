"""The `[tariff]` table, which a station may also have of its own."""

from datetime import datetime
from typing import Annotated, ClassVar, Generic, Literal, Self, TypeVar, get_args

from pydantic import BeforeValidator, Field, model_validator

from ..record import Record
from .addresses import Topic
from .fields import Amount, ClockTime, Number, Positive, SitePath, format_clock

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
MONTHS = tuple(range(1, 13))
_FULL_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _short_day(value: object) -> object:
    name = str(value).strip().lower()
    return name[:3] if name in _FULL_NAMES + WEEKDAYS else value


class TimeBand(Record):
    from_s: ClockTime = Field(alias="from")
    days: tuple[Annotated[Weekday, BeforeValidator(_short_day)], ...] = WEEKDAYS
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = MONTHS

    @property
    def per_kwh(self) -> float:
        raise NotImplementedError

    @property
    def is_general(self) -> bool:
        return len(set(self.days)) == len(WEEKDAYS) and len(set(self.months)) == len(MONTHS)


class Band(TimeBand):
    price: Number

    @property
    def per_kwh(self) -> float:
        return self.price


AnyBand = TypeVar("AnyBand", bound=TimeBand)


class TimeBands(Record, Generic[AnyBand]):
    gives: ClassVar[str] = "price"
    bands: tuple[AnyBand, ...] = ()

    def bands_on(self, weekday: int, month: int) -> list[AnyBand]:
        """One day's bands in clock order. At the same time, one that names days or months wins."""
        today = [b for b in self.bands if WEEKDAYS[weekday] in b.days and month in b.months]
        return sorted(today, key=lambda band: (band.from_s, not band.is_general))

    @model_validator(mode="after")
    def _every_day_has_one_figure(self) -> Self:
        for month in MONTHS if self.bands else ():
            for weekday, name in enumerate(_FULL_NAMES):
                day = f"a {name.title()} in month {month}"
                begins = [(band.from_s, band.is_general) for band in self.bands_on(weekday, month)]
                if not begins:
                    raise ValueError(f"no band gives the {self.gives} on {day}. Add one.")
                if twice := [begin for begin in begins if begins.count(begin) > 1]:
                    raise ValueError(f"two bands begin at {format_clock(twice[0][0])} on {day}. Remove one.")
        return self


class Bands(TimeBands[Band]):
    pass


class DemandCharge(Record):
    price_per_kw: Amount
    billing_day: Annotated[int, Field(ge=1, le=28)] = 1
    peak_kw: Amount = 0.0


class Tariff(Bands):
    currency: str = ""
    # Roughly what a kWh costs, where the currency does not show what is plausible.
    usual_price: Positive | None = None
    price_file: SitePath | None = None
    price_topic: Topic | None = None
    demand_charge: DemandCharge | None = None

    def billing_month(self, local: datetime) -> int:
        """A number that rises by one as each billing period begins."""
        first_day = self.demand_charge.billing_day if self.demand_charge else 1
        return local.year * 12 + local.month - (local.day < first_day)
