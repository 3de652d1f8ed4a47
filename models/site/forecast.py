"""The `[forecast]` table."""

from datetime import date

from ..record import Record


class Forecast(Record):
    # An ISO 3166 code such as "IT" or "DE-BY", or "none". Unset, it is the time zone's country.
    country: str | None = None
    holidays: tuple[date, ...] = ()
