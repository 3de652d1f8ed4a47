"""Time stamps as they are written: a clock reading each, and its offset from UTC where it has one."""

import re
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np
import pandas as pd

from ...models.arrays import Bools, Floats, Ints
from ...models.site.telemetry import DateOrder
from ...models.units import DAY_S, HOUR_S
from .cells import Cells
from .grid import Grid, quoted
from .rules import Rules
from .words import MONTHS

SECOND_US = 1_000_000
DAY_US = DAY_S * SECOND_US
CLOCK = (
    r"(?P<hour>\d{1,2})h?(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,12}))?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
)
_MONTH = "|".join(MONTHS)
_WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so"
_DATE = (
    rf"(?:(?:{_WEEKDAY})\.?,? )?(?P<a>\d{{1,4}}|{_MONTH})(?P<mark>[-/., ]{{1,2}})(?P<b>\d\d?|{_MONTH})"
    r"[-/., ]{1,2}(?P<c>\d{4}|\d{1,2})\.?"
)
_ZONE = (
    r"(?P<name>[a-z]{1,5})?(?: ?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?: [a-z]{3,5}|\[.*\])?"
)
STAMP = rf"{_DATE}(?:(?:[t_:]|,? +|-| - ){CLOCK})? ?{_ZONE}"
_COMPACT = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])"
_NUMBER = r"\d+(?:[.,]\d+)?(?:e\+?\d{1,2})?"
_EXCEL_EPOCH_DAYS = 25_569
# The range that each way of counting has from about 1980 to 2100, its unit, and whether it counts local days.
_COUNTS = (
    (29e3, 74e3, DAY_US, True),
    (29e9, 74e9, DAY_US / 1e6, True),  # WinCC's Time_ms
    *((3e8 * 1000**power, 4.2e9 * 1000**power, SECOND_US / 1000**power, False) for power in range(4)),
)


@dataclass(frozen=True, eq=False)
class Stamps:
    valid: Bools
    # Microseconds from 1970 by the clock that wrote them.
    clock_us: Ints
    # NaN for local time.
    offset_s: Floats

    def take(self, rows: Ints) -> "Stamps":
        return Stamps(self.valid[rows], self.clock_us[rows], self.offset_s[rows])


def is_dated(cells: Cells) -> Bools:
    """Whether each cell looks like a date, with or without a time."""
    return _tidied(cells).match(STAMP)


def counted(cells: Cells) -> Stamps:
    """Excel's serial days and Unix time in any unit, told apart by size."""
    numbers = cells.replace(",", ".").floats(cells.match(_NUMBER))
    clock_us, offset_s = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    for low, high, unit_us, local in _COUNTS:
        if (these := (numbers >= low) & (numbers < high)).any():
            clock_us[these] = numbers[these] * unit_us
            if local:
                clock_us[these] -= _EXCEL_EPOCH_DAYS * DAY_US
                clock_us[these] = _snapped(clock_us[these], numbers[these], unit_us)
            else:
                offset_s[these] = 0
    return Stamps(np.isfinite(clock_us), np.nan_to_num(clock_us).round().astype(np.int64), offset_s)


def _snapped(clock_us: Floats, numbers: Floats, unit_us: float) -> Floats:
    """A fraction of a day is seldom exact: take the roundest time that its digits allow."""
    digits = next((n for n in range(12) if (numbers.round(n) == numbers).all()), 12)
    slack_us = max(unit_us / 10**digits / 2, 1000)
    snapped = (clock_us / 1000).round() * 1000
    for grain_us in (SECOND_US, 60 * SECOND_US, 900 * SECOND_US):
        near = (clock_us / grain_us).round() * grain_us
        snapped = np.where(abs(near - clock_us) <= slack_us, near, snapped)
    return snapped


@dataclass(frozen=True, eq=False)
class StampReader:
    grid: Grid
    rules: Rules
    zone: tzinfo
    header: str
    # Another column's word on the same rows, such as WinCC's Time_ms.
    witness: Cells | None = None

    def read(self, cells: Cells, rows: Ints) -> Stamps:
        distinct, places = cells.distinct()
        first = np.empty(len(distinct), dtype=np.int64)
        first[places[::-1]] = np.arange(len(places))[::-1]
        if self.rules.form.time_format:
            return self._by_format(distinct, self.rules.form.time_format).take(places)
        written, numbers = self._written(distinct, rows[first]), counted(distinct)
        # Only some Unix times can be taken for 2026010507, so that reading must hold for all or none.
        number = numbers.valid & (~written.valid | (numbers.valid & ~written.valid).any())
        clock_us = np.where(number, numbers.clock_us, written.clock_us)
        offset_s = np.where(number, numbers.offset_s, written.offset_s)
        return Stamps(number | written.valid, clock_us, offset_s).take(places)

    def _by_format(self, cells: Cells, pattern: str) -> Stamps:
        try:
            times = pd.DatetimeIndex(pd.to_datetime(cells.texts(), format=pattern, errors="coerce", utc=True))
        except (ValueError, re.error) as error:
            raise self.grid.error(
                f"{self.rules.table}.time_format cannot be used: {error}. Mend it."
            ) from None
        offset_s = np.full(len(cells), 0.0 if "%z" in pattern.lower() else np.nan)
        valid = np.asarray((times.year >= 1900) & (times.year < 2200))
        return Stamps(
            valid, times.tz_localize(None).as_unit("us").to_numpy().astype(np.int64) * valid, offset_s
        )

    def _written(self, cells: Cells, rows: Ints) -> Stamps:
        parts = _tidied(cells).groups(STAMP)
        days = self._days(parts, cells, rows)
        hour, minute, second = (np.nan_to_num(_figures(parts[name])) for name in ("hour", "minute", "second"))
        twelve = parts["half"].filled()
        valid = np.isfinite(days) & (minute < 60) & (second < 61) & ~(twelve & (hour > 12))
        hour = np.where(twelve, hour % 12 + 12 * parts["half"].match("p"), hour)
        seconds = hour * HOUR_S + minute * 60 + second
        valid &= seconds <= DAY_S
        fraction = np.nan_to_num(
            parts["fraction"].replace(r"^\d", r"0.\0").floats(parts["fraction"].filled())
        )
        clock_us = (np.nan_to_num(days) * DAY_S + seconds) * SECOND_US + (fraction * SECOND_US).round()
        offset_s = self._offsets(parts, np.where(valid, days, np.nan), rows)
        return Stamps(valid & ~(abs(offset_s) > 18 * HOUR_S), clock_us.astype(np.int64), offset_s)

    def _days(self, parts: dict[str, Cells], cells: Cells, rows: Ints) -> Floats:
        a, b, c = (_figures(parts[name]) for name in "abc")
        named_a, named_b = _months(parts["a"]), _months(parts["b"])
        year_first = parts["a"].match(r"\d{4}")
        year = np.where(parts["c"].match(r"\d\d"), _full_year(c), c)
        days = np.where(year_first, _day_numbers(a, np.fmax(b, named_b), c), _day_numbers(year, named_b, a))
        days = np.where(np.isfinite(named_a), _day_numbers(year, named_a, b), days)
        by_order: dict[DateOrder, Floats] = {
            "day first": _day_numbers(year, b, a),
            "month first": _day_numbers(year, a, b),
        }
        either = np.isfinite(by_order["day first"]) | np.isfinite(by_order["month first"])
        if not either.any():
            return days
        order = self._order(by_order, parts["mark"].match(r"\. ?")[either].all(), cells, rows)
        if parts["c"].match(r"\d\d")[either].all():
            self._refuse_year_first(
                _day_numbers(_full_year(a), b, c)[either], by_order[order][either], cells, rows
            )
        return np.where(either, by_order[order], days)

    def _order(self, days: dict[DateOrder, Floats], dotted: np.bool_, cells: Cells, rows: Ints) -> DateOrder:
        by_day, by_month = days.values()
        proofs: dict[DateOrder, Bools] = {
            "day first": np.isfinite(by_day) & np.isnan(by_month),
            "month first": np.isfinite(by_month) & np.isnan(by_day),
        }
        differ = np.isfinite(by_day + by_month) & (by_day != by_month)
        if self.witness is not None and (seen := counted(self.witness.take(rows))).valid.any():
            for order, its_days in days.items():
                proofs[order] |= differ & seen.valid & (abs(seen.clock_us / DAY_US - its_days - 0.5) < 1.1)
        proved = {order: int(proof.argmax()) for order, proof in proofs.items() if proof.any()}
        key, said = self.rules.date_order_key, self.rules.date_order
        if len(proved) == 2:
            one, other = (f"{quoted(cells[at])} is {order}" for order, at in proved.items())
            problem = f"{one} but {other}, so no {key} fits. Export it again with one kind of date."
            raise self.grid.error(problem, rows[max(proved.values())])
        for order, at in proved.items():
            if said not in (None, order):
                problem = f'the date {quoted(cells[at])} is {order}, but {key} is "{said}". Mend one of them.'
                raise self.grid.error(problem, rows[at])
            return order
        if chosen := _order_in(self.header) or said or ("day first" if dotted or not differ.any() else None):
            return chosen
        at = int(differ.argmax())
        problem = f'the date {quoted(cells[at])} could be day first or month first. Set {key} to "day first" or "month first".'
        raise self.grid.error(problem, rows[at])

    def _refuse_year_first(self, year_first: Floats, year_last: Floats, cells: Cells, rows: Ints) -> None:
        """26-01-05 and 26-01-06 are two days running, or else a year apart."""
        if np.isfinite(year_first + year_last).all() and np.ptp(year_first) < np.ptp(year_last):
            mend = self.rules.set("time_format", 'its form, such as "%y-%m-%d %H:%M"')
            raise self.grid.ambiguity(
                f"the date {quoted(cells[0])} could begin with its year. {mend}", rows[0]
            )

    def _offsets(self, parts: dict[str, Cells], days: Floats, rows: Ints) -> Floats:
        size_s = _figures(parts["hours"]) * HOUR_S + np.nan_to_num(_figures(parts["minutes"])) * 60
        offset_s = np.where(parts["sign"].match("-"), -size_s, size_s)
        named = np.flatnonzero(parts["name"].filled() & np.isnan(offset_s) & np.isfinite(days))
        names, places = parts["name"].take(named).distinct()
        for place, name in enumerate(names.texts()):
            these = named[places == place]
            if (known := _zone_names(self.zone, days[these[0]]).get(name.upper())) is None:
                mend = self.rules.set("timezone", "the zone that the file was written in")
                raise self.grid.ambiguity(
                    f"{quoted(name)} is not a time of {self.zone}. {mend}", rows[these[0]]
                )
            offset_s[these] = known
        return offset_s


def _tidied(cells: Cells) -> Cells:
    if not cells.match(r"[ -~]*").all():
        cells = cells.normalised().replace("[−–]", "-").replace("[年月]", "-").replace("日", "")
    cells = cells.replace("^'", "").replace("  +", " ").replace(r"(\d)(?:st|nd|rd|th)\b", r"\1")
    cells = cells.replace(
        rf"{_COMPACT}(?:[t _]?([01]\d|2[0-4])(?::?([0-5]\d)(?::?([0-5]\d))?)?)?(z|[-+]\d\d:?\d\d)?$",
        r"\1-\2-\3 \4:\5:\6\7",
    )
    cells = cells.replace(r" ?:+($|[-+z])", r"\1").replace(rf"^(\d\d)({_MONTH})(\d\d)", r"\1-\2-\3")
    # A period, as markets write it, counts from its start.
    return cells.replace(r"(\d:\d\d(?::\d\d)?)(?: - .*|-\d\d:\d\d \(.*\))$", r"\1")


def _figures(cells: Cells) -> Floats:
    return cells.floats(cells.match(r"\d+"))


def _months(cells: Cells) -> Floats:
    names, places = cells.distinct()
    numbers = [MONTHS.get(name.lower(), np.nan) for name in names.texts()]
    return np.array(numbers, dtype=float)[places]


def _full_year(year: Floats) -> Floats:
    return year + np.where(year < 70, 2000, 1900)


def _day_numbers(year: Floats, month: Floats, day: Floats) -> Floats:
    """Days from 1970, or NaN where there is no such date."""
    possible = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(possible, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    begin, end = ((months + n).astype("datetime64[D]").astype(np.int64) for n in (0, 1))
    return np.where(possible & (day <= end - begin), begin + day - 1, np.nan)


def _order_in(header: str) -> DateOrder | None:
    if re.search(r"\b(dd?|tt|jj|gg)[-/. ]mm?[-/. ][yja]{2}", header, re.I):
        return "day first"
    return "month first" if re.search(r"\bmm?[-/. ]dd?[-/. ]yy", header, re.I) else None


def _zone_names(zone: tzinfo, day: float) -> dict[str | None, float]:
    """The offsets of the zone's own short names, such as CET and CEST, in that day's year."""
    year = 1970 + int(day // 365.25)
    seasons = [datetime(year, month, 1, tzinfo=zone) for month in (1, 7)]
    own = {
        time.tzname(): offset.total_seconds() for time in seasons if (offset := time.utcoffset()) is not None
    }
    return {"Z": 0.0, "UTC": 0.0, "GMT": 0.0, **own}
