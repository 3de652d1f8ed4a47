"""Reads the audit log. Safe from any thread or process, while the daemon writes."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from ...models.errors import InputError
from .chain import Entry, Head, Row, sha256, stamp
from .database import AuditError, DamagedLogError, reading
from .plans import PlanRecord

# The name under which the newest record's number and hash are saved.
HEAD = "head"
_MEND = "`pumphouse audit verify` shows the extent."
_OUTSIDE_SPANS = """NOT EXISTS (SELECT 1 FROM json_each(?)
    WHERE number >= json_extract(value, '$[0]') AND number < json_extract(value, '$[1]'))"""


class AuditLog:
    def __init__(self, path: Path) -> None:
        self.path = path
        # Outside the database, so that it shows when an older copy is put in the database's place.
        self.head_path = path.with_name(f"{path.name}.head")

    def check_readable(self) -> None:
        with reading(self.path):
            pass

    def entries(
        self,
        kinds: Sequence[str] = (),
        since: datetime | None = None,
        until: datetime | None = None,
        last: int | None = None,
        *,
        subject: str | None = None,
        before: int | None = None,
        without: Sequence[range] = (),
    ) -> Iterator[Entry]:
        """Oldest first. `last` gives only the newest so many. `before` and `without` are record numbers."""
        spans = json.dumps([(span.start, span.stop) for span in without])
        tests: dict[str, Sequence[object]] = {
            f"kind IN ({','.join('?' * len(kinds))})": kinds,
            "time >= ?": [stamp(since)] if since else [],
            "time < ?": [stamp(until)] if until else [],
            "subject = ?": [] if subject is None else [subject],
            "number < ?": [] if before is None else [before],
            _OUTSIDE_SPANS: [spans] if without else [],
        }
        where = " AND ".join(test for test, values in tests.items() if values) or "1"
        values = [value for values in tests.values() for value in values]
        query = f"SELECT * FROM records WHERE {where}"
        if last is not None:
            query, values = f"SELECT * FROM ({query} ORDER BY number DESC LIMIT ?)", [*values, last]
        with reading(self.path) as database:
            for row in database.execute(f"{query} ORDER BY number", values):
                try:
                    yield Entry.of(Row(*row))
                except (ValueError, TypeError):
                    raise DamagedLogError(f"record {row[0]} is damaged. {_MEND}", self.path) from None

    def plan_entry(self, plan_id: str) -> Entry:
        """By the plan's id, or by as much of its start as tells it from the others."""
        # The `+` makes SQLite use the index on subjects, and not the one on kinds.
        query = "SELECT DISTINCT subject FROM records WHERE subject >= ? AND subject < ? AND +kind = 'plan'"
        with reading(self.path) as database:
            start = plan_id.encode(errors="replace").decode()
            ids = [found for (found,) in database.execute(f"{query} LIMIT 2", (start, f"{start}\U0010ffff"))]
        if plan_id not in ids and len(ids) != 1:
            problem = "several plans' ids begin" if ids else "no plan has the id"
            raise InputError(f'{problem} "{start}". `pumphouse audit list` shows the ids.', self.path)
        return next(self.entries(["plan"], subject=ids[0]))

    def plan(self, plan_id: str) -> PlanRecord:
        entry = self.plan_entry(plan_id)
        try:
            return PlanRecord.of(entry.body, self.parts(entry))
        except (ValueError, KeyError, TypeError):
            raise DamagedLogError(f"record {entry.number} is damaged. {_MEND}", self.path) from None

    def parts(self, entry: Entry, names: Sequence[str] = ()) -> dict[str, str]:
        with reading(self.path) as database:
            texts = {name: part_text(database, entry.parts[name]) for name in names or entry.parts}
        if lost := [name for name, text in texts.items() if text is None]:
            raise DamagedLogError(f"record {entry.number}'s {lost[0]} is edited or gone. {_MEND}", self.path)
        return {name: text or "" for name, text in texts.items()}

    def saved(self, name: str) -> str | None:
        """State that is replaced rather than appended, and that retention leaves alone."""
        with reading(self.path) as database:
            return saved_text(database, name)

    def last_site_saved(self, document: str) -> str | None:
        """The site that most recently saved this document. Replacing a row gives it the highest rowid."""
        prefix = state_name(document, "")
        with reading(self.path) as database:
            names = [str(name) for (name,) in database.execute("SELECT name FROM kept ORDER BY rowid DESC")]
        return next((name.removeprefix(prefix) for name in names if name.startswith(prefix)), None)

    def noted_head(self) -> Head | None:
        with suppress(OSError):
            return Head.parse(self.head_path.read_text(errors="replace"))
        return None

    def backup(self, target: Path) -> None:
        """A consistent copy in one file, which appears whole or not at all."""
        if target.exists():
            raise InputError("already exists, and a backup replaces nothing. Name a new file.", target)
        with reading(self.path) as database:
            try:
                with TemporaryDirectory(dir=target.parent, prefix=".backup-") as folder:
                    with closing(sqlite3.connect(Path(folder) / "copy")) as copy:
                        database.backup(copy)
                        copy.execute("PRAGMA journal_mode = DELETE")
                    (Path(folder) / "copy").replace(target)
            except (OSError, sqlite3.OperationalError) as error:
                cause = os.strerror(error.errno or 0) if isinstance(error, OSError) else error
                raise AuditError(
                    f"cannot be written ({cause}). Check the folder and its space.", target
                ) from None


def part_text(database: sqlite3.Connection, digest: str) -> str | None:
    """None if it is missing, or is not the text that has this hash."""
    for (packed,) in database.execute("SELECT content FROM parts WHERE hash = ?", (digest,)).fetchall():
        with suppress(zlib.error, TypeError):
            unpacker = zlib.decompressobj()
            content = unpacker.decompress(packed)
            if sha256(content) == digest and unpacker.eof and not unpacker.unused_data:
                return content.decode(errors="surrogatepass")
    return None


def state_name(document: str, site: str) -> str:
    """State is saved by site, since site files that stand in one folder share a data directory by default."""
    return f"{document}/{site}"


def saved_text(database: sqlite3.Connection, name: str) -> str | None:
    row = database.execute("SELECT content FROM kept WHERE name = ?", (name,)).fetchone()
    return str(row[0]) if row else None


def saved_hash(name: str, text: str) -> str:
    return sha256(f"{name}\n{text}".encode())
