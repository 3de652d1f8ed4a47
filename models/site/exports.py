"""The `[exports]` table: what settles a file that could be read in more than one way."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ..record import Record
from .fields import Duration, Number, Positive, ZoneName
from .telemetry import DateOrder


def _text_encoding(name: str) -> str:
    try:
        b"a".decode(name, errors="replace")
    except (LookupError, ValueError):
        raise ValueError(f'"{name}" is not an encoding. Use one such as "cp1250" or "shift_jis".') from None
    return name


class FileForm(Record):
    sheet: str | None = None
    encoding: Annotated[str, AfterValidator(_text_encoding)] | None = None
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    decimal: Literal[".", ","] | None = None
    # Several are joined with spaces, as for a date and an hour.
    time_column: str | tuple[str, ...] = ()
    tag_column: str | None = None
    value_column: str | None = None
    # "" says that no column is one.
    quality_column: str | None = None
    good_quality: tuple[int | str, ...] = ()
    uncertain_quality: tuple[int | str, ...] = ()
    states: dict[str, Number] = Field(default_factory=dict)
    time_format: str | None = None
    timezone: ZoneName | None = None
    clock_change: Literal["earlier", "later", "skip"] | None = None
    repeats: Literal["first", "last", "mean"] | None = None


class PriceForm(FileForm):
    date_order: DateOrder | None = None
    # What turns the file's figures into the tariff's currency, or grams of CO₂, per kWh.
    scale: Positive | None = None
    # The area or node. Several words must all be in a row for it to count.
    area: str | tuple[str, ...] = ()
    # Which end of its period a time or an hour's number marks.
    stamps: Literal["start", "end"] | None = None
    period_s: Duration | None = Field(None, alias="period")


class Exports(FileForm):
    prices: PriceForm = PriceForm()
    carbon: PriceForm = PriceForm()
