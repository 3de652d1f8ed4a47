"""The `[exports]` table."""

from ..record import Record


class Exports(Record):
    pass
