"""Reads a site file, and points at the line of any fault in it."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from ..models.errors import InputError, SiteKeyError, suggestion
from ..models.site import Site
from .text_file import read_text


@dataclass(frozen=True)
class SiteFile:
    path: Path
    text: str

    def parse(self) -> Site:
        try:
            table = tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"not valid TOML: {error}. Mend that line.", self.path) from None
        with self.locating_faults():
            try:
                return Site.model_validate(table, context={"folder": self.path.parent}, by_name=False)
            except ValidationError as error:
                raise _first_fault(error) from None

    @contextmanager
    def locating_faults(self) -> Iterator[None]:
        try:
            yield
        except SiteKeyError as error:
            raise InputError(error.message, self.path, self._line_of(error.key)) from None

    def _line_of(self, key: tuple[str | int, ...]) -> int | None:
        """Where the deepest part of the key stands, after the parts before it."""
        lines, found = [line.partition("#")[0] for line in self.text.splitlines()], None
        for part in key:
            pattern = re.compile(rf"""(^|[\[{{,.])\s*["']?{re.escape(str(part))}["']?\s*[=.\]]""")
            found = next((n for n in range(found or 0, len(lines)) if pattern.search(lines[n])), found)
        return None if found is None else found + 1


def read_site_file(path: Path) -> SiteFile:
    return SiteFile(path, read_text(path))


def _first_fault(error: ValidationError) -> SiteKeyError:
    # A misspelt key also shows as a missing one, and the misspelling is the more use.
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key = fault["loc"]
    if fault["type"] == "extra_forbidden":
        return SiteKeyError(key, f"unknown key. {suggestion(str(key[-1]), _keys_at(key[:-1]))}")
    if fault["type"] == "missing":
        return SiteKeyError(key, "is missing. Add it.")
    if fault["type"] == "value_error":
        return SiteKeyError(key, fault["msg"].removeprefix("Value error, "))
    return SiteKeyError(key, f"{fault['msg'].replace('Input', 'it', 1)}, not {fault['input']!r}.")


def _keys_at(place: tuple[str | int, ...]) -> list[str]:
    table: type[BaseModel] = Site
    parts = iter(place)
    for part in parts:
        fields = {field.alias or name: field for name, field in table.model_fields.items()}
        if part in fields and (inner := _table_in(fields[str(part)].annotation)):
            table = inner
            if getattr(fields[str(part)].annotation, "__origin__", None) is dict:
                next(parts, None)
    return [field.alias or name for name, field in table.model_fields.items()]


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
