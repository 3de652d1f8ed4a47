"""One value from SCADA."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

Quality = Literal["good", "uncertain", "bad"]


@dataclass(frozen=True, slots=True)
class Reading:
    """`time` is UTC and `value` is SI; the value is NaN where the source sent no number."""

    time: datetime
    tag: str
    value: float
    quality: Quality = "good"
