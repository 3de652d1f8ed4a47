"""Which columns say when each price holds."""

import re
from dataclasses import dataclass

from ..heading import Heading
from ..stamp_text import stamp_parts
from ..time_columns import TimeColumns, choose_time_columns, find_time_columns
from ..words import UTC_NAME
from .conventions import spaced

ENDING = re.compile(r"\b(end|ending|ended|ends|to|until|bis|ende|fin|he|(interval|hour)end(ing|time)?)\b")
STARTING = re.compile(r"\b(start|starting|begin|beginning|from|von|anfang|hb|interval ?start ?time)\b")
_ASIDE = re.compile(r"publi|updat|creat|modif|changed|receiv|export|\brun\b|issue")
_HOUR = re.compile(
    r"(delivery |opr |trading |market )?(hours?|hr|he|hb)( ?(ending|beginning|end|start|of day))?"
    r"|stunde|heures?|ora|hora|uur|godzina|hodina"
)
_PERIOD = re.compile(
    r"(settlement|trading|delivery)? ?(period[oe]?|half.?hour)( ?(id|no\.?|number))?|sp|tp|時刻コード"
)
_INTERVAL = re.compile(r"(delivery |opr |trading )?(interval|quarter)")
_ENDS_AT = re.compile(r"(interval|period) ending")
_REPEAT_FLAG = re.compile(r"repeated hour( flag)?|dst( ?flag)?")
NUMBERED = r"(?:he? ?)?(?P<number>\d{1,3})(?:\.0)? ?(?P<mark>[abx*]?)"
SPAN = r"(?P<start>\d\d?(?:[:.]\d\d){0,2}) ?(?P<mark>[ab]?) ?(?:[-–]|to) ?\d\d?(?:[:.]\d\d){0,2} ?[ab]?"


@dataclass(frozen=True)
class ClockColumns:
    # A stamp, a date and a clock time, or a date alone that the next three complete.
    stamp: TimeColumns
    hour: int | None
    interval: int | None
    period: int | None
    repeat_flag: int | None
    # These and all others that tell the time, and so hold neither prices nor areas.
    taken: frozenset[int]
    # Whether the file gives the time in some other way as well.
    has_other_times: bool


def find_clock_columns(heading: Heading) -> ClockColumns:
    names = [spaced(re.sub(r"\(.*\)", "", name)) for name in heading.names]

    def named(pattern: re.Pattern[str], cells: str) -> int | None:
        fitting = (c for c, name in enumerate(names) if pattern.fullmatch(name))
        return next((c for c in fitting if _mostly(heading, c, cells)), None)

    spans = [c for c in range(len(names)) if _mostly(heading, c, SPAN)]
    hour = spans[0] if spans else named(_HOUR, rf"{NUMBERED}|\d\d?:\d\d(:00)? ?[abx*]?")
    hour = named(_ENDS_AT, r"\d{3,4}|\d\d?:\d\d") if hour is None else hour
    interval, period = named(_INTERVAL, r"\d{1,3}"), named(_PERIOD, r"\d{1,3}")
    flag = named(_REPEAT_FLAG, "[yn01]|yes|no|true|false")
    parts = {c for c in (hour, interval, period, flag) if c is not None}
    ways = find_time_columns(heading, parts)
    said = heading.rules.form.time_column
    stamps = [tuple(c for c in way if c not in parts) or way for way in ways]
    stamp = choose_time_columns(heading, stamps, _merit)
    taken = frozenset(
        parts.union(*ways, (c for c in range(len(names)) if _mostly(heading, c, r"\d\d?:\d\d")))
    )
    is_pair = not isinstance(said, str) and len(said) == 2 and not parts.intersection(ways[0])
    if is_pair and _mostly(heading, ways[0][1], r"\d\d?"):
        stamp, hour = ways[0][:1], ways[0][1]
    if heading.rules.form.time_format and said:
        return ClockColumns(ways[0], None, None, None, flag, taken, has_other_times=False)
    if _has_clock(heading, stamp):
        hour = interval = period = None
    elif hour is None:
        interval, period = None, interval if period is None else period
    return ClockColumns(stamp, hour, interval, period if hour is None else None, flag, taken, len(ways) > 1)


def _mostly(heading: Heading, column: int, pattern: str) -> bool:
    cells = heading.sample(column).normalised()
    return bool(2 * cells.match(pattern).sum() > len(cells))


def _has_clock(heading: Heading, way: TimeColumns) -> bool:
    """A spreadsheet gives every date the time 00:00."""
    if heading.bare_names[way[0]] == "year":
        return len(way) > 3
    parts = stamp_parts(heading.sample(way[0]))
    is_midnight = parts["hour"].match("0*") | (parts["hour"].match("12") & parts["half"].match("a"))
    return len(way) > 1 or bool((~is_midnight | ~parts["minute"].match("0*") | parts["name"].filled()).any())


def _merit(heading: Heading, way: TimeColumns) -> tuple[bool, ...]:
    """Best is the period's own time, to the minute, at its start, and in UTC or with its offset."""
    name, parts = spaced(heading.names[way[0]]), stamp_parts(heading.sample(way[0]))
    return (
        not _ASIDE.search(name),
        _has_clock(heading, way),
        not ENDING.search(name),
        bool(UTC_NAME.search(name) or parts["name"].filled().any() or parts["sign"].filled().any()),
        bool(STARTING.search(name)),
    )
