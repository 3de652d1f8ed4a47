"""Local time and kinds of day."""

from bisect import bisect_left
from collections.abc import Container
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from ..numerics.arrays import Bools, Ints
from ..units import DAY_S

SATURDAY, SUNDAY = 5, 6
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True, eq=False)
class Calendar:
    zone: ZoneInfo
    holidays: Container[date] = frozenset()

    def clock_s(self, utc_s: Ints) -> Ints:
        """What the local clock reads at each of these rising times, both in seconds from 1970."""
        days = range(int(utc_s[0]), int(utc_s[-1]) + DAY_S + 1, DAY_S)
        offsets_s = [self._offset_s(time_s) for time_s in days]
        clock_s = utc_s + offsets_s[0]
        for day in np.flatnonzero(np.diff(offsets_s)).tolist():
            clock_s[utc_s >= self._change_after(days[day])] += offsets_s[day + 1] - offsets_s[day]
        return clock_s

    def kinds(self, first_day: int, count: int) -> tuple[Ints, Bools]:
        """Each day's weekday, with a holiday as a Sunday, and whether it is a lone day between days off."""
        dates = [_EPOCH + timedelta(days=day) for day in range(first_day - 1, first_day + count + 1)]
        kinds = np.array([SUNDAY if day in self.holidays else day.weekday() for day in dates])
        off = kinds >= SATURDAY
        return kinds[1:-1], off[:-2] & ~off[1:-1] & off[2:]

    def _change_after(self, utc_s: int) -> int:
        before_s, seconds = self._offset_s(utc_s), range(utc_s, utc_s + DAY_S + 1)
        return seconds[bisect_left(seconds, True, key=lambda time_s: self._offset_s(time_s) != before_s)]

    def _offset_s(self, utc_s: int) -> int:
        return int((datetime.fromtimestamp(utc_s, self.zone).utcoffset() or timedelta()).total_seconds())
