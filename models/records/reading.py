"""One value from SCADA."""

from dataclasses import dataclass, field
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
    # The live source, or the device behind it, that this shows to be alive. Recordings name none.
    source: str | None = field(default=None, compare=False)
    # Its source says that this is the tag's present value, so it replaces even one with a later stamp.
    current: bool = field(default=False, compare=False)
