"""The time of each row of a table, and what to do with a row that has none."""

import numpy as np

from ...models.numerics.arrays import Bools, Ints
from .cells import Cells
from .file_zone import file_zone
from .grid import Grid, quoted
from .heading import Heading
from .local_time import SKIPPED, in_utc
from .numbers import NUMBER_LIKE
from .stamp_reader import StampReader
from .time_columns import TimeColumns, time_cells
from .words import DAY_COUNT_COLUMN, STATES, SUMMARY_ROW, folded


def row_times(heading: Heading, time: TimeColumns, values: list[int], rows: Ints, series: Ints) -> Ints:
    """UTC microseconds for each of `rows`, or SKIPPED for one that is no part of the data."""
    grid = heading.grid
    cells, reader = time_cells(heading, time, rows), _stamp_reader(heading, time)
    stamps = reader.read(cells, rows)
    filled = np.logical_or.reduce([grid.columns[column].filled()[rows] for column in values])
    excused: set[tuple[str, ...]] = {tuple(heading.names)}
    for at in np.flatnonzero(~stamps.valid & filled):
        if (row := tuple(grid.row(rows[at]))) not in excused:
            check_untimed(heading, cells[at], values, int(rows[at]))
            excused.add(row)
    timed = np.flatnonzero(stamps.valid)
    check_widths(grid, heading.row, rows[timed])
    times_us = np.full(len(rows), SKIPPED)
    times_us[timed] = in_utc(stamps.take(timed), series[timed], rows[timed], filled[timed], reader)
    return times_us


def check_nothing_above(heading: Heading, time: TimeColumns) -> None:
    """Rows of data above the header belong to another table, and would be lost."""
    kinds, above = heading.kinds, slice(heading.row)
    # One note may have its date in that column, after a label, and a number beside it.
    allowed = 1 if time[0] > 0 else 0
    if (kinds.dated[above, time[0]] & kinds.numeric[above].any(axis=1)).sum() > allowed:
        raise heading.grid.error("a second table begins here. Give each its own file.", heading.row)


def _stamp_reader(heading: Heading, time: TimeColumns) -> StampReader:
    header = " ".join(f"{heading.names[column]} {heading.unit(column)}" for column in time)
    day_counts = heading.named([DAY_COUNT_COLUMN], range(len(heading.names)))
    cells = None if day_counts is None else heading.grid.columns[day_counts]
    return StampReader(heading.grid, heading.rules, file_zone(heading, header), header, cells)


def check_untimed(heading: Heading, time: str, values: list[int], row: int) -> None:
    """Units, notes and totals may be passed over; a reading may not."""
    grid = heading.grid
    cells = [folded(cell) for cell in grid.row(row)]
    names = [folded(name) for name in heading.names]
    if cells == names or cells[0].startswith("#"):
        return
    if any(cell and cell != name and cell in names for cell, name in zip(cells, names, strict=True)):
        raise grid.error("a second table begins here, with other columns. Give each its own file.", row)
    if not time[:1].isdigit():
        written = Cells.of([cells[column] for column in values])
        figures = written.match(NUMBER_LIKE).any() or any(text in STATES for text in written.texts())
        if not figures or any(SUMMARY_ROW.match(cell) for cell in cells if cell not in names):
            return
    if not time:
        raise grid.error("this row has values but no time. Add the time, or remove the row.", row)
    mend = heading.rules.ask_for("time_format", 'its form, such as "%d.%m.%Y %H:%M", if it is one', "")
    raise grid.ambiguity(f"{quoted(time)} is not a date and time. Mend the row. {mend}".strip(), row)


def check_widths(grid: Grid, header: int, rows: Ints) -> None:
    """A row with more cells than the header has names has slipped sideways."""
    if grid.widths is None:
        return
    beyond: Bools = np.zeros(len(rows), dtype=bool)
    last_name = max(column for column, name in enumerate(grid.top[header]) if name)
    # With commas between cells, an unnamed last column is more likely a decimal comma's doing.
    width = last_name + 1 if grid.separator == "," else grid.widths[header]
    for column in grid.columns[width:]:
        beyond |= column.filled()[rows] & (
            column.match(r"\d+")[rows] | (len(grid.columns) > grid.widths[header])
        )
    if beyond.any():
        mend = "Put quotation marks round any cell that holds the separator, or name every column."
        raise grid.error(f"this row has more cells than the header has names. {mend}", rows[beyond.argmax()])
