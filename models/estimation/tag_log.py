"""One tag's recent readings. Times are seconds since 1970."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ..records.reading import Reading
from ..site.telemetry import Tag
from .plausible import Plausible

# Tags are not read at one instant, so readings this near a switch may belong to either side.
SETTLING_S = 5.0
# These bound a tag's memory: about one reading is kept for each spacing, and at most so many in all.
_SPACING_S, _MOST_WAITING = 60.0, 3_000
# Whether two readings of a tag show different states of the plant.
Differ = Callable[[float, float], bool]


def believed_value(reading: Reading, tag: Tag, plausible: Plausible) -> float:
    """NaN if it is bad, or out of range."""
    value = tag.apply_inversion(reading.value)
    sound = (
        reading.quality == "good" and plausible.lowest <= value <= plausible.highest and tag.can_read(value)
    )
    return value if sound else math.nan


def _changed(before: float, after: float, differ: Differ | None) -> bool:
    return math.isnan(before) != math.isnan(after) or (differ is not None and differ(before, after))


@dataclass(slots=True)
class TagLog:
    """In order of time. NaN is a reading that is not believed."""

    times_s: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)

    def add(self, time_s: float, value: float) -> None:
        at = bisect_right(self.times_s, time_s)
        self.times_s.insert(at, time_s)
        self.values.insert(at, value)
        if len(self.times_s) > _MOST_WAITING:
            del self.times_s[0], self.values[0]

    def add_thinly(self, time_s: float, value: float, differ: Differ | None) -> None:
        """Keeps the first reading of each spacing, and each change of state. It keeps the last before a
        silence too, since that one stands if the tag reports only changes."""
        times_s, values = self.times_s, self.values
        if times_s and time_s - times_s[-1] < _SPACING_S and not _changed(values[-1], value, differ):
            spacing = times_s[-1] // _SPACING_S
            if time_s <= times_s[-1]:
                if time_s // _SPACING_S == spacing:
                    return
            elif (
                len(times_s) > 1
                and times_s[-2] // _SPACING_S == spacing
                and not _changed(values[-2], values[-1], differ)
            ):
                del times_s[-1], values[-1]
        self.add(time_s, value)

    def within(self, from_s: float, to_s: float) -> list[tuple[float, float]]:
        rows = range(bisect_left(self.times_s, from_s), bisect_right(self.times_s, to_s))
        return [(self.times_s[n], self.values[n]) for n in rows if not math.isnan(self.values[n])]

    def held(self, time_s: float, for_s: float = math.inf) -> float | None:
        n = bisect_right(self.times_s, time_s) - 1
        return (
            None
            if n < 0 or time_s - self.times_s[n] > for_s or math.isnan(self.values[n])
            else self.values[n]
        )

    def changes(self, from_s: float, to_s: float, differ: Differ) -> Iterator[tuple[float, float]]:
        """When each change may have been made: since the last poll, or, by exception, as it was reported."""
        times_s, values = self.times_s, self.values
        for n in range(bisect_right(times_s, from_s), bisect_right(times_s, to_s)):
            if n == 0 or _changed(values[n - 1], values[n], differ):
                polled = n > 1 and not _changed(values[n - 2], values[n - 1], differ)
                yield min(times_s[n - 1] if polled else math.inf, times_s[n] - SETTLING_S), times_s[n]

    def forget_before(self, time_s: float) -> None:
        """But for the two that tell the state then, and whether the tag is polled."""
        old = max(bisect_left(self.times_s, time_s) - 2, 0)
        del self.times_s[:old], self.values[:old]
