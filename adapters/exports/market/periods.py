"""When each row's period starts, in UTC."""

import re
from dataclasses import dataclass, replace
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from ....models.numerics.arrays import Bools, Floats, Ints
from ....models.site.exports import PriceForm
from ....models.units import HOUR_S
from ..cells import Cells
from ..file_zone import file_zone
from ..grid import quoted
from ..heading import Heading
from ..local_time import SKIPPED, both_passes
from ..rows import check_untimed, check_widths
from ..stamp_reader import StampReader
from ..stamp_text import figures
from ..stamps import DAY_US, SECOND_US, Stamps
from ..time_columns import time_cells
from ..words import UTC_NAME
from .clock import MarketClock, shifted, unknown_length
from .clock_columns import ENDING, NUMBERED, SPAN, STARTING, ClockColumns
from .conventions import HALF_HOUR_S, QUARTER_HOUR_S, Market, clock_named, spaced, titles

_HOUR_US = HOUR_S * SECOND_US
_LONGEST_DAY_H = 25
_USUAL_PERIODS_S = (HOUR_S, HALF_HOUR_S, QUARTER_HOUR_S, 300)
_CLOCK = r"(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d))?(?:[:.]00)? ?(?P<mark>[abx*]?)"
# The second pass of a repeated hour, as in 3B, 02X and 02*.
_SECOND_PASS = "[bx*]"


def starts_us(
    heading: Heading, columns: ClockColumns, market: Market, form: PriceForm, rows: Ints, value: int
) -> Ints:
    """Microseconds from 1970 for each of `rows`, or SKIPPED for one that is no period."""
    reader = _stamp_reader(heading, columns, market)
    cells = time_cells(heading, columns.stamp, rows)
    stamps = reader.read(cells.replace(r"( \d\d)\*$", r"\1"), rows)
    priced = heading.grid.columns[value].take(rows).match(r".*\d.*")
    for at in np.flatnonzero(~stamps.valid & priced):
        check_untimed(heading, cells[at], [value], int(rows[at]))
    timed = np.flatnonzero(stamps.valid)
    check_widths(heading.grid, heading.row, rows[timed])
    found = np.full(len(rows), SKIPPED)
    if timed.size:
        periods = _Periods(heading, columns, market, form, reader, rows[timed], priced[timed])
        found[timed] = periods.starts_us(stamps.take(timed), cells.take(timed))
    return found


def _stamp_reader(heading: Heading, columns: ClockColumns, market: Market) -> StampReader:
    rules = heading.rules
    own = [column for column in (*columns.stamp, columns.hour) if column is not None]
    header = " ".join(f"{heading.names[column]} {heading.unit(column)}" for column in own)
    words = spaced(header)
    named = clock_named(words) or clock_named(titles(heading)) or market.zone
    rules = replace(rules, site_zone=ZoneInfo(named) if named else rules.site_zone)
    if UTC_NAME.search(words):
        header += f" {words}"
        # Beside a column in UTC, the key can only be about the local one.
        if columns.has_other_times:
            rules = replace(rules, form=rules.form.model_copy(update={"timezone": None}))
    return StampReader(heading.grid, rules, file_zone(replace(heading, rules=rules), header), header)


@dataclass(frozen=True, eq=False)
class _Periods:
    heading: Heading
    columns: ClockColumns
    market: Market
    form: PriceForm
    reader: StampReader
    rows: Ints
    priced: Bools

    def starts_us(self, stamps: Stamps, written: Cells) -> Ints:
        columns = self.columns
        if columns.period is not None:
            return self._by_period_number(stamps, columns.period, self._numbers(columns.period))
        if columns.hour is None:
            ends = self._ends(columns.stamp, self.market.stamps_end or self._reaches_24(written))
            return self._by_clock(stamps, written.match(r".*\*"), ends=ends)
        cells = self._cells(columns.hour)
        if cells.match(r"\d{4}").any():
            cells = cells.replace(r"^(\d)$", r"0\1").replace(r"^(\d*)(\d\d)$", r"\1:\2").replace("^:", "0:")
        if cells.match(SPAN).any():
            span = self._parts(columns.hour, cells, SPAN)
            clock_us = self._clock_us(span["start"].groups(_CLOCK))
            return self._by_clock(shifted(stamps, clock_us), cells.match(".*b.*"), ends=False)
        if cells.match(".*:.*").any():
            clock = self._parts(columns.hour, cells, _CLOCK)
            clock_us = self._clock_us(clock)
            ends = self._ends((columns.hour,), bool((clock_us == DAY_US).any()))
            period_us = _HOUR_US if ends and not (clock_us % _HOUR_US).any() else None
            return self._by_clock(
                shifted(stamps, clock_us), clock["mark"].match(_SECOND_PASS), ends, period_us
            )
        return self._by_hour(stamps, columns.hour, self._parts(columns.hour, cells, NUMBERED))

    def _by_hour(self, days: Stamps, column: int, parts: dict[str, Cells]) -> Ints:
        """On a day when the clocks change, numbers either follow the clock or simply count on."""
        numbers = figures(parts["number"]).astype(np.int64)
        if numbers.max() > _LONGEST_DAY_H:
            return self._by_period_number(days, column, numbers)
        hours = numbers - self._first_hour(column, numbers)
        within_us = self._within_hour_us(hours)
        midnight_us, length_us = self._days(days)
        counted = np.zeros(len(hours), dtype=bool)
        for day in np.unique(midnight_us[length_us != DAY_US]):
            own = (midnight_us == day) & self.priced
            seen, is_long = np.unique(hours[own]), (length_us[midnight_us == day] > DAY_US).any()
            unbroken = seen.size and seen[-1] < 23 and len(seen) == np.ptp(seen) + 1
            counted[midnight_us == day] = self.market.counted or (24 in seen if is_long else unbroken)
        self._refuse_beyond(column, (hours < 0) | (hours >= np.where(counted, length_us // _HOUR_US, 24)))
        since_us = hours * _HOUR_US + within_us
        by_clock = replace(self, priced=self.priced & ~counted)._by_clock(
            shifted(days, since_us), parts["mark"].match(_SECOND_PASS), ends=False
        )
        by_count = np.where(since_us < length_us, midnight_us + since_us, SKIPPED)
        return np.where(counted, by_count, np.where(hours < 24, by_clock, SKIPPED))

    def _first_hour(self, column: int, numbers: Ints) -> int:
        """The number of the hour that starts at midnight: 0, or 1 where hours are named by their ends."""
        name = spaced(self.heading.names[column])
        if self.form.stamps or ENDING.search(name) or STARTING.search(name):
            return int(self._ends((column,), otherwise=False))
        if numbers.min() == 0 or numbers.max() >= 24 or self.market.hours_end:
            return int(numbers.min() > 0)
        mend = self.heading.rules.ask_for("stamps", '"start" or "end"')
        problem = f"hour {numbers[0]} could start or end at {numbers[0]}:00."
        raise self.heading.grid.ambiguity(f"{problem} {mend}", self.rows[0])

    def _within_hour_us(self, hours: Ints) -> Ints:
        if (column := self.columns.interval) is None or not (numbers := self._numbers(column)).any():
            return np.zeros_like(hours)
        is_whole = np.ptp(hours) > 0 or numbers.max() in (4, 12)
        shown_s = HOUR_S / numbers.max() if is_whole and numbers.max() in (1, 2, 4, 6, 12) else None
        period_s = self.form.period_s or self.market.period_s or shown_s
        if not period_s:
            raise unknown_length(self.reader, self.rows[0])
        self._refuse_beyond(column, (numbers < 1) | (numbers * period_s > HOUR_S))
        return (numbers - 1) * round(period_s * SECOND_US)

    def _by_period_number(self, days: Stamps, column: int, numbers: Ints) -> Ints:
        """Periods numbered from 1 at local midnight, such as 46, 48 or 50 half-hours."""
        midnight_us, length_us = self._days(days)
        period_s = np.full(len(numbers), self.form.period_s or self.market.period_s or np.nan)
        if not self.form.period_s:
            quarters_us = (self.market.quarter_hours_from - date(1970, 1, 1)).days * DAY_US
            period_s[days.clock_us >= quarters_us] = QUARTER_HOUR_S
        if np.isnan(period_s).all():
            period_s[:] = self._period_of_whole_days(numbers, length_us)
        period_us = (period_s * SECOND_US).round().astype(np.int64)
        beyond = (numbers < 1) | (numbers * period_us > length_us)
        self._refuse_beyond(column, beyond)
        return np.where(beyond, SKIPPED, midnight_us + (numbers - 1) * period_us)

    def _period_of_whole_days(self, numbers: Ints, length_us: Ints) -> int:
        for period_s in reversed(_USUAL_PERIODS_S):
            ends_a_day = (numbers * period_s * SECOND_US == length_us).any()
            if ends_a_day and numbers.max() * period_s <= _LONGEST_DAY_H * HOUR_S:
                return period_s
        raise unknown_length(self.reader, self.rows[0])

    def _by_clock(self, stamps: Stamps, second: Bools, ends: bool, period_us: int | None = None) -> Ints:
        flag = self.columns.repeat_flag
        flagged = None if flag is None else self._cells(flag).match("y|yes|true|1")
        clock = MarketClock(self.reader, self.rows, self.priced, second, flagged)
        if not ends:
            return clock.in_utc(stamps)
        return clock.starts_us(
            stamps, round(self.form.period_s * SECOND_US) if self.form.period_s else period_us
        )

    def _days(self, days: Stamps) -> tuple[Ints, Ints]:
        """When each row's day begins, and how long it is."""

        def midnight_us(clock_us: Ints) -> Ints:
            found, hour_on = (both_passes(clock_us + n * _HOUR_US, self.reader.zone)[0] for n in (0, 1))
            return np.where(found == SKIPPED, hour_on, found)

        begin_us = midnight_us(days.clock_us)
        return begin_us, midnight_us(days.clock_us + DAY_US) - begin_us

    def _ends(self, columns: tuple[int, ...], otherwise: bool) -> bool:
        if self.form.stamps:
            return self.form.stamps == "end"
        name = " ".join(spaced(self.heading.names[column]) for column in columns)
        if STARTING.search(name):
            return False
        noted = re.search(r"\b(hour|period|interval)s?.ending\b", titles(self.heading), re.I)
        return bool(ENDING.search(name) or noted or otherwise)

    @staticmethod
    def _reaches_24(written: Cells) -> bool:
        return bool(written.match(r"[^:]*[ t]24(:00(:00)?)?").any())

    @staticmethod
    def _clock_us(clock: dict[str, Cells]) -> Ints:
        minutes: Floats = 60 * figures(clock["hour"]) + np.nan_to_num(figures(clock["minute"]))
        return (np.nan_to_num(minutes) * 60 * SECOND_US).astype(np.int64)

    def _cells(self, column: int) -> Cells:
        return self.heading.grid.columns[column].take(self.rows).normalised()

    def _parts(self, column: int, cells: Cells, pattern: str) -> dict[str, Cells]:
        if (odd := ~cells.match(pattern)).any():
            name, at = quoted(self.heading.names[column]), odd.argmax()
            raise self.heading.grid.error(f"{quoted(cells[at])} is no {name}. Mend the row.", self.rows[at])
        return cells.groups(pattern)

    def _numbers(self, column: int) -> Ints:
        return figures(self._parts(column, self._cells(column), NUMBERED)["number"]).astype(np.int64)

    def _refuse_beyond(self, column: int, beyond: Bools) -> None:
        if (beyond := beyond & self.priced).any():
            at, table = beyond.argmax(), self.heading.rules.table
            number = f"{quoted(self.heading.names[column])} {self._cells(column)[at]}"
            mend = f"Check the row, or set {table}.timezone or {table}.period."
            raise self.heading.grid.error(
                f"that day has no {number} in {self.reader.zone}. {mend}", self.rows[at]
            )
