"""Reads a user's TOML file into a record, and points at the line of any fault in it."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ValidationError

from ...models.errors import InputError, SiteKeyError
from ..text.text_file import MEGABYTE, decode_text, is_in_other_script, is_unicode, read_bytes
from .record_faults import first_fault
from .toml_slips import mend_for, with_plain_spaces

MOST_BYTES = 16 * MEGABYTE
RecordType = TypeVar("RecordType", bound=BaseModel)


@dataclass(frozen=True)
class TomlFile:
    path: Path
    text: str

    @classmethod
    def open(cls, path: Path) -> Self:
        raw = read_bytes(path, MOST_BYTES)
        # A few names are too little to tell one code page from another.
        if not is_unicode(raw) and is_in_other_script(re.sub(rb"#.*", b"", raw)):
            raise InputError(
                "has names in a code page that cannot be told for certain. Save it as UTF-8.", path
            )
        return cls(path, with_plain_spaces(decode_text(raw, path)))

    def table(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except RecursionError:
            raise InputError("has lists or tables nested too deeply. Flatten them.", self.path) from None
        except ValueError as error:
            raise self._syntax_fault(str(error)) from None

    def read(self, record: type[RecordType]) -> RecordType:
        """Paths in the record are taken from the file's folder."""
        table = self.table()
        with self.locating_faults():
            try:
                return record.model_validate(table, context={"folder": self.path.parent}, by_name=False)
            except ValidationError as error:
                raise first_fault(record, error) from None

    @contextmanager
    def locating_faults(self) -> Iterator[None]:
        try:
            yield
        except SiteKeyError as error:
            raise self.located(error) from None

    def located(self, fault: SiteKeyError) -> InputError:
        return InputError(fault.message, self.path, self._line_of(fault.key))

    def _line_of(self, key: tuple[str | int, ...]) -> int | None:
        """Where the deepest part of the key stands, after the parts before it."""
        text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|#.*""", r"\1", self.text)
        found, name = None, ""
        for part in key:
            if isinstance(part, int):
                # The nth of a list of tables, written either as [[name]] or as { ... }.
                begin = text.rfind("\n", 0, found or 0) + 1
                headed = text[begin:].lstrip().startswith("[[")
                opening = rf"\[\[[^\n]*{name}" if headed else rf"(?:{name}\s*=\s*\[|}}\s*,)\s*{{"
                items = list(re.compile(opening).finditer(text, begin))
                found = items[part].end() - 1 if part < len(items) else found
            else:
                name = re.escape(part)
                pattern = re.compile(rf"""(?:^|[\[{{,.])[ \t]*["']?({name})["']?[ \t]*[=.\]]""", re.MULTILINE)
                found = match.start(1) if (match := pattern.search(text, found or 0)) else found
        return None if found is None else text.count("\n", 0, found) + 1

    def _syntax_fault(self, complaint: str) -> InputError:
        lines = self.text.rstrip().split("\n")
        if re.search(r"^\s*\[JUNCTIONS\]", self.text, re.MULTILINE | re.IGNORECASE):
            return InputError(
                f'is an EPANET model. Make its site file with: pumphouse init "{self.path}" > site.toml',
                self.path,
            )
        place = re.search(r"at line (\d+)", complaint)
        number = min(int(place[1]), len(lines)) if place else len(lines)
        line, complaint = lines[number - 1], re.sub(r" \(at .*", "", complaint)
        if re.match("Cannot (declare|overwrite)|Duplicate", complaint):
            problem = f"{line.strip()[:80]} repeats a key or table given above. Keep one, or merge the two."
        elif complaint.startswith("Unclosed array"):
            problem = "a comma or a closing ] is missing, here or on the line above. Add it."
        else:
            problem = f"not valid TOML ({complaint[:80].lower()}). Mend this line: {line.strip()[:80]!r}"
        return InputError(mend_for(line) or problem, self.path, number)
