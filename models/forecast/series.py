"""What a forecast is made from, and what it says."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from ..numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class History:
    """`values[i]` is the mean over the step that begins `i` steps after `start` (UTC). NaN is a gap."""

    start: datetime
    step_s: int
    values: Floats

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=self.step_s * len(self.values))


@dataclass(frozen=True, eq=False)
class Forecast:
    """One figure for each step from the history's end, in the history's unit."""

    start: datetime
    step_s: int
    values: Floats
    # The standard deviation of each step's error.
    deviation: Floats
    # The same for the error summed to the end of each step, in the unit times seconds: m³ for m³/s.
    cumulative_deviation: Floats
