"""Finds the row of column names among titles, notes and units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...models.numerics.arrays import Bools
from .cells import Cells
from .grid import Grid
from .numbers import MONEY, NUMBER_LIKE
from .stamp_text import is_dated
from .stamps import serial_times
from .words import TAG_COLUMNS, TIME_COLUMN, VALUE_COLUMNS, bare, is_unit

_TYPES = ("string", "number", "float", "double", "integer", "$")


@dataclass(frozen=True, eq=False)
class CellKinds:
    """What kind of thing each of the first rows' cells is, by row and column."""

    filled: Bools
    numeric: Bools
    dated: Bools
    # A number that could be a time, as Excel or Unix counts it.
    serial: Bools

    @classmethod
    def of(cls, grid: Grid) -> "CellKinds":
        cells, places = Cells.of([cell for row in grid.top for cell in row]).distinct()
        places = places.reshape(len(grid.top), -1)
        dated = is_dated(cells)
        numeric = cells.normalised().match(f"{NUMBER_LIKE}|{MONEY}") & ~dated
        return cls(*(kind[places] for kind in (cells.filled(), numeric, dated, serial_times(cells).valid)))


def find_header(grid: Grid, kinds: CellKinds, is_wanted: Callable[[str], bool]) -> int | None:
    """The row with the most wanted names, then the most words. Of two as good, the one nearer the data."""
    holds_data = np.asarray((kinds.dated | kinds.numeric).any(axis=1))
    best, best_score = None, (0, 1, False)
    for row in np.flatnonzero(~kinds.dated.any(axis=1)).tolist():
        if _is_preamble(grid, kinds, row):
            continue
        score = _score(grid, kinds, row, is_wanted)
        is_nearer = best is not None and not holds_data[best + 1 : row + 1].any()
        # Campbell loggers give TS and RN as the units of the time and the record number.
        has_units = any(map(is_unit, grid.top[row])) or grid.top[row][:2] == ["TS", "RN"]
        has_types = any(cell.casefold() in _TYPES for cell in grid.top[row])
        if score > best_score or (score == best_score and is_nearer and not has_units and not has_types):
            best, best_score = row, score
    return best


def _is_preamble(grid: Grid, kinds: CellKinds, row: int) -> bool:
    """A logger's line about itself is wider than the data, and a later row names the dates and values."""
    if grid.top[row][0] == "TOA5":
        return True
    timed = kinds.dated | kinds.serial
    first = row + int(np.argmax(timed[row:].any(axis=1) & kinds.numeric[row:].any(axis=1)))
    dates, values = np.flatnonzero(timed[first]), np.flatnonzero(kinds.numeric[first])
    if first < row + 2 or not kinds.filled[row, max(*dates, *values) + 1 :].any():
        return False
    naming = [
        other
        for other in range(row, first)
        if TIME_COLUMN.search(bare(grid.top[other][dates[0]])) and kinds.filled[other, values].all()
    ]
    return bool(naming) and row not in naming and not all(is_unit(grid.top[naming[0]][c]) for c in values)


def _score(grid: Grid, kinds: CellKinds, row: int, is_wanted: Callable[[str], bool]) -> tuple[int, int, bool]:
    """How many wanted names the row has, how many labels, and whether it names a time."""
    names = [name for name in grid.top[row] if name and not name.endswith(":")]
    wanted = sum(map(is_wanted, names))
    plain = {bare(name) for name in names}
    names_time = any(map(TIME_COLUMN.search, plain))
    is_data = kinds.serial[row].any() and not names_time and wanted < len(names)
    is_units = not wanted and all(map(is_unit, names[1:] if names_time else names))
    if is_data or is_units:
        return 0, 0, False
    if plain.intersection(VALUE_COLUMNS):
        wanted += 2 if plain.intersection(TAG_COLUMNS) else 1
    # The time column often has no name.
    unnamed = (~kinds.filled[row] & kinds.dated[row + 1 :].any(axis=0)).any() or (
        not kinds.filled[row, 0] and kinds.serial[row + 1 :, 0].any()
    )
    labels = kinds.filled[row] & (names_time | ~kinds.numeric[row])
    return wanted, int(labels.sum() + unnamed), names_time
