"""A plan, as it is printed, audited and published."""

from datetime import datetime, timedelta
from typing import Literal

from pydantic import Field

from ..record import Record, UtcTime

Status = Literal["ok", "degraded", "fallback", "infeasible"]
ValveValue = float | Literal["open", "closed"]


class Step(Record):
    offset_s: int
    duration_s: int
    pumps: dict[str, int | float]
    valves: dict[str, ValveValue] = Field(default_factory=dict)


class Totals(Record):
    """`cost` is the sum of the four costs."""

    cost: float
    energy_kwh: float
    leakage_m3: float
    energy_cost: float = 0.0
    leakage_cost: float = 0.0
    water_cost: float = 0.0
    demand_charge: float = 0.0
    peak_kw: float = 0.0
    # None where no intensity is known. The price on carbon steers plans but is on no bill, so not in `cost`.
    carbon_kg: float | None = None
    carbon_cost: float = 0.0


class Outlook(Record):
    """What the full model expects. Levels are at each step's start and at the horizon; the rest are
    one for each step: a mean, or the lowest for pressures."""

    levels_m: dict[str, list[float]]
    level_limits_m: dict[str, tuple[float, float]]
    power_kw: list[float]
    price_per_kwh: list[float]
    demand_m3s: list[float]
    lowest_pressure_m: list[float]
    pump_flows_m3s: dict[str, list[float]]
    # Each tank's water age, at the same moments as its level.
    ages_h: dict[str, list[float]] = Field(default_factory=dict)
    carbon_kg_per_kwh: list[float] = Field(default_factory=list)


class LimitNote(Record):
    """A limit that a plan breaks or comes close to: which, where and when."""

    limit: str
    element: str
    offset_s: int
    text: str


class Change(Record):
    """Why a live plan departs from what the last one announced for the hold."""

    cause: Literal["limit", "saving"]
    # The pumps and valves whose near-term setpoints differ.
    elements: tuple[str, ...]
    text: str
    saving: float | None = None


class Effort(Record):
    """The same request with this seed and work gives the same plan."""

    method: str
    objective: str
    seed: int
    work: int
    seconds: float
    converged: bool


class FrontPoint(Record):
    """`cost` leaves out the demand charge where a front is for one step."""

    cost: float
    excess_pressure_m: float


class Front(Record):
    """The best trades of cost against excess pressure that were found for one step or, with tanks, for
    the whole horizon. The cheapest is first."""

    offset_s: int
    duration_s: int
    points: tuple[FrontPoint, ...]
    # Grierson's PEG point; absent where nothing keeps the limits.
    compromise: FrontPoint | None
    # What the plan does. Limits between steps can keep it off the front.
    chosen: FrontPoint


class StepLeakage(Record):
    """Under the plan, and under the same pumps with the planned PRVs wide open."""

    offset_s: int
    controlled_m3: float
    uncontrolled_m3: float


class Report(Record):
    fronts: tuple[Front, ...] = ()
    leakage: tuple[StepLeakage, ...] = ()
    # Two-level only. For each station and step, how far the flow that was looked up is from the full
    # model's, as a share of the latter; None where the step's combination did not come from a look-up.
    flow_errors: dict[str, list[float | None]] = Field(default_factory=dict)


class Plan(Record):
    schema_name: Literal["pumphouse.plan/1"] = Field(default="pumphouse.plan/1", alias="schema")
    id: str
    site: str
    start: UtcTime
    status: Status
    reasons: tuple[str, ...] = ()
    steps: tuple[Step, ...] = ()
    predicted: Totals | None = None
    currency: str = ""
    # The model's own controls over the repeatable day; absent where that run fails or the plan is live.
    existing: Totals | None = None
    outlook: Outlook | None = None
    breaches: tuple[LimitNote, ...] = ()
    binding: tuple[LimitNote, ...] = ()
    # Limits that "no worse" has eased, and that this plan would otherwise break.
    eased: tuple[LimitNote, ...] = ()
    # What the plan buys, where it costs more than the model's own controls.
    paying_for: tuple[str, ...] = ()
    # Where no plan keeps the limits: why, and what to do.
    causes: tuple[str, ...] = ()
    change: Change | None = None
    effort: Effort | None = None
    report: Report | None = None

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=sum(step.duration_s for step in self.steps))

    def step_at(self, time: datetime) -> Step | None:
        offset_s = (time - self.start).total_seconds()
        return next((s for s in self.steps if s.offset_s <= offset_s < s.offset_s + s.duration_s), None)
