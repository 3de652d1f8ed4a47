"""The `[mqtt]` table."""

from ..record import Record


class Mqtt(Record):
    url: str | None = None
