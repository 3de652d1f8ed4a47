"""Finds what is wrong with a model, and on which line. Each new one is tried in another process first, so
that no file can take this one down in native code."""

import hashlib
import re
import subprocess
import sys
import tempfile
from bisect import bisect_left
from pathlib import Path

from ...models.errors import InputError
from . import trial
from .library import library_path
from .model_file import LONGEST_ID, LONGEST_LINE, ModelFile

_TIMEOUT_S = 300
# Only the report's first error is wanted.
_REPORT_BYTES = 100_000
# The digests of the models that have passed.
_sound: set[bytes] = set()
_DUPLICATE_ID, _BAD_ID = 215, 252
# By EPANET's error code.
_MENDS = {
    201: "Compare the line with the EPANET manual.",
    202: "Write a number that is possible here, with a decimal point.",
    203: "Add the node, or mend its ID.",
    204: "Add the link, or mend its ID.",
    205: "Add it to [PATTERNS], or mend its ID.",
    206: "Add it to [CURVES], or mend its ID.",
    _DUPLICATE_ID: "Rename or remove one of the two.",
    219: "Put a short pipe between them.",
    220: "Put a short pipe between them.",
    224: "Add the source of its water.",
    225: "Its initial level must lie between its lowest and highest, and its volume curve must cover both.",
    226: "Write HEAD and a curve's ID, or POWER and a figure.",
    227: "Its head must fall as its flow rises.",
    230: "List its points in rising order.",
    234: "Join it with a pipe, or remove it.",
    _BAD_ID: f"An ID has at most {LONGEST_ID} bytes, and no spaces, quotes or semicolons.",
    299: "Mend the heading, or remove the section.",
}
# These are found after reading, and end with the ID of an element in one of these sections.
_SECTIONS = {225: ("TANK",), 226: ("PUMP",), 227: ("PUMP",), 230: ("CURV",), 234: ("JUNC", "RESE", "TANK")}


def require_sound(model: ModelFile) -> None:
    if (digest := hashlib.sha256(model.content).digest()) in _sound:
        return
    status, report = _try(model.content)
    if status == trial.REFUSED:
        raise _first_fault(model, report.decode(model.encoding, errors="replace"))
    if status:
        raise InputError("EPANET crashes on this line. Mend or remove it.", model.path, _fatal_line(model))
    _sound.add(digest)


def _try(content: bytes) -> tuple[int, bytes]:
    with tempfile.TemporaryDirectory(prefix="pumphouse-") as folder:
        source, report = Path(folder, "model.inp"), Path(folder, "report.txt")
        source.write_bytes(content)
        command = [sys.executable, "-I", "-S", trial.__file__, str(library_path())]
        try:
            status = subprocess.run(command, cwd=folder, capture_output=True, timeout=_TIMEOUT_S).returncode
        except subprocess.TimeoutExpired:
            raise InputError(f"EPANET had not read and solved the model after {_TIMEOUT_S} s.") from None
        if not report.exists():
            return status, b""
        with report.open("rb") as file:
            return status, file.read(_REPORT_BYTES)


def _fatal_line(model: ModelFile) -> int:
    lines = model.content.split(b"\n")
    return bisect_left(
        range(len(lines)), True, key=lambda n: _try(b"\n".join(lines[:n]))[0] not in (0, trial.REFUSED)
    )


def _first_fault(model: ModelFile, report: str) -> InputError:
    match = re.search(r"Error (\d+): (.*?):?\s*\n(.*)", report)
    if next(model.entries("JUNC", "RESE", "TANK"), None) is None:
        return InputError("has no nodes, so it is not an EPANET model. Name an .inp file.", model.path)
    if not match:
        # EPANET gives up on these two sections' IDs before it has begun its report.
        long = (
            e.line
            for e in model.entries("CURV", "PATT")
            if len(e.words[0].encode(model.encoding)) > LONGEST_ID
        )
        mend = _MENDS[_BAD_ID] if (line := next(long, None)) else "Open it in EPANET to see why."
        return InputError(f"EPANET cannot read the model. {mend}", model.path, line)
    code, cause, quoted = int(match[1]), " ".join(match[2].split()), match[3]
    if code in _SECTIONS:
        line = model.line_of(cause.split()[-1], *_SECTIONS[code])
    else:
        line = _line_quoted(model, quoted, cause, second=code == _DUPLICATE_ID)
    cause = re.sub(r"(\S{40})\S+", r"\1…", cause.replace("following line of ", ""))
    mend = _mend_of_line(model, line) or _MENDS.get(code, "Mend it in the model.")
    return InputError(f"{cause} (EPANET error {code}). {mend}", model.path, line)


def _line_quoted(model: ModelFile, quoted: str, cause: str, *, second: bool) -> int | None:
    """The report quotes a line without its number; of a line that is too long it quotes a piece."""
    quoted, lines = quoted.strip(), model.text.split("\n")
    if not quoted or quoted.startswith("Error"):
        return None
    found = [n for n, line in enumerate(lines, 1) if line.split() == quoted.split()]
    if section := re.search(r"in \[(\w{4})\w*\] section", cause):
        inside = {entry.line for entry in model.entries(section[1])}
        found = [n for n in found if n in inside] or found
    found = found or [n for n, line in enumerate(lines, 1) if quoted[:200] in line]
    return found[1] if second and len(found) > 1 else next(iter(found), None)


def _mend_of_line(model: ModelFile, line: int | None) -> str | None:
    if line is None:
        return None
    text = model.text.split("\n")[line - 1]
    if len(text.encode(model.encoding)) > LONGEST_LINE:
        return f"The line is longer than the {LONGEST_LINE} bytes that EPANET reads. Split it."
    if "\u00a0" in text.partition(";")[0]:
        return "The line has a no-break space. Type a plain one."
    if re.search(r'"\S* \S*"', text.partition(";")[0]):
        return _MENDS[_BAD_ID]
    words = next((entry.words for entry in model.entries("PUMP") if entry.line == line), [])
    if len(words) > 3 and re.fullmatch(r"[\d.]+", words[3]):
        mend = (
            f"Write POWER {words[3]}"
            if len(words) == 4
            else "Move its points to [CURVES] and write HEAD and the curve's ID"
        )
        return f"The pump is written as for EPANET 1, which 2.3 does not read. {mend} after its nodes."
    return None
