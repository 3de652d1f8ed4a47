"""Temporary files that EPANET can open.

EPANET opens files with C's `fopen`. On Windows that reads a name in the system's code page, while Python
encodes names as UTF-8, so the temporary folder of a user called José would not be found.
"""

import ctypes
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...models.errors import InputError

# EPANET's MAXFNAME. It cuts a longer name short.
_LONGEST_NAME = 259
# On Windows these name folders that any user may write in, and that have no user's name in their paths.
_COMMON_FOLDERS = ("PUBLIC", "PROGRAMDATA")


@contextmanager
def scratch_file(name: str) -> Iterator[tuple[Path, bytes]]:
    """A path in a new private folder, and the same path as EPANET must be given it."""
    for parent in filter(None, [tempfile.gettempdir(), *map(os.environ.get, _COMMON_FOLDERS)]):
        try:
            # Windows cannot remove a file that EPANET left open when it failed.
            folder = tempfile.TemporaryDirectory(prefix="pumphouse-", dir=parent, ignore_cleanup_errors=True)
        except OSError:
            continue
        with folder:
            path = Path(folder.name, name)
            if narrow := _narrow(path) or _narrow(_short(path.parent) / name):
                yield path, narrow
                return
    raise InputError(
        "EPANET cannot use this temporary folder. Set TMPDIR to one that can be written, "
        "with a short path of plain letters.",
        tempfile.gettempdir(),
    )


def _narrow(path: Path) -> bytes | None:
    try:
        encoded = _in_code_page(path)
    except UnicodeEncodeError:
        return None
    return encoded if len(encoded) <= _LONGEST_NAME else None


def _in_code_page(path: Path) -> bytes:
    return str(path).encode("mbcs") if sys.platform == "win32" else os.fsencode(path)


def _short(folder: Path) -> Path:
    """Its 8.3 name, on a Windows volume that keeps those."""
    if sys.platform == "win32":
        name = ctypes.create_unicode_buffer(_LONGEST_NAME + 1)
        if 0 < ctypes.windll.kernel32.GetShortPathNameW(str(folder), name, len(name)) < len(name):
            return Path(name.value)
    return folder
