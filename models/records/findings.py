"""What the readings show of the plant's condition, and what they cannot show."""

from pydantic import Field

from ..record import Record, UtcTime


class PumpHealth(Record):
    """Against the model's curves, at the pump's usual duty. None is unknown."""

    head_ratio: float | None = None
    efficiency_ratio: float | None = None
    # What the energy lost to wear costs, at the hours that it has run. Negative if it beats its curve.
    wear_cost_per_year: float | None = None
    hours_seen: float = 0.0
    # When it suddenly began to perform differently, as after a refit.
    changed: UtcTime | None = None


class Findings(Record):
    time: UtcTime
    pumps: dict[str, PumpHealth] = Field(default_factory=dict)
    # By tag: why nothing is learnt from it, as a clause.
    suspect_tags: dict[str, str] = Field(default_factory=dict)
    # Phrases such as "efficiency of pump P1". What is unknown stays at the model's value. What is
    # confounded is corrected, but the tags cannot tell it from other causes.
    unknown: tuple[str, ...] = ()
    confounded: tuple[str, ...] = ()
    # By tag, in SI: the standard deviation of one reading about its neighbours.
    noise: dict[str, float] = Field(default_factory=dict)
    # Standard deviations of the corrected model's error, by junction and by tank.
    pressure_error_m: dict[str, float] = Field(default_factory=dict)
    level_error_m_per_h: dict[str, float] = Field(default_factory=dict)
