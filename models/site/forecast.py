"""The `[forecast]` table."""

from ..record import Record


class Forecast(Record):
    pass
