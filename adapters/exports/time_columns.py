"""Which columns hold the time."""

import re
from collections.abc import Callable
from functools import reduce

import numpy as np

from ...models.numerics.arrays import Ints
from .cells import Cells
from .grid import quoted_list
from .heading import Heading
from .stamp_text import CLOCK, is_dated, stamp_parts
from .words import CLOCK_COLUMNS, OFFSET_COLUMNS, TIME_COLUMN, UTC_NAME

# The columns that together give a row's time: one, or a date and a clock time, and perhaps an offset.
TimeColumns = tuple[int, ...]
# What speaks for one such way of giving the time, the weightiest first.
Merit = Callable[[Heading, TimeColumns], tuple[bool, ...]]
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_SIDE_TIME = re.compile(r"\b(end|to|until|bis)\b|server|receiv|insert|export|creat|updat|modif")
_MIDNIGHT = r"[ t]00:00(:00(\.0*)?)?"
_EXCEL_DAY_ZERO = r"^(1899|1900)-\d\d-\d\d "


def find_time_columns(heading: Heading, taken: set[int]) -> list[TimeColumns]:
    """Every way that the file gives the time, from left to right. `taken` columns are known to be values."""
    free = [column for column in range(len(heading.names)) if column not in taken]
    if said := heading.rules.form.time_column:
        named = tuple(
            heading.keyed("time_column", name) for name in ([said] if isinstance(said, str) else said)
        )
        return [named if len(named) > 1 else _completed(heading, named[0], free)]
    hinted = [c for c in free if TIME_COLUMN.search(heading.bare_names[c]) or not heading.names[c]]
    dated = [c for c in heading.mostly(heading.kinds.dated) if c in free]
    dated = dated or [c for c in heading.any_of(heading.kinds.dated) if c in hinted][:1]
    serial = [c for c in heading.mostly(heading.kinds.serial) if c in hinted or c in free[:1]]
    if found := dated or [c for c in serial if c in hinted] or serial:
        return [_completed(heading, column, free) for column in found]
    parts = [heading.named([part], free) for part in _PARTS]
    if None not in parts[:3]:
        return [tuple(part for part in parts if part is not None)]
    if hinted := [column for column in hinted if heading.names[column] and len(heading.sample(column))]:
        return [(hinted[0],)]
    mend = heading.rules.ask_for("time_column", "its name")
    raise heading.no_table(f"none of the columns {quoted_list(heading.names)} holds dates and times. {mend}")


def one_for_each_series(heading: Heading, ways: list[TimeColumns]) -> bool:
    """Trend tools write a time column before each series."""
    gaps = np.diff([way[0] for way in ways])
    is_regular = len(ways) > 1 and np.ptp(gaps) == 0 and gaps[0] > len(ways[0])
    followed = max(ways[-1]) + 1 < len(heading.names)
    return bool(
        is_regular and followed and not any(_SIDE_TIME.search(heading.bare_names[w[0]]) for w in ways)
    )


def choose_time_columns(heading: Heading, ways: list[TimeColumns], merit: Merit | None = None) -> TimeColumns:
    """One of several ways that describe the same rows. Those of equal merit must agree."""
    merits = [(merit or _merit)(heading, way) for way in ways]
    best = [way for way, own in zip(ways, merits, strict=True) if own == max(merits)]
    if all(heading.sample(way[0]).texts() == heading.sample(best[0][0]).texts() for way in best):
        return best[0]
    names = quoted_list([heading.names[way[0]] for way in best])
    mend = heading.rules.ask_for("time_column", "the one to use")
    raise heading.grid.ambiguity(f"the columns {names} all hold times. {mend}", heading.row)


def _merit(heading: Heading, way: TimeColumns) -> tuple[bool, ...]:
    """Best is the reading's own time, with a time of day, and in UTC or with its offset."""
    name, parts = heading.bare_names[way[0]], stamp_parts(heading.sample(way[0]))
    return (
        not _SIDE_TIME.search(name),
        len(way) > 1 or bool(parts["hour"].filled().any()),
        bool(UTC_NAME.search(heading.names[way[0]]) or parts["name"].filled().any()),
        bool(parts["sign"].filled().any()),
    )


def time_cells(heading: Heading, columns: TimeColumns, rows: Ints) -> Cells:
    first, *others = (heading.grid.columns[column].take(rows) for column in columns)
    if not others or heading.rules.form.time_format:
        return reduce(Cells.joined, others, first)
    if heading.bare_names[columns[0]] == "year":
        clock = [part.replace(r"^(\d)$", r"0\1").replace("^", ":") for part in others[3:]]
        return reduce(Cells.joined, [*others[:3], *clock], first).replace(" :", ":")
    if heading.bare_names[columns[1]] in OFFSET_COLUMNS:
        return first.joined(others[0].replace(r"^(\d\d?(:\d\d)?)$", r"+\1"))
    # A fraction of a day must not pass for hours and minutes, nor a missing time for midnight.
    clock_time = others[0].replace(r"^0[.,](\d)", r"?0.\1").replace(r"^(\d\d?)(\d\d)$", r"\1:\2")
    clock_time = clock_time.replace(_EXCEL_DAY_ZERO, "").replace(r"^$", "?")
    whole = first.replace(f"{_MIDNIGHT}$", "").joined(clock_time).replace(r"^\?$", "")
    return reduce(Cells.joined, others[1:], whole)


def _completed(heading: Heading, column: int, free: list[int]) -> TimeColumns:
    """With the clock time and the offset, where those have columns of their own."""
    columns = [column]
    if heading.sample(column).match(f"[^:]*|.*{_MIDNIGHT}").all():
        nearest = sorted((c for c in free if c != column), key=lambda c: (abs(c - column), c < column))
        columns += [other for other in nearest[:4] if _holds_clock_times(heading, other)][:1]
    if (offset := heading.named(OFFSET_COLUMNS, free)) is not None:
        plain = "" if heading.bare_names[offset] == "offset" else r"|[-+]?\d\d?|[a-z]{1,5}"
        if heading.sample(offset).match(rf"[-+]\d\d:?\d\d{plain}").any():
            columns.append(offset)
    return tuple(columns)


def _holds_clock_times(heading: Heading, column: int) -> bool:
    clocks = heading.sample(column).replace(_EXCEL_DAY_ZERO, "")
    if not len(clocks) or is_dated(clocks).any():
        return False
    looks = clocks.match(rf"{CLOCK}(?: ?[-+z].*)?") & clocks.match(r".*(:|[ap]\.?m).*")
    return heading.bare_names[column] in CLOCK_COLUMNS or bool(looks.mean() > 0.5)
