"""How the plant has been found to differ from its model. It is stored with each plan that it shaped."""

from typing import Annotated, Literal

from pydantic import Field

from ..record import Record

Factor = Annotated[float, Field(gt=0)]


class PumpCorrection(Record):
    """Each point (q, H) of the head curve moves to (`flow` q, `head` H), and each point (q, e) of the
    efficiency curve to (`flow` q, `efficiency` exp(`tilt` x + `bend` x²) e), where x = q / `duty_m3s` - 1.
    A constant-power pump's power is multiplied by `head`."""

    head: Factor = 1.0
    flow: Factor = 1.0
    efficiency: Factor = 1.0
    tilt: float = 0.0
    bend: float = 0.0
    duty_m3s: float = Field(default=0.0, ge=0)


class Corrections(Record):
    """What is left out stays as the model has it."""

    format: Literal[1] = 1
    pumps: dict[str, PumpCorrection] = Field(default_factory=dict)
    # A pipe's friction loss is multiplied by the factors of its diameter in millimetres, its zone and its ID.
    friction_by_diameter: dict[str, Factor] = Field(default_factory=dict)
    friction_by_zone: dict[str, Factor] = Field(default_factory=dict)
    friction_by_pipe: dict[str, Factor] = Field(default_factory=dict)
    # A junction's demand is multiplied by the factors of its zone and its ID.
    demand_by_junction: dict[str, Factor] = Field(default_factory=dict)
    demand_by_zone: dict[str, Factor] = Field(default_factory=dict)
    # How far above its setting each PRV holds its outlet.
    prv_offset_m: dict[str, float] = Field(default_factory=dict)
    # By tag: a meter reads the truth times its gain, and a pressure gauge the truth plus its offset.
    meter_gain: dict[str, Factor] = Field(default_factory=dict)
    gauge_offset_m: dict[str, float] = Field(default_factory=dict)
