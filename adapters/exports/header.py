"""Finds the row of column names among titles, notes and units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...models.numerics.arrays import Bools
from .cells import Cells
from .grid import Grid
from .numbers import NUMBER_LIKE
from .stamp_text import is_dated
from .stamps import counted
from .words import TAG_COLUMNS, TIME_COLUMN, VALUE_COLUMNS, bare, is_unit


@dataclass(frozen=True, eq=False)
class Top:
    """What kind of thing each of the first rows' cells is, by row and column."""

    filled: Bools
    numeric: Bools
    dated: Bools
    counted: Bools

    @classmethod
    def of(cls, grid: Grid) -> "Top":
        cells, places = Cells.of([cell for row in grid.top for cell in row]).distinct()
        places = places.reshape(len(grid.top), -1)
        dated = is_dated(cells)
        numeric = cells.normalised().match(NUMBER_LIKE) & ~dated
        return cls(*(kind[places] for kind in (cells.filled(), numeric, dated, counted(cells).valid)))


def find_header(grid: Grid, top: Top, is_wanted: Callable[[str], bool]) -> int | None:
    """The row with the most wanted names, then the most words. Of two as good, the one nearer the data."""
    holds_data = np.asarray((top.dated | top.numeric).any(axis=1))
    best, best_score = None, (0, 1, False)
    for row in np.flatnonzero(~top.dated.any(axis=1)).tolist():
        score = _score(grid, top, row, is_wanted)
        if score > best_score or (
            score == best_score and best is not None and not holds_data[best + 1 : row + 1].any()
        ):
            best, best_score = row, score
    return best


def _score(grid: Grid, top: Top, row: int, is_wanted: Callable[[str], bool]) -> tuple[int, int, bool]:
    names = [name for name in grid.top[row] if name and not name.endswith(":")]
    wanted = sum(map(is_wanted, names))
    plain = {bare(name) for name in names}
    names_time = any(map(TIME_COLUMN.search, plain))
    is_data = top.counted[row].any() and not names_time and wanted < len(names)
    if is_data or (not wanted and all(map(is_unit, names[names_time:]))):
        return 0, 0, False
    if plain.intersection(VALUE_COLUMNS):
        wanted += 1 + bool(plain.intersection(TAG_COLUMNS))
    # The time column often has no name.
    unnamed = not top.filled[row, 0] and (top.dated | top.counted)[row + 1 :, 0].any()
    labels = top.filled[row] & (names_time | ~top.numeric[row])
    return wanted, int(labels.sum() + unnamed), names_time
