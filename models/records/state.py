"""Everything about the present that a live plan starts from. It is stored with the plan."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ..record import Record, UtcTime
from ..site.planning import MethodName, Objective
from .corrections import Corrections
from .plan import Plan, ValveValue


class PumpHistory(Record):
    running: bool
    # When it last started or stopped; None where that is unknown or long ago.
    since: UtcTime | None = None
    starts_last_day: tuple[UtcTime, ...] = ()
    run_hours: float = 0.0


class SourceHistory(Record):
    flow_m3s: float
    # The flow that its last change brought it to, and when it changed in the last day.
    settled_m3s: float
    changes_last_day: tuple[UtcTime, ...] = ()


class DemandForecast(Record):
    """Multipliers on the model's demand for each zone, or for "system", which covers the other zones.
    The last one holds to the end of the horizon."""

    start: UtcTime
    step_s: int
    factors: dict[str, tuple[float, ...]]


class Override(Record):
    """An order for one pump, valve or tank.

    From `begin` to `end` a pump is "out of service" or "forced on", and a valve is "held" at `setting`.
    A tank is to stand "at least" at `level_m` at `end`.
    """

    pump: str | None = None
    valve: str | None = None
    tank: str | None = None
    mode: Literal["out of service", "forced on", "held", "at least"]
    setting: ValveValue | None = None
    level_m: float | None = None
    begin: UtcTime
    end: UtcTime
    # Why the service itself made it, as a clause; empty for an operator's.
    cause: str = ""

    @property
    def element(self) -> str:
        return self.pump or self.valve or self.tank or ""

    @model_validator(mode="after")
    def _fits_its_mode(self) -> Self:
        needed = {"held": {"valve", "setting"}, "at least": {"tank", "level_m"}}.get(self.mode, {"pump"})
        given = {n for n in ("pump", "valve", "tank", "setting", "level_m") if getattr(self, n) is not None}
        if given != needed:
            raise ValueError(f'"{self.mode}" takes {" and ".join(sorted(needed))}.')
        return self


SeriesKind = Literal["price", "carbon"]


class PricePoint(Record):
    """What a kWh costs, in money or in kg of CO₂, from `time` until the next point of its kind."""

    time: UtcTime
    price: float
    kind: SeriesKind = "price"


class PlantState(Record):
    time: UtcTime
    # Tanks left out start at the model's level; pumps left out are free to start or stop.
    levels_m: dict[str, float] = Field(default_factory=dict)
    pumps: dict[str, PumpHistory] = Field(default_factory=dict)
    valves: dict[str, ValveValue] = Field(default_factory=dict)
    sources: dict[str, SourceHistory] = Field(default_factory=dict)
    # Tanks left out start at the age that repeating the plan would give them.
    ages_h: dict[str, float] = Field(default_factory=dict)
    demand: DemandForecast | None = None
    # Extra water to keep above each tank's reserve, for the forecast's uncertainty.
    level_margin_m: dict[str, float] = Field(default_factory=dict)
    # How far above its forecast each zone's demand may turn out, as a share. Pressure is kept in hand for it.
    demand_margin: dict[str, float] = Field(default_factory=dict)
    # Pressure to keep in hand at each junction, for what the model may have wrong there.
    pressure_margin_m: dict[str, float] = Field(default_factory=dict)
    # Measured minus modelled pressure, where that is steady.
    pressure_bias_m: dict[str, float] = Field(default_factory=dict)
    overrides: tuple[Override, ...] = ()
    # Short runs wanted of pumps that are not yet known. Each is made only if it costs no limit.
    standby_runs: tuple[Override, ...] = ()
    # How the plant differs from the site's model. The plan is made on the model so corrected.
    corrections: Corrections | None = None
    # False once the pumps have been seen to ignore the advice.
    advice_followed: bool = True
    prices: tuple[PricePoint, ...] = ()
    billing_peak_kw: float = 0.0
    drawn_today_m3: dict[str, float] = Field(default_factory=dict)
    # One sentence for each input that is estimated rather than measured. Any makes the plan `degraded`.
    estimates: tuple[str, ...] = ()


class PlanRequest(Record):
    """With the site and its model, all that decides a plan. Unset options come from the site."""

    # None asks for the repeatable day.
    state: PlantState | None = None
    # The repeatable day is the one on this instant's local date; None is today.
    day: UtcTime | None = None
    # The advice that stands, and the best schedule of any later search that found no sound one.
    previous: Plan | None = None
    unfinished: Plan | None = None
    method: MethodName | None = None
    objective: Objective | None = None
    seed: int | None = None
    budget_s: float | None = None
    # Stop after this much work rather than by the clock, so that the plan can be repeated.
    work: int | None = None
    # Whether the plan's report is to show fronts, and leakage with and without PRV control.
    fronts: bool = False
    leakage: bool = False

    def under(self, options: "PlanRequest") -> "PlanRequest":
        """This cycle's state and last plan, with the method, budget and seed of `options`."""
        return options.model_copy(
            update={name: getattr(self, name) for name in ("state", "day", "previous", "unfinished")}
        )
