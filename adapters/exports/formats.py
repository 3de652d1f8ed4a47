"""Tells a file's format by its content, since names lie."""

from pathlib import Path

from ...models.errors import InputError
from ..text_file import decode_text, read_bytes
from .grid import Grid
from .limits import MOST_FILE_BYTES
from .parquet_grid import parquet_grid
from .rules import Rules
from .text_grid import text_grid
from .xlsx_grid import xlsx_grids


def read_grids(path: Path, rules: Rules) -> list[Grid]:
    """One for each sheet that holds anything."""
    raw = read_bytes(path, MOST_FILE_BYTES)
    if raw.startswith(b"PK\x03\x04"):
        grids = xlsx_grids(path, raw, rules)
    elif raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or not raw[4:5].isalnum()):
        grids = [parquet_grid(path, raw)]
    elif raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or password-protected Excel file. Save it as plain .xlsx or CSV.", path)
    else:
        grids = [text_grid(path, decode_text(raw, path, rules.form.encoding), rules.form.separator)]
    if filled := [grid for grid in grids if any(column.filled().any() for column in grid.columns)]:
        return filled
    raise InputError("is empty. Export it again.", path)
