"""Reads a column of time stamps, in whatever form."""

import re
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np
import pandas as pd

from ...models.numerics.arrays import Floats, Ints
from ...models.units import DAY_S, HOUR_S
from .cells import Cells, first_of_each
from .dates import Dates
from .grid import Grid, quoted
from .rules import Rules
from .stamp_text import figures, stamp_parts
from .stamps import SECOND_US, Stamps, serial_times

MOST_OFFSET_S = 18 * HOUR_S


@dataclass(frozen=True, eq=False)
class StampReader:
    grid: Grid
    rules: Rules
    zone: tzinfo
    header: str
    day_counts: Cells | None = None

    def read(self, cells: Cells, rows: Ints) -> Stamps:
        distinct, places = cells.distinct()
        if self.rules.form.time_format:
            return self._by_format(distinct, self.rules.form.time_format).take(places)
        written = self._written(distinct, rows[first_of_each(places, len(distinct))])
        numbers = serial_times(distinct)
        # Only some Unix times can be taken for 2026010507, so that reading must hold for all or none.
        number = numbers.valid & (~written.valid | (numbers.valid & ~written.valid).any())
        clock_us = np.where(number, numbers.clock_us, written.clock_us)
        offset_s = np.where(number, numbers.offset_s, written.offset_s)
        return Stamps(number | written.valid, clock_us, offset_s).take(places)

    def _by_format(self, cells: Cells, pattern: str) -> Stamps:
        try:
            times = pd.DatetimeIndex(pd.to_datetime(cells.texts(), format=pattern, errors="coerce", utc=True))
        except (ValueError, re.error) as error:
            raise self.grid.error(f"{self.rules.table}.time_format is faulty: {error}. Mend it.") from None
        valid = np.asarray((times.year > 1900) & (times.year < 2200))
        clock_us = times.tz_localize(None).as_unit("us").to_numpy().astype(np.int64) * valid
        return Stamps(valid, clock_us, np.full(len(cells), 0.0 if "%z" in pattern.lower() else np.nan))

    def _written(self, cells: Cells, rows: Ints) -> Stamps:
        parts = stamp_parts(cells)
        days = Dates(cells, rows, self.header, self.day_counts, self.grid, self.rules).days(parts)
        hour, minute, second = (np.nan_to_num(figures(parts[name])) for name in ("hour", "minute", "second"))
        twelve = parts["half"].filled()
        valid = np.isfinite(days) & (minute < 60) & (second < 61) & ~(twelve & (hour > 12))
        hour = np.where(twelve, hour % 12 + 12 * parts["half"].match("p"), hour)
        seconds = hour * HOUR_S + minute * 60 + second
        valid &= seconds <= DAY_S
        fraction = parts["fraction"].replace(r"^\d", r"0.\0").floats(parts["fraction"].filled())
        whole_us = (np.nan_to_num(days) * DAY_S + seconds) * SECOND_US
        clock_us = (whole_us + (np.nan_to_num(fraction) * SECOND_US).round()).astype(np.int64)
        offset_s = _written_offsets(parts, seconds)
        named = np.flatnonzero(valid & parts["name"].filled() & np.isnan(offset_s))
        offset_s[named] = self._named_offsets(parts["name"].take(named), days[named], rows[named])
        return Stamps(valid & ~(abs(offset_s) > MOST_OFFSET_S), clock_us, offset_s)

    def _named_offsets(self, cells: Cells, days: Floats, rows: Ints) -> Floats:
        names, places = cells.distinct()
        offsets_s = []
        for place, name in enumerate(names.texts()):
            at = int((places == place).argmax())
            known = zone_names(self.zone, 1970 + int(days[at] // 365.25))
            if name.upper() not in known:
                mend = self.rules.ask_for("timezone", "the zone that the file was written in")
                raise self.grid.ambiguity(f"{quoted(name)} is not a time of {self.zone}. {mend}", rows[at])
            offsets_s.append(known[name.upper()])
        return np.array(offsets_s, dtype=float)[places]


def zone_names(zone: tzinfo, year: int) -> dict[str | None, float]:
    """The offsets of UTC's names and of the zone's own, such as CET and CEST."""
    seasons = [datetime(year, month, 1, tzinfo=zone) for month in (1, 7)]
    own = {time.tzname(): offset.total_seconds() for time in seasons if (offset := time.utcoffset())}
    return {"Z": 0.0, "UTC": 0.0, "GMT": 0.0, "WET": 0.0, **own}


def _written_offsets(parts: dict[str, Cells], clock_s: Floats) -> Floats:
    size_s = figures(parts["hours"]) * HOUR_S + np.nan_to_num(figures(parts["minutes"])) * 60
    behind = parts["sign"].match("-")
    # 07:00-08:00 and 08:00-09:00 are periods: no offset keeps step with the clock.
    ends_s, begins_s = size_s[behind], clock_s[behind]
    if (
        len(np.unique(ends_s)) > 1
        and np.ptp((ends_s - begins_s) % DAY_S) == 0
        and not parts["second"].filled().any()
    ):
        return np.where(behind, np.nan, size_s)
    return np.where(behind, -size_s, size_s)
