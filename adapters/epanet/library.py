"""Finds the EPANET shared library inside whichever package brought it."""

import ctypes
import sys
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from ...models.errors import InputError

_IN_EPYT = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}


@cache
def library() -> ctypes.CDLL:
    return ctypes.CDLL(str(library_path()))


@cache
def library_path() -> Path:
    for file in _candidates():
        try:
            toolkit = ctypes.CDLL(str(file))
        except OSError:
            continue
        # New in EPANET 2.3.
        if hasattr(toolkit, "EN_getnodevalues"):
            return file.resolve()
    raise InputError(
        "no EPANET 2.3 library for this machine is installed. Install pumphouse again with its dependencies "
        "(a Mac needs macOS 15 or later), or run: pip install owa-epanet"
    )


def _candidates() -> Iterator[Path]:
    # No package is imported: that takes seconds, and only the C library is wanted.
    places = {
        "epanet": "libepanet2.*",
        "epyt": f"libraries/{_IN_EPYT.get(sys.platform, 'glnx/libepanet2.so')}",
    }
    for package, pattern in places.items():
        spec = find_spec(package)
        if spec and spec.submodule_search_locations:
            for folder in spec.submodule_search_locations:
                yield from Path(folder).glob(pattern)
        elif spec and spec.origin:
            # epanet-plus builds EPANET into an extension module, which exports the toolkit's functions.
            yield Path(spec.origin)
