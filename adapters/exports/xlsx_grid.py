"""The cells of each sheet of an Excel workbook."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from io import BytesIO
from pathlib import Path

import numpy as np

from ...models.errors import InputError, suggestion
from ..text.text_file import MEGABYTE
from .cells import Cells
from .grid import Grid, quoted
from .limits import MOST_SHEET_CELLS, check_extent, check_unpacked
from .rules import Rules
from .xlsx_process import read_sheets

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)
# The reading process's cap on memory. A lower one could refuse a sound workbook.
_LEAST_BYTES, _BYTES_PER_CELL, _COPIES = 256 * MEGABYTE, 300, 8
# The place of a cell that holds something: empty ones that only carry a style cost nothing.
_FILLED_CELL = re.compile(rb"""\br=["']([A-Za-z]{1,9})(\d{1,12})["'](?:[^<>]*[^/<>])?>""")
_SHARED_CELL = re.compile(rb"""t=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d{1,9})""")


def xlsx_grids(path: Path, raw: bytes, rules: Rules) -> list[Grid]:
    try:
        with zipfile.ZipFile(BytesIO(raw)) as archive:
            most_bytes = _memory_to_allow(path, archive)
        names, sheets = read_sheets(raw, rules.form.sheet, most_bytes)
    except _DAMAGE:
        raise InputError("is not a whole Excel workbook. Copy it again, or save it as CSV.", path) from None
    if (wanted := rules.form.sheet) is not None and not sheets:
        raise InputError(f"has no sheet {quoted(wanted)}. {suggestion(wanted, names)}", path)
    return [
        Grid(
            path,
            [_cells(column) for column in zip(*rows, strict=True)],
            np.arange(1, len(rows) + 1),
            sheet=name if len(names) > 1 else None,
        )
        for name, rows in sheets.items()
    ]


def _cells(values: Sequence[object]) -> Cells:
    stored = np.array([type(value) in (int, float) for value in values])
    return Cells.of([_text(value) for value in values], stored)


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime):
        # Excel's times are fractions of a day, and a filled-down series drifts off the second.
        whole = (value + timedelta(milliseconds=2)).replace(microsecond=0) if value.year < 9999 else value
        return str(whole if abs(whole - value) <= timedelta(milliseconds=2) else value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
    return str(value)


def _memory_to_allow(path: Path, archive: zipfile.ZipFile) -> int:
    """Several times what a sound workbook like this takes, unless it is past the limits.

    A sheet is read as a full rectangle with a copy of each text, which a small file can make huge.
    """
    names = archive.namelist()
    if not any(name.lower().endswith("workbook.xml") for name in names):
        raise InputError("is a zip file, not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV.", path)
    unpacked_bytes = sum(part.file_size for part in archive.infolist())
    check_unpacked(path, unpacked_bytes)
    shared = [name for name in names if name.lower().endswith("sharedstrings.xml")]
    lengths = [len(text) for name in shared for text in re.split(rb"</(?:\w+:)?si>", archive.read(name))]
    cells = text_bytes = 0
    for name in names:
        rows = columns = 0
        for block in _blocks(archive, name) if "worksheets/" in name.lower() else ():
            if places := _FILLED_CELL.findall(block):
                rows = max(rows, *map(int, {row for _, row in places}))
                columns = max(columns, *map(_column_number, {letters for letters, _ in places}))
            elif b"v>" in block or b"is>" in block:
                # Cells need not say where they are.
                unplaced = block.split(b"<row")
                rows, columns = rows + len(unplaced), max(columns, *(row.count(b"<c") for row in unplaced))
            text_bytes += sum(lengths[n] for n in map(int, _SHARED_CELL.findall(block)) if n < len(lengths))
            check_extent(path, rows + cells // max(columns, 1), columns, MOST_SHEET_CELLS)
            check_unpacked(path, text_bytes)
        cells += rows * columns
    return _LEAST_BYTES + _BYTES_PER_CELL * cells + _COPIES * (unpacked_bytes + text_bytes)


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """The part in pieces that each end with a whole row."""
    with archive.open(name) as part:
        rest = b""
        while block := part.read(2**22):
            end = b"row>" if b"row>" in block else b">"
            whole, _, rest = (rest + block).rpartition(end)
            yield whole
        yield rest


def _column_number(letters: bytes) -> int:
    return sum(26**place * (letter - ord("A") + 1) for place, letter in enumerate(letters.upper()[::-1]))
