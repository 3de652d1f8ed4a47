"""The one error that users are shown without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike

from .wording import listed


class InputError(Exception):
    """Bad input. The message names the place and the mend; commands print it and exit 2."""

    def __init__(self, message: str, file: str | PathLike[str] | None = None, line: int | None = None):
        super().__init__(message, file, line)
        self.message, self.file, self.line = message, file, line

    def __str__(self) -> str:
        if self.file is None:
            return self.message
        return f"{self.file}{f', line {self.line}' if self.line else ''}: {self.message}"


class SiteKeyError(InputError):
    """A fault at one key of the site. Whoever read the site file adds its name and the line."""

    def __init__(self, key: tuple[str | int, ...], problem: str):
        super().__init__(f"{dotted(key)}: {problem}" if key else problem)
        self.key = key
        self.args = (key, problem)


def dotted(key: Iterable[str | int]) -> str:
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


def suggestion(typed: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists the first few."""
    names = {name.casefold(): name for name in known}
    if near := get_close_matches(typed.strip().casefold(), names, n=1):
        return f'Did you mean "{names[near[0]]}"?'
    if not names:
        return "There are none: remove it."
    return f"Use one of: {listed(names.values(), 12)}."
