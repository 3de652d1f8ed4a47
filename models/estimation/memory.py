"""All that the estimator carries from one cycle to the next, but for the demand history."""

from dataclasses import dataclass, field

from ..records.plan import ValveValue
from ..records.state import DemandForecast
from .accounts import Accounts
from .balance import Window
from .bias import Errors
from .compliance import Compliance
from .frozen import Stillness
from .pumps import PumpLog
from .track import NEVER_S, Track
from .water import WaterLog


@dataclass
class Memory:
    """Times are seconds since 1970. Keys are the site's and the model's names, so it outlives a reload."""

    time_s: int | None = None
    # When any reading, and when any level, was last believed.
    heard_s: float = NEVER_S
    level_heard_s: float = NEVER_S
    levels_m: dict[str, float] = field(default_factory=dict)
    link_states: dict[str, ValveValue] = field(default_factory=dict)
    pumps: dict[str, PumpLog] = field(default_factory=dict)
    accounts: Accounts = field(default_factory=Accounts)
    forecast: DemandForecast | None = None
    compliance: Compliance = field(default_factory=Compliance)
    water: WaterLog = field(default_factory=WaterLog)
    # By tag.
    tracks: dict[str, Track] = field(default_factory=dict)
    stillness: dict[str, Stillness] = field(default_factory=dict)
    # By area, and by junction.
    windows: dict[str, Window] = field(default_factory=dict)
    pressure_errors: dict[str, Errors] = field(default_factory=dict)
