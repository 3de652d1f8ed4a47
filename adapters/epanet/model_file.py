"""An EPANET input file's text."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ...models.errors import InputError
from ...models.units import HOUR_S
from ..text.text_file import OTHER_SCRIPTS, read_text

# EPANET counts both in bytes.
LONGEST_ID, LONGEST_LINE = 31, 1023
_WORD = re.compile(r'"[^"]*"|[^\s"]\S*')
_END = re.compile(r"^[ \t]*\[END\]", re.I | re.M)
_NAMES_A_FILE = re.compile(r"^[ \t]*(HYDR\w*[ \t]+(USE|SAVE)[ \t]+\S+|FILE[ \t]+\S+)", re.I | re.M)


def words_in(line: str) -> list[re.Match[str]]:
    """Up to any comment. Text in quotation marks is one word, and keeps its marks."""
    return list(_WORD.finditer(line.partition(";")[0]))


def _bare_words(line: str) -> list[str]:
    quoted = [word[0].strip('"') for word in words_in(line)] if '"' in line else []
    return quoted or line.partition(";")[0].split()


def clock_text(seconds: int) -> str:
    return f"{seconds // HOUR_S}:{seconds // 60 % 60:02}:{seconds % 60:02}"


class Entry(NamedTuple):
    line: int
    # The first four letters of the section's name, in capitals.
    section: str
    # Without their quotation marks.
    words: list[str]


@dataclass(frozen=True)
class ModelFile:
    # For messages only; the text is what is opened.
    path: Path
    text: str
    # In SI units EPANET 2.3 solves a constant-power pump at 1.34 times its rating. True undoes that.
    rated_power: bool = True

    def entries(self, *sections: str) -> Iterator[Entry]:
        """The lines that hold data, in these sections or in all."""
        section = ""
        for number, line in enumerate(self.text.split("\n"), 1):
            if line.lstrip().startswith("["):
                section = line.lstrip()[1:5].upper()
                if section == "END]":
                    return
            elif (not sections or section in sections) and (words := _bare_words(line)):
                yield Entry(number, section, words)

    @property
    def digest(self) -> str:
        """Of its data, whatever its spacing and comments. Saved corrections are tied to it."""
        lines = self.text.split("\n")
        data = (lines[entry.line - 1].partition(";")[0] for entry in self.entries())
        return hashlib.sha256(" ".join(" ".join(data).split()).encode()).hexdigest()[:16]

    @property
    def end(self) -> int:
        """Where in the text further sections can be added: before any [END]."""
        return found.start() if (found := _END.search(self.text)) else len(self.text)

    def line_of(self, name: str, *sections: str) -> int | None:
        return next((entry.line for entry in self.entries(*sections) if entry.words[0] == name), None)

    def option(self, prefix: str) -> str | None:
        """The value of the one-word option that begins so, in capitals."""
        given = [e.words for e in self.entries("OPTI") if e.words[0].upper().startswith(prefix)]
        return next((words[1].upper() for words in reversed(given) if len(words) > 1), None)

    @property
    def flow_units(self) -> str:
        units = self.option("UNIT") or "GPM"
        return "LPS" if units == "SI" else units

    @property
    def is_metric(self) -> bool:
        return not self.flow_units.startswith(("CFS", "GPM", "MGD", "IMGD", "AFD"))

    @cached_property
    def encoding(self) -> str:
        """UTF-8, unless that would take an ID or a line past the bytes that it fitted in as saved."""
        lines = [] if self.text.isascii() else [line for line in self.text.split("\n") if not line.isascii()]
        words = (word for line in lines for word in line.partition(";")[0].split() if not word.isascii())
        if any(len(word) <= LONGEST_ID < len(word.encode()) for word in words) or any(
            len(line) <= LONGEST_LINE < len(line.encode()) for line in lines
        ):
            for page in ("cp1252", *OTHER_SCRIPTS, "latin-1"):
                if self.text.encode(page, errors="ignore").decode(page) == self.text:
                    return page
        return "utf-8"

    @cached_property
    def content(self) -> bytes:
        """What EPANET is given: the same lines, less those that would have it read or write other files."""
        text = self.text
        if _NAMES_A_FILE.search(text):
            lines = text.split("\n")
            for entry in self.entries("OPTI", "REPO"):
                lines[entry.line - 1] = _NAMES_A_FILE.sub(";", lines[entry.line - 1])
            text = "\n".join(lines)
        return text.encode(self.encoding)


def read_model(path: Path) -> ModelFile:
    if path.suffix.lower() == ".net":
        raise InputError("is EPANET's binary format. In EPANET, use File > Export > Network.", path)
    return ModelFile(path, read_text(path))
