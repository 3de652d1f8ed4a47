"""The SQLite file: its schema, its version and how it is opened."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ...models.errors import InputError

FILE_NAME = "audit.sqlite"
SCHEMA_VERSION = 1
APPLICATION_ID = int.from_bytes(b"PUMP")
_BUSY_S = 2.0
# The size to which the write-ahead log is cut back, after a long read has let it grow.
_JOURNAL_BYTES = 8 * 2**20
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE records (
    number INTEGER PRIMARY KEY, time TEXT NOT NULL, kind TEXT NOT NULL, subject TEXT NOT NULL,
    body TEXT NOT NULL, parts TEXT NOT NULL, previous TEXT NOT NULL, hash TEXT NOT NULL
);
CREATE INDEX records_by_kind ON records (kind);
CREATE INDEX records_by_subject ON records (subject);
CREATE TABLE parts (hash TEXT PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE kept (name TEXT PRIMARY KEY, content TEXT NOT NULL, hash TEXT NOT NULL);
CREATE TRIGGER records_stay_unchanged BEFORE UPDATE ON records
BEGIN SELECT raise(ABORT, 'the audit log is append-only'); END;
CREATE TRIGGER parts_stay_unchanged BEFORE UPDATE ON parts
BEGIN SELECT raise(ABORT, 'the audit log is append-only'); END;
CREATE TRIGGER records_leave_by_retention BEFORE DELETE ON records
WHEN old.number > coalesce(
    (SELECT json_extract(body, '$.through') FROM records
     WHERE kind = 'retention' ORDER BY number DESC LIMIT 1), 0)
BEGIN SELECT raise(ABORT, 'the audit log is append-only'); END;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


class AuditError(InputError):
    """The log cannot be read or written."""


class DamagedLogError(AuditError):
    """The file is there, but what it holds is not what was written."""


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view, which neither waits for the daemon nor holds it up."""
    try:
        with closing(_open_to_read(path)) as database:
            database.execute("BEGIN")
            if not _has_schema(database, path):
                raise DamagedLogError("holds no audit log. Run `pumphouse run`, or restore a backup.", path)
            yield database
    except sqlite3.Error as error:
        raise _unreadable(error, path) from None


def open_to_write(path: Path) -> sqlite3.Connection:
    try:
        is_new = True
        if path.exists():
            with closing(_open_to_read(path)) as database:
                is_new = not _has_schema(database, path)
    except sqlite3.Error as error:
        raise _unreadable(error, path) from None
    try:
        database = sqlite3.connect(path, _BUSY_S, isolation_level=None, check_same_thread=False)
        database.execute("PRAGMA journal_mode = WAL")
        # A commit must outlast a power cut, since what it records is published next.
        database.execute("PRAGMA synchronous = FULL")
        database.execute(f"PRAGMA journal_size_limit = {_JOURNAL_BYTES}")
        if is_new:
            database.executescript(_SCHEMA)
    except sqlite3.Error as error:
        raise unwritable(error, path) from None
    return database


def unwritable(cause: object, path: Path) -> AuditError:
    return AuditError(f"cannot be written ({cause}). Check the disk's free space and permissions.", path)


def _unreadable(error: sqlite3.Error, path: Path) -> AuditError:
    if getattr(error, "sqlite_errorname", "").startswith(
        ("SQLITE_CANTOPEN", "SQLITE_BUSY", "SQLITE_READONLY")
    ):
        return AuditError(
            f"cannot be opened ({error}). Check its permissions, and who else has it open.", path
        )
    return DamagedLogError(f"is damaged ({error}). Set it aside and restore a backup.", path)


def _open_to_read(path: Path) -> sqlite3.Connection:
    if not path.is_file():
        raise AuditError("there is no audit log here yet. `pumphouse run` starts one.", path)
    if Path(f"{path}-wal").exists():
        access = "mode=ro"
    else:
        # A read-only connection would leave SQLite's side files behind, or fail where it cannot make them.
        access = "mode=rw" if os.access(path.parent, os.W_OK) else "immutable=1"
    database = sqlite3.connect(
        f"{path.absolute().as_uri()}?{access}", _BUSY_S, isolation_level=None, uri=True
    )
    database.text_factory = lambda raw: raw.decode(errors="replace")
    database.execute("PRAGMA query_only = ON")
    return database


def _has_schema(database: sqlite3.Connection, path: Path) -> bool:
    """False for an empty file. Anything but that or a log that this release knows is refused."""
    version, application, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if version > SCHEMA_VERSION:
        raise AuditError(
            f"has schema {version}, from a newer release; this one reads up to {SCHEMA_VERSION}. "
            "Upgrade pumphouse. The file has not been changed.",
            path,
        )
    if tables and (application != APPLICATION_ID or version < 1):
        raise AuditError("is not a pumphouse audit log. Move it, or change service.data_dir.", path)
    return bool(tables)
