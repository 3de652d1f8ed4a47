"""What one period of a replay found. The journal stores this."""

from typing import Literal

from ...models.estimation.assessment import Flag
from ...models.record import Record, UtcTime
from ...models.records.plan import Status, ValveValue
from ...models.simulation.account import Account
from ...models.simulation.breaches import Breach
from .alarms import RaisedAlarm
from .disagreements import Disagreement

Way = Literal["existing", "recommended"]
WAYS: tuple[Way, ...] = ("existing", "recommended")


class Side(Record):
    """One way of running the plant, over one interval."""

    account: Account
    peak_kw: float
    lowest_pressure_m: float
    # At the interval's end.
    levels_m: dict[str, float]
    # The share of the interval that each pump ran for, and each planned valve's setting at its start.
    pumps: dict[str, float]
    valves: dict[str, ValveValue]


class Interval(Record):
    time: UtcTime
    status: Status
    reasons: tuple[str, ...]
    local_control: bool
    # Its search was stopped before it had found a sound plan.
    out_of_time: bool
    existing: Side
    recommended: Side
    # The recorded tags that were not to be believed.
    flags: dict[str, Flag]

    def side(self, way: Way) -> Side:
        return self.existing if way == "existing" else self.recommended


class PeriodResult(Record):
    intervals: tuple[Interval, ...]
    breaches: tuple[Breach, ...]
    existing_failed: bool
    # Areas whose demand the recording does not show.
    unmeasured: tuple[str, ...]
    # For each pump.
    starts: dict[Way, dict[str, int]]
    alarms: tuple[RaisedAlarm, ...]
    compared_tags: tuple[str, ...]
    disagreements: tuple[Disagreement, ...]
