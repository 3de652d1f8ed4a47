"""Which columns hold the time, and in which zone."""

import re
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from functools import reduce
from zoneinfo import ZoneInfo

import numpy as np

from ...models.arrays import Ints
from .cells import Cells
from .grid import listed
from .heading import Heading
from .stamps import CLOCK, STAMP, StampReader
from .words import CLOCK_COLUMNS, OFFSET_COLUMNS, TIME_COLUMN

# The columns that together give a row's time: one, or a date and a clock time, and perhaps an offset.
TimeColumns = tuple[int, ...]
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?([-+])(\d\d?):?(\d\d)?)?", re.I)
_ZONE_NOTE = re.compile(r"time ?zone|zeitzone|\btimes? (are |is )?in\b", re.I)


def find_time_columns(heading: Heading, taken: set[int]) -> list[TimeColumns]:
    """Every way that the file gives the time, from left to right. `taken` columns are known to be values."""
    free = [column for column in range(len(heading.names)) if column not in taken]
    if said := heading.rules.form.time_column:
        named = tuple(
            heading.keyed("time_column", name) for name in ([said] if isinstance(said, str) else said)
        )
        return [named if len(named) > 1 else _completed(heading, named[0], free)]
    hinted = [c for c in free if TIME_COLUMN.search(heading.bare_names[c]) or not heading.names[c]]
    dated = [c for c in heading.mostly(heading.top.dated) if c in free]
    dated = dated or [c for c in heading.any_of(heading.top.dated) if c in hinted][:1]
    counted = [c for c in heading.mostly(heading.top.counted) if c in hinted or c in free[:1]]
    if found := dated or [c for c in counted if c in hinted] or counted:
        return [_completed(heading, column, free) for column in found]
    parts = [heading.named([part], free) for part in _PARTS]
    if None not in parts[:3]:
        return [tuple(part for part in parts if part is not None)]
    if hinted := [column for column in hinted if heading.names[column] and len(heading.sample(column))]:
        return [(hinted[0],)]
    mend = heading.rules.set("time_column", "its name")
    raise heading.no_table(f"none of the columns {listed(heading.names)} holds dates and times. {mend}")


def choose_time_columns(heading: Heading, ways: list[TimeColumns]) -> TimeColumns:
    """One of several ways that describe the same rows."""

    def merit(columns: TimeColumns) -> tuple[bool, ...]:
        name, parts = heading.bare_names[columns[0]], heading.sample(columns[0]).groups(STAMP)
        placed = (
            _UTC.search(heading.names[columns[0]]) or (parts["sign"].filled() | parts["name"].filled()).any()
        )
        second_thought = re.search(
            r"\b(end|to|until|bis)\b|server|receiv|insert|export|creat|updat|modif", name
        )
        return len(columns) > 1 or bool(parts["hour"].filled().any()), not second_thought, bool(placed)

    best = [way for way in ways if merit(way) == max(map(merit, ways))]
    if all(heading.sample(way[0]).texts() == heading.sample(best[0][0]).texts() for way in best):
        return best[0]
    if all(merit(way)[2] for way in best) and not heading.rules.table:
        return best[0]
    names = listed([heading.names[way[0]] for way in best])
    mend = heading.rules.set("time_column", "the one to use")
    raise heading.grid.ambiguity(f"the columns {names} all hold times. {mend}", heading.row)


def time_cells(heading: Heading, columns: TimeColumns, rows: Ints) -> Cells:
    first, *others = (heading.grid.columns[column].take(rows) for column in columns)
    if not others or heading.rules.form.time_format:
        return reduce(Cells.joined, others, first)
    if heading.bare_names[columns[0]] == "year":
        clock = [part.replace(r"^(\d)$", r"0\1").replace("^", ":") for part in others[3:]]
        return reduce(Cells.joined, [*others[:3], *clock], first).replace(" :", ":")
    if heading.bare_names[columns[1]] in OFFSET_COLUMNS:
        return first.joined(others[0].replace(r"^(\d\d?(:\d\d)?)$", r"+\1"))
    # A fraction of a day must not pass for hours and minutes; Excel gives a bare clock time a date in 1899.
    clock_time = others[0].replace(r"^0[.,](\d)", r"?0.\1").replace(r"^(\d\d?)(\d\d)$", r"\1:\2")
    clock_time = clock_time.replace(r"^(1899|1900)-\d\d-\d\d ", "").replace(r"^$", "?")
    whole = first.replace(r"[ t]00:00(:00(\.0*)?)?$", "").joined(clock_time).replace(r"^\?$", "")
    return reduce(Cells.joined, others[1:], whole)


def stamp_reader(heading: Heading, columns: TimeColumns) -> StampReader:
    header = " ".join(f"{heading.names[column]} {heading.unit(column)}" for column in columns)
    witness = heading.named(["time ms"], range(len(heading.names)))
    cells = None if witness is None else heading.grid.columns[witness]
    return StampReader(heading.grid, heading.rules, _zone(heading, header), header, cells)


def _completed(heading: Heading, column: int, free: list[int]) -> TimeColumns:
    """With the clock time and the offset, where those have columns of their own."""
    columns = [column]
    sample = heading.sample(column)
    if np.mean([*sample.match(r"[^:]*|.*[ t]00:00(:00(\.0*)?)?"), True]) == 1:
        others = sorted((c for c in free if c != column), key=lambda c: (abs(c - column), c < column))
        for other in others[:4]:
            clocks = heading.sample(other).replace(r"^(1899|1900)-\d\d-\d\d ", "")
            looks = clocks.match(rf"{CLOCK}(?: ?[-+z].*)?") & clocks.match(r".*(:|m).*")
            is_named = heading.bare_names[other] in CLOCK_COLUMNS and other not in heading.mostly(
                heading.top.dated
            )
            if len(clocks) and (is_named or looks.mean() > 0.5):
                columns.append(other)
                break
    offset = heading.named(OFFSET_COLUMNS, free)
    if offset is not None and heading.sample(offset).match(r"[-+]\d\d:?\d\d|[a-z]{1,5}|\d\d?|-\d\d?").any():
        if heading.bare_names[offset] != "offset" or heading.sample(offset).match(r".*:.*").all():
            columns.append(offset)
    return tuple(columns)


def _zone(heading: Heading, header: str) -> tzinfo:
    """The key's word comes first, then the column's name, a note above the table, and the site's zone."""
    if heading.rules.form.timezone:
        return ZoneInfo(heading.rules.form.timezone)
    notes = [" ".join(row) for row in heading.grid.top[: heading.row]]
    for text in (header, *filter(_ZONE_NOTE.search, notes)):
        for name in re.findall(r"\b[A-Z][a-z]+/[A-Z][\w/-]{1,40}", text)[:4]:
            with suppress(KeyError, ValueError, OSError):
                return ZoneInfo(name)
        if (found := _UTC.search(text)) and not re.search(r"local|bst|\(utc.*\) \w", text, re.I):
            minutes = int(found[2] or 0) * 60 + int(found[3] or 0)
            if minutes <= 18 * 60:
                return timezone(timedelta(minutes=-minutes if found[1] == "-" else minutes))
    return heading.rules.site_zone
