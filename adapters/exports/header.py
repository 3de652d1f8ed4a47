"""Finds the row of column names among titles, notes and units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...models.arrays import Bools
from .cells import Cells
from .grid import Grid
from .numbers import NUMBER_LIKE
from .stamps import counted, is_dated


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


def find_header(grid: Grid, top: Top, is_known: Callable[[str], bool]) -> int | None:
    """The row with the most names that are known, and then with the most words."""
    words = (top.filled & ~top.numeric).sum(axis=1)
    holds_data = top.dated.any(axis=1) | (top.numeric.sum(axis=1) > 0)
    best, best_score = None, (0, 0)
    for row in np.flatnonzero(~top.dated.any(axis=1)).tolist():
        known = sum(map(is_known, filter(None, grid.top[row])))
        if top.counted[row].any() and known < top.filled[row].sum() - top.counted[row].sum() + 1:
            known = 0
        score = (known, int(words[row]))
        if score > best_score or (
            score == best_score and best is not None and known and not holds_data[best + 1 : row + 1].any()
        ):
            best, best_score = row, score
    return best
