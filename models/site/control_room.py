"""The `[control_room]` table."""

from ..record import Record


class Alarms(Record):
    pass


class ControlRoom(Record):
    pass
