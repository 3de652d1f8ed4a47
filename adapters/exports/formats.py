"""Tells a file's format by its content, since names lie."""

from collections.abc import Iterable
from pathlib import Path

from ...models.errors import InputError
from ..text.text_file import MEGABYTE, OTHER_SCRIPTS, decode_text, read_bytes
from .grid import Grid
from .limits import MOST_FILE_BYTES
from .parquet_grid import parquet_grid
from .rules import Rules
from .text_grid import text_grid
from .xlsx_grid import xlsx_grids

_CODE_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257", "cp850", "cp852", "mac_roman", *OTHER_SCRIPTS)


def read_grids(path: Path, rules: Rules, expected: Iterable[str] = ()) -> list[Grid]:
    """One for each sheet that holds anything. Names that are `expected` in it can show its code page."""
    raw = read_bytes(path, MOST_FILE_BYTES)
    if raw.startswith(b"PK\x03\x04"):
        grids = xlsx_grids(path, raw, rules)
    elif raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or not raw[4:5].isalnum()):
        grids = [parquet_grid(path, raw)]
    elif raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or password-protected Excel file. Save it as plain .xlsx or CSV.", path)
    else:
        text = decode_text(raw, path, rules.form.encoding or _code_page(raw, expected))
        grids = [text_grid(path, text, rules.form.separator)]
    if filled := [grid for grid in grids if any(column.filled().any() for column in grid.columns)]:
        return filled
    raise InputError("is empty. Export it again.", path)


def _code_page(raw: bytes, expected: Iterable[str]) -> str | None:
    """The one in which most of the names are there to be found."""
    names, head = [name for name in expected if not name.isascii()][:20], raw[:MEGABYTE]

    def found(page: str) -> int:
        spellings = ((name, name.encode(page, errors="replace")) for name in names)
        return sum(spelt in head and spelt.decode(page) == name for name, spelt in spellings)

    return best if found(best := max(_CODE_PAGES, key=found)) else None
