"""The one query that is put to a historian. Names are quoted and every value is a bound parameter."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, FromClause, Text, cast, column, func, select, table, text

from ...models.site.sources import SqlSource
from ..connections.live_values import RefusedError, number_of, time_of

MAX_ROWS = 500_000
# Databases limit the parameters of one statement, and the columns of one result.
_NAMES_AT_ONCE = 900
_STRAY_TIMES = 10


class Row(NamedTuple):
    """As the database gave it."""

    name: str
    time: object
    value: object
    quality: object


class Historian:
    def __init__(self, form: SqlSource, names: Sequence[str], zone: tzinfo):
        self._form, self._names, self._zone = form, names, zone
        values = [form.tag_column, form.value_column] if form.layout == "tall" else names
        self._source = _from_clause(form, [form.time_column, *values, *filter(None, [form.quality_column])])
        # Always named with their table, or SQLite would take a misspelt one for a string.
        self._columns = self._source.c
        self._time = self._columns[form.time_column]

    def rows_since(self, connection: Connection, since: datetime, now: datetime) -> list[Row]:
        """Oldest first. Where there are too many, the newest `MAX_ROWS`."""
        newest = self._newest_time(connection, now)
        if newest is None:
            return []
        recent = self._not_before(since, newest, now, connection.dialect.name == "sqlite")
        batches = [self._names[at : at + _NAMES_AT_ONCE] for at in range(0, len(self._names), _NAMES_AT_ONCE)]
        fetch = self._tall if self._form.layout == "tall" else self._wide
        return [row for names in batches for row in fetch(connection, names, recent)[::-1]]

    def _newest_time(self, connection: Connection, now: datetime) -> object:
        """As it is stored. Passes over stray text, such as an imported header, and stamps like year 9999."""
        newest: object = None
        for _ in range(_STRAY_TIMES):
            before: list[ColumnElement[bool]] = [] if newest is None else [self._time < newest]
            if (found := connection.scalar(select(func.max(self._time)).where(*before))) is None:
                break
            newest = found
            with suppress(RefusedError):
                time_of(newest, self._zone, now)
                break
        return newest

    def _tall(
        self, connection: Connection, names: Sequence[str], recent: list[ColumnElement[bool]]
    ) -> list[Row]:
        tag = self._columns[self._form.tag_column]
        # Some historians number their tags.
        name = cast(tag, Text) if all(name.isdecimal() for name in names) else tag
        query = select(name, self._time, self._columns[self._form.value_column], *self._quality())
        found = self._newest(connection, query.where(name.in_(names), *recent), self._share(names))
        return [Row(str(name), time, value, mark[0] if mark else None) for name, time, value, *mark in found]

    def _wide(
        self, connection: Connection, names: Sequence[str], recent: list[ColumnElement[bool]]
    ) -> list[Row]:
        query = select(self._time, *(self._columns[name] for name in names), *self._quality()).where(*recent)
        return [
            Row(name, time, value, values[-1] if self._form.quality_column else None)
            for time, *values in self._newest(connection, query, self._share(names) // len(names))
            for name, value in zip(names, values, strict=False)
            if value is not None
        ]

    def _share(self, names: Sequence[str]) -> int:
        return MAX_ROWS * len(names) // len(self._names)

    def _quality(self) -> list[ColumnElement[Any]]:
        return [self._columns[self._form.quality_column]] if self._form.quality_column else []

    def _newest(self, connection: Connection, query: Any, most: int) -> Sequence[Any]:
        return connection.execute(query.order_by(self._time.desc()).limit(most)).all()

    def _not_before(
        self, since: datetime, newest: object, now: datetime, is_sqlite: bool
    ) -> list[ColumnElement[bool]]:
        """The bound takes the form of what is stored, so that the database compares like with like."""
        stored = time_of(newest, self._zone, now)
        if (count := number_of(newest)) > 0:
            bound = int(since.timestamp()) * round(count / stored.timestamp())
            return [self._time >= (str(bound) if isinstance(newest, str) else bound)]
        example: Any = datetime.fromisoformat(newest.strip()) if isinstance(newest, str) else newest
        if example.tzinfo is None:
            # When the clocks go back, later rows carry earlier times.
            offset = min(moment.astimezone(self._zone).utcoffset() or timedelta() for moment in (since, now))
            since = (since + offset).replace(tzinfo=None)
        if not isinstance(newest, str):
            return [self._time >= since]
        # Text sorts rightly only by its date, whatever its offset. That much can use an index.
        by_date = self._time >= (since - timedelta(days=1)).date().isoformat()
        exactly = func.julianday(self._time) >= func.julianday(since.isoformat())
        return [by_date, exactly] if is_sqlite else [by_date]


def _from_clause(form: SqlSource, names: Sequence[str]) -> FromClause:
    columns: list[Any] = [column(name) for name in dict.fromkeys(names)]
    if form.query:
        # Escaped, so that nothing in it is taken for a parameter.
        query = re.sub(r"(?<![:\w\\]):(?=\w)", r"\\:", form.query.strip().rstrip(";"))
        return text(f"{query}\n").columns(*columns).subquery("history")
    schema, _, name = (form.table or "").rpartition(".")
    return table(name, *columns, schema=schema or None)
