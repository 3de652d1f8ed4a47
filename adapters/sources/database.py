"""Opens a historian's database so that it cannot be written to."""

import math
import sqlite3
import time
from typing import Any

from sqlalchemy import URL, Engine, NullPool, create_engine, make_url
from sqlalchemy.exc import ArgumentError

from ...models.errors import SiteKeyError
from ...models.site.sources import SqlSource
from ..config.secrets import Key, reveal
from ..runtime.extras import require

_FORMS = '"sqlite:///history.db" or "postgresql://user@host/database"'
_INSTRUCTIONS_BETWEEN_LOOKS = 100_000


def open_database(table: SqlSource, key: Key) -> Engine:
    """Connects to nothing yet. Each poll makes its own connection, so none is left to go stale."""
    try:
        url = make_url(table.url)
        if table.password:
            url = url.set(password=reveal(table.password, (*key, "password")))
        if url.drivername.partition("+")[0] == "sqlite":
            return _sqlite(url, table)
        if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
            return _postgresql(url, table)
        return create_engine(url, poolclass=NullPool)
    except (ArgumentError, ValueError):
        raise SiteKeyError(
            (*key, "url"), f'"{table.url}" is not a database. Write it like {_FORMS}.'
        ) from None
    except ImportError as error:
        raise SiteKeyError(
            (*key, "url"), f"its driver, {error.name}, is not installed. Install it."
        ) from None


def _sqlite(url: URL, table: SqlSource) -> Engine:
    if not url.database:
        raise ValueError
    uri = f"{(table.folder / url.database).absolute().as_uri()}?mode=ro"

    def connect() -> Any:
        connection = sqlite3.connect(uri, uri=True, timeout=table.timeout_s)
        # SQLite has no limit of its own on a statement's time, and a reader holds up the writer.
        until_s = time.monotonic() + 2 * table.timeout_s
        connection.set_progress_handler(lambda: time.monotonic() > until_s, _INSTRUCTIONS_BETWEEN_LOOKS)
        return connection

    return create_engine("sqlite://", creator=connect, poolclass=NullPool)


def _postgresql(url: URL, table: SqlSource) -> Engine:
    require("psycopg", "sql", "A PostgreSQL historian")
    timeout_s = math.ceil(table.timeout_s)
    options = f"{url.query.get('options', '')} -c statement_timeout={timeout_s}s"
    return create_engine(
        url.set(drivername="postgresql+psycopg"),
        poolclass=NullPool,
        connect_args={"connect_timeout": timeout_s, "options": options, "application_name": "pumphouse"},
        execution_options={"postgresql_readonly": True},
    )
