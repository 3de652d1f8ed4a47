"""A file's cells as they stand, before anything is made of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ...models.errors import InputError
from ...models.numerics.arrays import Ints
from ...models.wording import listed
from .cells import Cells
from .rules import AmbiguousFileError

TOP_ROWS = 200


@dataclass(frozen=True, eq=False)
class Grid:
    path: Path
    columns: Sequence[Cells]
    # The line of the file, or row of the sheet, that each row stands on.
    lines: Ints
    separator: str | None = None
    # How many cells each line of a text file has.
    widths: Ints | None = None
    sheet: str | None = None

    @cached_property
    def top(self) -> list[list[str]]:
        """The first rows, among which the header is looked for."""
        return [list(row) for row in zip(*(column.texts(TOP_ROWS) for column in self.columns), strict=True)]

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self.columns]

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(*self._placed(message, row))

    def ambiguity(self, message: str, row: int | None = None) -> InputError:
        return AmbiguousFileError(*self._placed(message, row))

    def _placed(self, message: str, row: int | None) -> tuple[str, str, int | None]:
        file = f'{self.path}, sheet "{self.sheet}"' if self.sheet else str(self.path)
        return message, file, None if row is None else int(self.lines[row])


def quoted(text: str) -> str:
    """A cell as a message shows it: short, and on one line."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:60])
    return f'"{shown}{"…" if len(text) > 60 else ""}"'


def quoted_list(names: Sequence[str]) -> str:
    return listed(quoted(name) for name in names if name)
