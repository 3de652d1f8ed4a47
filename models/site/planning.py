"""The `[planning]`, `[limits]` and `[leakage]` tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..record import Record
from ..units import DAY_S, HOUR_S, format_duration
from .fields import Amount, Count, Duration, Number, Share, WholeDuration

Objective = Literal["cost", "compromise"]
MethodName = Literal["default", "two-level", "mo-optim"]
MOST_STEPS = 2_016


class Planning(Record):
    horizon_s: WholeDuration = Field(default=DAY_S, alias="horizon", gt=0)
    step_s: WholeDuration = Field(default=HOUR_S, alias="step", gt=0)
    budget_s: Duration = Field(default=30.0, alias="budget", gt=0)
    objective: Objective = "cost"
    verify_step_s: Annotated[WholeDuration, Field(gt=0)] | None = Field(default=None, alias="verify_step")
    method: MethodName = "default"
    constant_power: Literal["as solved", "as rated"] = "as rated"
    seed: Count = 0
    hold_s: WholeDuration = Field(default=HOUR_S, alias="hold")
    worthwhile_saving: Share = 0.005
    start_cost: Amount | None = None
    deadband_m: Amount = 0.5

    @model_validator(mode="after")
    def _steps_fill_the_horizon(self) -> Self:
        horizon, step = format_duration(self.horizon_s), format_duration(self.step_s)
        if self.horizon_s % self.step_s:
            raise ValueError(f"a horizon of {horizon} is not a whole number of {step} steps. Change one.")
        if self.horizon_s // self.step_s > MOST_STEPS:
            raise ValueError(f"{horizon} holds more than {MOST_STEPS} steps of {step}. Use a longer step.")
        return self


class Limits(Record):
    min_pressure_m: Number | None = None
    node_pressure_m: dict[str, Number] = Field(default_factory=dict)
    max_pressure_m: Amount | None = None
    do_no_harm: bool = True
    existing_shortfalls: Literal["no worse", "fail"] = "fail"
    max_velocity_mps: Amount | None = None
    max_starts_per_day: Count | None = None
    min_run_s: WholeDuration = Field(default=0, alias="min_run")
    min_rest_s: WholeDuration = Field(default=0, alias="min_rest")
    tank_reserve: Share = 0.0
    tanks_may_fill: bool = False
    final_level: Literal["initial", "existing"] = "initial"
    final_slack: Share = 0.0
    min_turnover: Share = 0.0
    pressure_margin_m: Amount = 0.0
    level_margin_m: Amount = 0.0


class Leakage(Record):
    coefficient: Amount = 1e-5
    exponent: Annotated[Number, Field(gt=0, le=3)] = 1.18
    price_per_m3: Amount = 0.0
