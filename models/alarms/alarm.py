"""An alarm as it is shown, audited and published, and the condition that raises it."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, get_args

from pydantic import Field

from ..record import Record, UtcTime
from ..site.control_room import AlarmKind, Priority

State = Literal[
    "normal", "unacknowledged", "acknowledged", "returned_unacknowledged", "shelved", "suppressed",
    "out_of_service",
]  # fmt: skip
# The most urgent first.
PRIORITIES: tuple[Priority, ...] = get_args(Priority)
# The states in which an active alarm is put before the operator.
ANNUNCIATED: tuple[State, ...] = ("unacknowledged", "acknowledged")
# The states that wait for an acknowledgement.
UNANSWERED: tuple[State, ...] = ("unacknowledged", "returned_unacknowledged")


def alarm_id(kind: AlarmKind, element: str = "") -> str:
    return f"{kind}.{element}" if element else kind


@dataclass(frozen=True)
class Condition:
    """Something abnormal that is true now."""

    kind: AlarmKind
    element: str
    priority: Priority
    message: str
    action: str
    # False inside the deadband, or where the evidence is missing: that keeps an alarm but raises none.
    tripped: bool = True
    # When a predicted breach begins.
    onset: datetime | None = None
    # The conditions that would explain this one, by id.
    causes: tuple[str, ...] = ()
    # For what is certain at first sight, and so needs no delay.
    immediate: bool = False
    # For a group alarm with too few members left. The alarm then clears, and meanwhile takes this message.
    over: bool = False

    @property
    def id(self) -> str:
        return alarm_id(self.kind, self.element)

    @staticmethod
    def unknown(kind: AlarmKind, element: str = "") -> "Condition":
        """Keeps an alarm that can no longer be checked, as when its sensor is lost. It raises none."""
        return Condition(kind, element, "low", "", "", tripped=False)


class Alarm(Record):
    schema_name: Literal["pumphouse.alarm/1"] = Field(default="pumphouse.alarm/1", alias="schema")
    id: str
    kind: AlarmKind
    element: str
    priority: Priority
    state: State
    # Whether the condition holds, whatever the state.
    active: bool
    message: str
    action: str
    # When the condition began or, if `predicted`, when it will.
    onset: UtcTime
    predicted: bool = False
    raised: UtcTime
    # When `state` last changed or, for a shelved alarm, when its condition cleared.
    time: UtcTime
    # Who acknowledged or shelved it.
    operator: str | None = None
    shelved_until: UtcTime | None = None
    shelved_reason: str | None = None
    suppressed_by: str | None = None
