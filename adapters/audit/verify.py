"""Checks that the log is as it was written."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from .chain import GENESIS, Head, Row
from .database import DamagedLogError, reading
from .log import HEAD, AuditLog, part_text, saved_hash, saved_text

_MOST_PROBLEMS = 100


@dataclass
class Findings:
    records: int = 0
    head: Head = GENESIS
    problems: list[str] = field(default_factory=list)


def verify(log: AuditLog, anchor: Head | None = None) -> Findings:
    """`anchor` is a head from an earlier check, which was kept somewhere else."""
    findings = Findings()
    # Read first: the daemon notes a head only once the log holds it.
    noted = log.noted_head()
    if noted and not log.path.exists():
        return Findings(problems=[f"The log is gone, though it had reached record {noted.number}."])
    try:
        with reading(log.path) as database:
            for problem in _problems(database, findings, [head for head in (noted, anchor) if head]):
                if problem not in findings.problems and len(findings.problems) < _MOST_PROBLEMS:
                    findings.problems.append(problem)
    except DamagedLogError as error:
        findings.problems.append(str(error))
    return findings


def _problems(database: sqlite3.Connection, findings: Findings, anchors: list[Head]) -> Iterator[str]:
    (soundness,) = database.execute("PRAGMA integrity_check(1)").fetchone()
    if soundness != "ok":
        yield f"The file is damaged: {soundness}."
    findings.head = _start(database)
    saved = Head.parse(saved_text(database, HEAD) or "")
    anchors = [*anchors, saved] if saved else anchors
    sound_parts: set[str] = set()
    for row in map(Row._make, database.execute("SELECT * FROM records ORDER BY number")):
        yield from _link_problems(findings.head, row)
        if row.hash != row.computed_hash:
            yield f"Record {row.number} was edited or moved."
        else:
            yield from _part_problems(database, row, sound_parts)
        if any(anchor.number == row.number and anchor.hash != row.hash for anchor in anchors):
            yield f"Record {row.number} is not the one that was written: the log was rewritten up to there."
        findings.records += 1
        findings.head = Head(row.number, row.hash)
    if (reached := max((anchor.number for anchor in anchors), default=0)) > findings.head.number:
        yield f"{_span(findings.head.number + 1, reached)} removed from the end."
    if findings.records and not saved:
        yield "The note of the log's last record was edited or removed."
    for name, text, digest in database.execute("SELECT * FROM kept"):
        if digest != saved_hash(name, text):
            yield f'The saved state "{name}" was edited.'


def _start(database: sqlite3.Connection) -> Head:
    """What the oldest record must follow: the last one that retention removed."""
    query = "SELECT body FROM records WHERE kind = 'retention' ORDER BY number DESC LIMIT 1"
    for (text,) in database.execute(query).fetchall():
        # A record that cannot be read fails its own hash.
        with suppress(ValueError, KeyError, TypeError):
            body = json.loads(text)
            return Head(int(body["through"]), body["hash"])
    return GENESIS


def _link_problems(before: Head, row: Row) -> Iterator[str]:
    if row.number > before.number + 1:
        yield f"{_span(before.number + 1, row.number - 1)} removed."
    elif (row.number - 1, row.previous) != before:
        yield f"Record {row.number} does not follow record {before.number}: one was replaced or reordered."


def _part_problems(database: sqlite3.Connection, row: Row, sound: set[str]) -> Iterator[str]:
    parts = json.loads(row.parts)
    for name, digest in parts.items():
        if digest not in sound and part_text(database, digest) is None:
            yield f"Record {row.number}'s {name} was edited or removed."
        else:
            sound.add(digest)
    # Records share parts with their neighbours, so only the latest are worth remembering.
    if parts:
        sound.intersection_update(parts.values())


def _span(first: int, last: int) -> str:
    return f"Record {first} was" if first == last else f"Records {first} to {last} were"
