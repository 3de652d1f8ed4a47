"""A grid's header, and what stands under each name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.errors import InputError, suggestion
from ...models.numerics.arrays import Bools, Ints
from .cells import Cells
from .grid import Grid, quoted
from .header import Top
from .rules import Rules
from .words import bare, folded, name_and_unit


class NoTableError(InputError):
    """A sheet holds nothing of the kind that is being looked for."""


@dataclass(frozen=True, eq=False)
class Heading:
    grid: Grid
    top: Top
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
        return self.grid.columns[column].take(rows[self.top.filled[rows, column]])

    def mostly(self, kind: Bools) -> list[int]:
        """The columns in which most of the first filled cells are of this kind."""
        rows = self._first_rows
        return list(np.flatnonzero(2 * kind[rows].sum(axis=0) > self.top.filled[rows].sum(axis=0)).tolist())

    def any_of(self, kind: Bools) -> list[int]:
        return list(np.flatnonzero(kind[self._first_rows].any(axis=0)).tolist())

    def unit(self, column: int) -> str:
        """From the name's brackets, or from a row of units below it."""
        below = self.row + 1
        if below < len(self.grid.top) and not (self.top.dated | self.top.numeric)[below].any():
            return name_and_unit(self.names[column])[1] or self.grid.top[below][column].strip("()[] ")
        return name_and_unit(self.names[column])[1]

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
        rows = np.flatnonzero((self.top.dated | self.top.numeric).any(axis=1))
        return np.asarray(rows[rows > self.row], dtype=np.int64)
