"""A plain table with a header and no times, such as a demand for each month."""

from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from ...models.errors import InputError
from ...models.numerics.arrays import Floats, Ints
from ...models.site.exports import FileForm
from .formats import read_grids
from .grid import Grid, quoted_list
from .header_row import CellKinds
from .numbers import read_numbers
from .rows import check_widths
from .rules import Rules


@dataclass(frozen=True, eq=False)
class Table:
    # Empty names where the file has no header.
    names: list[str]
    _grid: Grid
    _rows: Ints
    _rules: Rules

    def __len__(self) -> int:
        return len(self._rows)

    def texts(self, column: int) -> list[str]:
        return self._grid.columns[column].take(self._rows).texts()

    def numbers(self, column: int) -> Floats:
        """NaN where a cell is empty or holds text."""
        return read_numbers(self._grid.columns[column].take(self._rows), self._rows, self._grid, self._rules)

    def line(self, row: int) -> int:
        return int(self._grid.lines[self._rows[row]])


def read_table(path: Path, sheet: str | None = None) -> Table:
    """The rows from the first that holds a number. Titles, units and blank rows are left out."""
    rules = Rules(FileForm(sheet=sheet), ZoneInfo("UTC"), table=None)
    tables = [
        (grid, kinds) for grid in read_grids(path, rules) if (kinds := CellKinds.of(grid)).numeric.any()
    ]
    if not tables:
        raise InputError("holds no numbers. Check that it is the right file.", path)
    if len(tables) > 1:
        raise InputError(
            f"has tables on the sheets {quoted_list([g.sheet or '' for g, _ in tables])}. Name one.", path
        )
    grid, kinds = tables[0]
    header, first = _header_and_first_row(kinds)
    rows = np.flatnonzero(np.logical_or.reduce([column.filled() for column in grid.columns]))
    rows = rows[rows >= first]
    if header is not None:
        check_widths(grid, header, rows)
    return Table([""] * len(grid.columns) if header is None else grid.top[header], grid, rows, rules)


def _header_and_first_row(kinds: CellKinds) -> tuple[int | None, int]:
    """The header is the fullest row of words that has numbers below it; of two together, the upper."""
    holds_numbers = np.asarray(kinds.numeric.any(axis=1))
    words = np.where(holds_numbers | kinds.dated.any(axis=1), 0, kinds.filled.sum(axis=1))
    words[np.flatnonzero(holds_numbers)[-1] :] = 0
    first_number = int(holds_numbers.argmax())
    if words.max() < kinds.filled[holds_numbers].sum(axis=1).max() / 2 or not words.any():
        return None, first_number
    header = int(words.argmax())
    while header + 1 < len(words) and not kinds.filled[header + 1].any():
        later = header + 1 + int(kinds.filled[header + 1 :].any(axis=1).argmax())
        if words[later] < words[header]:
            break
        header = later
    return header, header + int(holds_numbers[header:].argmax())
