"""The one way hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
# Numba has no public option for this, and counting references makes the annealer some 50% slower.
_BARE = {"_nrt": False}
# Without this the annealer takes a fifth longer to build. The public `register_jitable` is no quicker.
_PART = {**_BARE, "no_cpython_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile on first call, keep the result on disk, and let other threads run meanwhile."""
    return _compile(function)


def compiled_bare(function: Function) -> Function:
    """For a function that makes no arrays. Without reference counting, passing many of them is free."""
    return _compile(function, **_BARE)


def compiled_part(function: Function) -> Function:
    """For a bare function that only compiled code calls. With no way in from Python, it builds sooner."""
    return cast(Function, numba.njit(**_OPTIONS, **_PART)(function))


def compiled_inline(function: Function) -> Function:
    """For a part called at every move with many arrays. Inlining spares passing them, and builds slower."""
    return cast(Function, numba.njit(**_OPTIONS, **_PART, forceinline=True)(function))


def _compile(function: Function, **options: object) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # no writable cache folder, as on a read-only system
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))
