"""What one cycle made of its readings. Figures are SI."""

from typing import Literal

from pydantic import Field

from ..record import Record, UtcTime
from ..records.findings import Findings
from ..records.plan import ValveValue
from ..records.reading import Reading
from ..records.state import PlanRequest, PlantState

Flag = Literal["good", "missing", "stale", "bad", "out of range", "frozen", "spike", "future"]


class Sensor(Record):
    """A tag's newest reading. Only a `good` one is believed; `bad` is the source's own verdict.
    For a value that stands until it changes, `time` is the latest at which it is known to have stood."""

    flag: Flag
    time: UtcTime | None = None
    value: float | None = None


class Comparison(Record):
    """A believed reading, and what the model gives at that moment with the same pumps running."""

    quantity: Literal["level", "flow", "pressure"]
    element: str
    measured: float
    # For a level: where the model carried it from the cycle before.
    modelled: float
    # How much less and more a sound model could give, as demand and the tanks' inlets are in doubt.
    leeway: tuple[float, float] = Field(default=(0.0, 0.0), exclude=True)

    @property
    def unexplained(self) -> float:
        """The size of the difference, beyond the leeway."""
        less, more = self.leeway
        return max(self.modelled - less - self.measured, self.measured - self.modelled - more, 0.0)


class ZoneDemand(Record):
    """The latest figure for one area, and what had been expected for the same time."""

    time: UtcTime
    source: Literal["meter", "balance"]
    measured_m3s: float
    forecast_m3s: float
    model_m3s: float
    # One standard deviation of what the levels' noise adds to a balance.
    noise_m3s: float = 0.0


class LostPump(Record):
    """Why plans do not rely on a pump. `cause` says it as a clause, for the operator."""

    kind: Literal["unavailable", "stopped", "did not start"]
    since: UtcTime
    cause: str


class Assessment(Record):
    time: UtcTime
    # The best estimate, whether or not it is fit to plan on.
    state: PlantState
    # None when the inputs are too old; `reasons` then says so.
    request: PlanRequest | None = None
    reasons: tuple[str, ...] = ()
    # By tag.
    sensors: dict[str, Sensor] = Field(default_factory=dict)
    comparisons: dict[str, Comparison] = Field(default_factory=dict)
    # By area: a zone, "system", or the first of several zones that no meter tells apart.
    demand: dict[str, ZoneDemand] = Field(default_factory=dict)
    # Only what is measured; `state` has the rest as assumed.
    pumps_running: dict[str, bool] = Field(default_factory=dict)
    valves: dict[str, ValveValue] = Field(default_factory=dict)
    # By pump. Each is also an override in `state`.
    lost_pumps: dict[str, LostPump] = Field(default_factory=dict)
    # Tanks whose level the model carries.
    estimated_levels: tuple[str, ...] = ()
    # What learning has found of the plant.
    findings: Findings | None = Field(default=None, exclude=True)
    # The model's solution for this moment. Pressures are for every node, and too many to store.
    power_kw: float = 0.0
    pressure_m: list[float] = Field(default_factory=list, exclude=True)

    @property
    def readings(self) -> list[Reading]:
        """The readings that were believed."""
        return [
            Reading(sensor.time, tag, sensor.value)
            for tag, sensor in self.sensors.items()
            if sensor.flag == "good" and sensor.time is not None and sensor.value is not None
        ]
