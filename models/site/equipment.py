"""The `[stations]`, `[pumps]`, `[valves]`, `[links]`, `[tanks]` and `[sources]` tables."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..record import Record
from .fields import Amount, ClockTime, Count, ElementId, Positive, Range, Share, WholeDuration
from .tariff import Bands

# A source's usual deadband, as a share of its highest flow. Less counts a tank's rise and fall as changes.
_DEADBAND_SHARE = 0.1


class StationRules(Record):
    pumps: Annotated[tuple[ElementId, ...], Field(min_length=1)]
    head_m: Range | None = None
    max_running: Count | None = None
    max_power_kw: Amount | None = None
    tariff: Bands | None = None


class Period(Record):
    """Between two dates and times, or each day between two clock times. Open where one is left out."""

    begin: ClockTime | datetime | None = Field(default=None, alias="from", union_mode="left_to_right")
    end: ClockTime | datetime | None = Field(default=None, alias="to", union_mode="left_to_right")

    @model_validator(mode="after")
    def _ends_agree(self) -> Self:
        if isinstance(self.begin, int) != isinstance(self.end, int):
            raise ValueError("give both `from` and `to` as clock times, or neither.")
        if isinstance(begin := self.begin, datetime) and isinstance(end := self.end, datetime):
            # The site's zone is not known here, so offsets count only where both have one.
            if not (begin.tzinfo and end.tzinfo):
                begin, end = begin.replace(tzinfo=None), end.replace(tzinfo=None)
            if end < begin:
                raise ValueError("`to` is before `from`. Swap them.")
        return self


class PumpRules(Record):
    speed: Range | None = None
    max_starts_per_day: Count | None = None
    min_run_s: WholeDuration | None = Field(default=None, alias="min_run")
    min_rest_s: WholeDuration | None = Field(default=None, alias="min_rest")
    out_of_service: tuple[Period, ...] = ()
    forced_on: tuple[Period, ...] = ()
    start_cost: Amount | None = None
    # A valve or pipe that is open just while the pump is stopped, and those that are open just while it runs.
    bypass: ElementId | None = None
    opens: tuple[ElementId, ...] = ()
    only_with: ElementId | None = None

    @model_validator(mode="after")
    def _speed_is_relative(self) -> Self:
        if self.speed and not (self.speed[0] > 0 and self.speed[1] <= 2):
            raise ValueError("`speed` is relative to the pump's curve and above 0. Write it like [0.7, 1.0].")
        return self


class ValveRules(Record):
    setting_m: Range | None = None
    states: Annotated[tuple[Literal["open", "closed"], ...], Field(min_length=1)] | None = None
    max_change_m: Amount | None = None

    @model_validator(mode="after")
    def _one_way_to_set(self) -> Self:
        if (self.setting_m is None) == (self.states is None):
            raise ValueError('give either `setting_m = [low, high]` or `states = ["open", "closed"]`.')
        if self.max_change_m is not None and self.setting_m is None:
            raise ValueError("`max_change_m` is for a valve with `setting_m`. Remove it.")
        return self


class LinkRules(Record):
    # While it carries water. Positive is from its first node to its second.
    flow_lps: Range


class LevelByTime(Record):
    at_s: ClockTime = Field(alias="at")
    level_m: Amount


class TankRules(Record):
    reserve: Share | None = None
    min_level_m: Amount | None = None
    max_level_m: Amount | None = None
    may_fill: bool | None = None
    final_level_m: Amount | None = None
    min_turnover: Share | None = None
    max_age_s: Annotated[WholeDuration, Field(gt=0)] | None = Field(default=None, alias="max_age")
    required: tuple[LevelByTime, ...] = ()


class SourceRules(Record):
    price_per_m3: Amount = 0.0
    max_m3_per_day: Amount | None = None
    flow_lps: Range | None = None
    max_change_lps: Amount | None = None
    max_changes_per_day: Count | None = None
    deadband_lps: Positive | None = None

    @property
    def change_lps(self) -> float:
        """A flow that moves by more than this has made one of the day's changes."""
        return self.deadband_lps or _DEADBAND_SHARE * (self.flow_lps or (0, 0))[1]

    @model_validator(mode="after")
    def _steadiness_is_complete(self) -> Self:
        if self.flow_lps and self.flow_lps[0] < 0:
            raise ValueError("`flow_lps` is what the source gives, so it starts at 0 or more.")
        if self.max_changes_per_day is not None and not self.change_lps:
            raise ValueError("say how large a change must be to count: give `deadband_lps`, or `flow_lps`.")
        if self.deadband_lps is not None and self.max_changes_per_day is None:
            raise ValueError("`deadband_lps` is for a source with `max_changes_per_day`. Remove it.")
        return self
