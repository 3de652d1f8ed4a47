"""The most that one export may hold. Each is checked before the memory for it is taken."""

from pathlib import Path

from ...models.errors import InputError
from ..text.text_file import MEGABYTE

MOST_FILE_BYTES = 256 * MEGABYTE
MOST_UNPACKED_BYTES = 512 * MEGABYTE
MOST_CELLS = 40_000_000
MOST_SHEET_CELLS = 10_000_000
MOST_COLUMNS = 25_000


def check_extent(path: Path, rows: int, columns: int, most_cells: int = MOST_CELLS) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"has more than the limit of {MOST_COLUMNS:,} columns. Export fewer tags.", path)
    check_cells(path, rows * columns, most_cells)


def check_cells(path: Path, cells: int, most_cells: int = MOST_CELLS) -> None:
    if cells > most_cells:
        raise InputError(
            f"has more than the limit of {most_cells:,} cells. Split it into several files.", path
        )


def check_unpacked(path: Path, size_bytes: int) -> None:
    if size_bytes > MOST_UNPACKED_BYTES:
        limit = f"{MOST_UNPACKED_BYTES // MEGABYTE} MB"
        raise InputError(f"unpacks to more than the limit of {limit}. Split it into several files.", path)
