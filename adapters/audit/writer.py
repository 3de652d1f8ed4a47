"""Appends to the audit log. The data directory's lock ensures that there is one writer."""

import json
import sqlite3
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from .chain import GENESIS, Entry, Head, Row, sha256, stamp
from .database import open_to_write, unwritable
from .log import HEAD, AuditLog, saved_hash, saved_text

# Removal is in short transactions, so that no setpoint waits long behind it.
_MOST_REMOVED = 5_000


class Transaction:
    def __init__(self, database: sqlite3.Connection, head: Head, time: datetime) -> None:
        self._database, self.head, self._time = database, head, time

    @property
    def next_number(self) -> int:
        return self.head.number + 1

    def append(
        self, kind: str, subject: str, body: Mapping[str, Any], parts: Mapping[str, str] | None = None
    ) -> Entry:
        hashes = {name: self._store(text) for name, text in (parts or {}).items()}
        subject = subject.encode(errors="replace").decode()
        row = Row(
            self.next_number, stamp(self._time), kind, subject, _json(body), _json(hashes), self.head.hash, ""
        )
        row = row._replace(hash=row.computed_hash)
        self._database.execute("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
        self.head = Head(row.number, row.hash)
        return Entry.of(row)

    def save(self, name: str, text: str) -> None:
        self._database.execute("REPLACE INTO kept VALUES (?, ?, ?)", (name, text, saved_hash(name, text)))

    def discard(self, name: str) -> None:
        self._database.execute("DELETE FROM kept WHERE name = ?", (name,))

    def remove_before(self, cutoff: datetime, spared: Sequence[range] = ()) -> None:
        """Removes the oldest records, up to the first whose number is `spared`, and appends one that says
        where the chain now starts."""
        last = None
        oldest = "SELECT number, hash, time FROM records ORDER BY number LIMIT ?"
        for number, digest, time in self._database.execute(oldest, (_MOST_REMOVED,)).fetchall():
            if time >= stamp(cutoff) or any(number in span for span in spared):
                break
            last = Head(number, digest)
        if last:
            self.append("retention", "", {"through": last.number, "hash": last.hash, "before": stamp(cutoff)})
            self._database.execute("DELETE FROM records WHERE number <= ?", (last.number,))
            self._database.execute(
                "DELETE FROM parts WHERE hash NOT IN (SELECT value FROM records, json_each(records.parts))"
            )

    def _store(self, text: str) -> str:
        content = text.encode(errors="surrogatepass")
        digest = sha256(content)
        if not self._database.execute("SELECT 1 FROM parts WHERE hash = ?", (digest,)).fetchone():
            self._database.execute("INSERT INTO parts VALUES (?, ?)", (digest, zlib.compress(content)))
        return digest


class AuditWriter(AuditLog):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._database, self._lock = open_to_write(path), threading.Lock()
        self._file = path.stat().st_ino
        self._head = self.noted_head() or GENESIS

    def close(self) -> None:
        with self._lock:
            self._database.close()

    @contextmanager
    def transaction(self, time: datetime) -> Iterator[Transaction]:
        """All of it is on the disk when the block ends, or none of it is and `AuditError` is raised."""
        with self._lock:
            try:
                # SQLite would go on writing to a file that no longer has a name.
                if not self.path.exists() or self.path.stat().st_ino != self._file:
                    raise unwritable("it was moved, replaced or deleted; restart pumphouse", self.path)
                self._database.execute("BEGIN IMMEDIATE")
                transaction = Transaction(self._database, self._furthest_head(), time)
                yield transaction
                transaction.save(HEAD, str(transaction.head))
                self._database.execute("COMMIT")
            except (sqlite3.Error, OSError) as error:
                raise unwritable(error, self.path) from None
            finally:
                with suppress(sqlite3.Error):
                    self._database.rollback()
            self._note(transaction.head)

    def oldest_time(self) -> datetime | None:
        return next((entry.time for entry in self.entries()), None)

    def _furthest_head(self) -> Head:
        """Going on from here leaves a removed tail visible for good, and never reuses a number."""
        last = self._database.execute(
            "SELECT number, hash FROM records ORDER BY number DESC LIMIT 1"
        ).fetchall()
        saved = Head.parse(saved_text(self._database, HEAD) or "") or GENESIS
        return max([self._head, saved, *map(Head._make, last)], key=lambda head: head.number)

    def _note(self, head: Head) -> None:
        if head == self._head:
            return
        self._head, draft = head, self.head_path.with_suffix(".new")
        # The note may lag behind the log, so failing to write it loses nothing.
        with suppress(OSError):
            draft.write_text(f"{head}\n")
            draft.replace(self.head_path)


def _json(value: Mapping[str, Any]) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)
