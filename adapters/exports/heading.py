"""A grid's header, and what stands under each name."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...models.errors import InputError, suggestion
from ...models.numerics.arrays import Bools, Ints
from .cells import Cells
from .grid import Grid, quoted
from .header_row import CellKinds
from .rules import Rules
from .words import bare, folded, is_unit, name_and_unit, unit_in_name

Found = TypeVar("Found")
_UNIT_NOTE = re.compile(r"\b(?:units?|uom|einheit|unité|values (?:are )?in)\b[:= ]+(.{1,20})$", re.I)


class NoTableError(InputError):
    """A sheet holds nothing of the kind that is being looked for."""


def from_each_sheet(grids: Iterable[Grid], read: Callable[[Grid], Found]) -> list[Found]:
    """Sheets that hold no such table are passed over. If all do, the longest says why."""
    found, faults = [], []
    for grid in grids:
        try:
            found.append(read(grid))
        except NoTableError as fault:
            faults.append((len(grid.lines), fault))
    if not found:
        raise max(faults, key=lambda fault: fault[0])[1]
    return found


@dataclass(frozen=True, eq=False)
class Heading:
    grid: Grid
    kinds: CellKinds
    row: int
    rules: Rules

    @cached_property
    def names(self) -> list[str]:
        return self.grid.top[self.row]

    @cached_property
    def bare_names(self) -> list[str]:
        return [bare(name).lstrip("#; ") for name in self.names]

    @cached_property
    def body(self) -> Ints:
        return np.arange(self.row + 1, len(self.grid.lines))

    def cells(self, column: int) -> Cells:
        return self.grid.columns[column].take(self.body)

    def sample(self, column: int) -> Cells:
        """The filled cells of the first rows that hold data."""
        rows = self._first_rows
        return self.grid.columns[column].take(rows[self.kinds.filled[rows, column]])

    def mostly(self, kind: Bools) -> list[int]:
        """The columns in which most of the first filled cells are of this kind."""
        rows = self._first_rows
        return list(np.flatnonzero(2 * kind[rows].sum(axis=0) > self.kinds.filled[rows].sum(axis=0)).tolist())

    def any_of(self, kind: Bools) -> list[int]:
        return list(np.flatnonzero(kind[self._first_rows].any(axis=0)).tolist())

    def unit(self, column: int) -> str:
        """From the name, or from a row of units above or below it. Failing those, any remark there."""
        said = [unit_in_name(self.names[column])]
        said += [self.grid.top[row][column].strip("()[] ") for row in self._rows_of_units]
        return next(filter(is_unit, said), "") or said[0] or self._remark(column)

    @cached_property
    def noted_unit(self) -> str:
        """From a note such as `Units: psi`, or a title that ends in one."""
        notes = [" ".join(filter(None, row)) for row in self.grid.top[: self.row]]
        said = [found[1] if (found := _UNIT_NOTE.search(note)) else name_and_unit(note)[1] for note in notes]
        return next(filter(is_unit, said), "")

    def _remark(self, column: int) -> str:
        below = self.row + 1
        return self.grid.top[below][column].strip("()[] ") if below in self._rows_of_units else ""

    @cached_property
    def _rows_of_units(self) -> list[int]:
        first_data = int(self._first_rows[0]) if len(self._first_rows) else len(self.grid.top)
        above = [
            row
            for row, cells in enumerate(self.grid.top[: self.row])
            if all(map(is_unit, filter(None, cells[1:]))) and (len(cells) == 2 or any(cells[2:]))
        ]
        return [*range(self.row + 1, first_data), *above]

    def named(self, words: Sequence[str], among: Iterable[int]) -> int | None:
        """The column with the earliest of these names."""
        found = [column for column in among if self.bare_names[column] in words]
        return min(found, key=lambda column: words.index(self.bare_names[column]), default=None)

    def keyed(self, key: str, name: str) -> int:
        """The column that a site key names."""
        for names in (self.names, map(folded, self.names), self.bare_names):
            for column, spelling in enumerate(names):
                if spelling in (name, folded(name)):
                    return column
        hint = suggestion(name, filter(None, self.names))
        raise self.no_table(f"has no column {quoted(name)}, which {self.rules.table}.{key} names. {hint}")

    def no_table(self, message: str) -> NoTableError:
        return NoTableError(*self.grid.error(message, self.row).args)

    @cached_property
    def _first_rows(self) -> Ints:
        rows = np.flatnonzero((self.kinds.dated | self.kinds.numeric).any(axis=1))
        return np.asarray(rows[rows > self.row], dtype=np.int64)
