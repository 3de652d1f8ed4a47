"""A site file's text, and the site in it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...models.errors import InputError, SiteKeyError
from ...models.site import Site
from .deployment import Replacement, in_force, replaced
from .toml_file import TomlFile


@dataclass(frozen=True)
class SiteFile(TomlFile):
    # These are kept apart from the text, which the audit log stores and plans are made again from.
    replacements: tuple[Replacement, ...] = ()

    def parse(self) -> Site:
        return self.read(Site)

    def table(self) -> dict[str, Any]:
        return replaced(super().table(), self.replacements)

    def located(self, fault: SiteKeyError) -> InputError:
        for key, _, given_by in self.replacements:
            if fault.key[: len(key)] == key:
                return InputError(f"{given_by}, in place of {fault.message}")
        error = super().located(fault)
        if within := [each.given_by for each in self.replacements if fault.key == each.key[:1]]:
            note = f"Part of that table is given by {' and '.join(within)}."
            return InputError(f"{error.message} {note}", error.file, error.line)
        return error


def read_site_file(path: Path, replacements: tuple[Replacement, ...] | None = None) -> SiteFile:
    return SiteFile(path, TomlFile.open(path).text, in_force() if replacements is None else replacements)
