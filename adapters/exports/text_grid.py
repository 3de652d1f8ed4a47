"""The cells of a CSV file, whatever its separator."""

import csv
import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...models.errors import InputError
from .cells import Cells
from .grid import TOP_ROWS, Grid
from .limits import MOST_COLUMNS, check_cells, check_extent
from .stamp_text import is_dated
from .stamps import serial_times

# Where two fit as well, the earlier wins: a comma may be a decimal mark, and a tab is never part of a cell.
_SEPARATORS = "\t;|,"
# How much is held as Python's own strings at one time. More is a little faster, and takes more memory.
_CHARACTERS_AT_ONCE, _CELLS_AT_ONCE = 2**20, 2**16
_FIGURE = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?|\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}[-+\d:./ a-z]*", re.I)
# Excel's own first line, such as `sep=;`.
_SEPARATOR_LINE = re.compile(r'\s*"?sep=(.)"?[^\w\n]*\n', re.I)


def text_grid(path: Path, text: str, separator: str | None) -> Grid:
    said = _SEPARATOR_LINE.match(text)
    separator = separator or (said[1] if said else _separator_of(text[:_CHARACTERS_AT_ONCE]))
    if separator != " ":
        check_cells(path, text.count(separator) + text.count("\n"))
    blocks, lines, rows, pending = [], array("q"), [], 0
    for line, row in _rows(path, text, separator):
        lines.append(line)
        rows.append(row)
        if (pending := pending + len(row)) > _CELLS_AT_ONCE:
            blocks.append(pa.array(rows, pa.list_(pa.string())))
            rows, pending = [], 0
            check_cells(path, len(blocks) * _CELLS_AT_ONCE)
    whole = pa.concat_arrays([*blocks, pa.array(rows, pa.list_(pa.string()))])
    offsets = whole.offsets.to_numpy().astype(np.int64)
    widths = np.diff(offsets)
    check_extent(path, len(widths), int(widths.max(initial=0)))
    columns = [
        Cells.of(whole.values.take(pa.array(offsets[:-1] + place, mask=widths <= place)))
        for place in range(widths.max(initial=0))
    ]
    # A last line that is short and unfinished may have lost part of a number.
    if not text.endswith("\n") and len(widths) > 1 and widths[-1] < widths[-2]:
        last = Cells.of([column[len(widths) - 1] for column in columns])
        if is_dated(last).any() or serial_times(last).valid[0]:
            raise InputError("the file stops in the middle of this line. Copy it again.", path, lines[-1])
    return Grid(path, columns, np.asarray(lines, dtype=np.int64), separator, widths)


def _rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(path, text, separator), delimiter=separator, skipinitialspace=True)
    unclosed = "a quotation mark opens here and is not closed. Close it, or remove it."
    line = 0
    try:
        for row in reader:
            runs_on = reader.line_num > line + 1 and separator != " "
            if runs_on and any(separator in cell.partition("\n")[2] for cell in row):
                raise InputError(unclosed, path, line + 1)
            if row:
                yield line + 1, row
            line = reader.line_num
    except csv.Error:
        too_long = (
            f"a cell is longer than the limit of {csv.field_size_limit():,} characters. Mend this line."
        )
        raise InputError(unclosed if reader.line_num > line + 1 else too_long, path, line + 1) from None


def _lines(path: Path, text: str, separator: str) -> Iterator[str]:
    begin = 0
    while begin < len(text):
        end = text.find("\n", begin + _CHARACTERS_AT_ONCE) + 1 or len(text)
        for line in text[begin:end].removesuffix("\n").split("\n"):
            if len(line) > MOST_COLUMNS and separator != " ":
                check_extent(path, 1, line.count(separator) + 1)
            yield line + "\n"
        begin = end


def _separator_of(head: str) -> str:
    """The one that leaves the most cells which are a number or a time and nothing else."""
    lines = [line[:1024] for line in islice(filter(str.strip, head.split("\n")), TOP_ROWS)]
    figures = {separator: _figures(lines, separator) for separator in _SEPARATORS if separator in head}
    best = max(figures, key=figures.__getitem__, default=",")
    return " " if not figures.get(best) and _figures(lines, " ") else best


def _figures(lines: list[str], separator: str) -> int:
    count = 0
    with suppress(csv.Error):
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            count += sum(bool(_FIGURE.fullmatch(cell.strip())) for cell in row) if len(row) > 1 else 0
    return count
