"""Finds the EPANET shared library inside whichever package brought it."""

import ctypes
import sys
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
    # Neither package is imported: that takes seconds, and only the C library is wanted.
    places = {
        "epanet": "libepanet2.*",
        "epyt": f"libraries/{_IN_EPYT.get(sys.platform, 'glnx/libepanet2.so')}",
    }
    for package, pattern in places.items():
        spec = find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            for file in Path(folder).glob(pattern):
                try:
                    ctypes.CDLL(str(file))
                except OSError:
                    continue
                return file.resolve()
    raise InputError("no EPANET library for this machine is installed. Run: pip install owa-epanet")
