"""Reads a workbook's sheets in a process of its own, under a cap on memory.

The native reader aborts its whole process when a damaged file asks for more memory than there is.
This file is that process too, and so imports nothing of ours.
"""

import pickle
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from io import BytesIO

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_LONGEST_S = 300

# Every sheet's name, and the rows of those that were asked for.
Sheets = tuple[list[str], dict[str, Sequence[Sequence[object]]]]


def read_sheets(raw: bytes, wanted: str | None, most_bytes: int) -> Sheets:
    """The sheet of that name, or else every visible one. A workbook that cannot be read raises ValueError."""
    request = pickle.dumps((raw, wanted, most_bytes))
    try:
        # -P keeps this folder's `numbers.py` from hiding the standard library's.
        done = subprocess.run(
            [sys.executable, "-P", __file__],
            input=request,
            capture_output=True,
            timeout=_LONGEST_S,
            check=True,
        )
    except subprocess.SubprocessError as error:
        raise ValueError("unreadable workbook") from error
    sheets: Sheets = pickle.loads(done.stdout)
    return sheets


def _cap_memory(most_bytes: int) -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        # It fails where a lower cap is in force, and on systems that have no such cap.
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))


def _read(raw: bytes, wanted: str | None) -> Sheets:
    book = CalamineWorkbook.from_filelike(BytesIO(raw))
    if wanted is None:
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
    else:
        key = wanted.strip().casefold()
        names = [name for name in book.sheet_names if name.strip().casefold() == key][:1]
    return book.sheet_names, {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}


def _serve() -> None:
    raw, wanted, most_bytes = pickle.load(sys.stdin.buffer)
    _cap_memory(most_bytes)
    pickle.dump(_read(raw, wanted), sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
