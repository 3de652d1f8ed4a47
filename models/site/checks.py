"""The `[checks]` table."""

from ..record import Record


class Checks(Record):
    pass
