"""The queries that are put to a historian. Names are quoted and every value is a bound parameter."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    FromClause,
    Text,
    and_,
    cast,
    column,
    func,
    select,
    table,
    text,
)

from ...models.site.sources import SqlSource
from ..connections.live_values import RefusedError, number_of, time_of

MAX_ROWS = 500_000
# Databases limit the parameters of one statement, and the columns of one result.
_NAMES_AT_ONCE = 900
# How many stored times are searched for one that can be read.
_TIMES_SAMPLED = 1000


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
        # One time, as it is stored.
        self._example: object = None

    def rows_since(self, connection: Connection, since: datetime, now: datetime) -> list[Row]:
        """Oldest first. Where there are too many, the newest `MAX_ROWS`."""
        if (recent := self._at_or_after(connection, since, now)) is None:
            return []
        batches = [self._names[at : at + _NAMES_AT_ONCE] for at in range(0, len(self._names), _NAMES_AT_ONCE)]
        return [
            row
            for names in batches
            for row in self._fetch(connection, names, recent, MAX_ROWS * len(names) // len(self._names))[::-1]
        ]

    def last_before(self, connection: Connection, name: str, since: datetime, now: datetime) -> list[Row]:
        """The one query that is not bounded by time: this tag's last row, if it has any."""
        if (recent := self._at_or_after(connection, since, now)) is None:
            return []
        filled = [self._columns[name].is_not(None)] if self._form.layout == "wide" else []
        return self._fetch(connection, [name], and_(~recent, *filled), 1)

    def newest_time(self, connection: Connection, since: datetime, until: datetime) -> object:
        """Of any tag, as it is stored. None if there is no row in this period."""
        recent, later = (self._at_or_after(connection, moment, until) for moment in (since, until))
        if recent is None or later is None:
            return None
        # Some times can be compared only by their date.
        early = [] if isinstance(self._example, str) and connection.dialect.name != "sqlite" else [~later]
        return connection.scalar(select(func.max(self._time)).where(recent, *early))

    def _at_or_after(
        self, connection: Connection, since: datetime, now: datetime
    ) -> ColumnElement[bool] | None:
        """None while there is no row to show how times are stored. Any row will do: to find the newest,
        a database may have to work out the whole of a join."""
        if self._example is None:
            some = select(self._time).where(self._time.is_not(None)).limit(_TIMES_SAMPLED)
            for stored in connection.scalars(some).all():
                # Passes over stray text, such as an imported header, and stamps like year 9999.
                with suppress(RefusedError):
                    time_of(stored, self._zone, now)
                    self._example = stored
        if self._example is None:
            return None
        return and_(*self._not_before(since, self._example, now, connection.dialect.name == "sqlite"))

    def _fetch(
        self, connection: Connection, names: Sequence[str], when: ColumnElement[bool], most: int
    ) -> list[Row]:
        """Newest first."""
        return (self._tall if self._form.layout == "tall" else self._wide)(connection, names, when, most)

    def _tall(
        self, connection: Connection, names: Sequence[str], when: ColumnElement[bool], most: int
    ) -> list[Row]:
        tag = self._columns[self._form.tag_column]
        # Some historians number their tags.
        name = cast(tag, Text) if all(name.isdecimal() for name in names) else tag
        query = select(name, self._time, self._columns[self._form.value_column], *self._quality())
        found = self._newest(connection, query.where(name.in_(names), when), most)
        return [Row(str(name), time, value, mark[0] if mark else None) for name, time, value, *mark in found]

    def _wide(
        self, connection: Connection, names: Sequence[str], when: ColumnElement[bool], most: int
    ) -> list[Row]:
        query = select(self._time, *(self._columns[name] for name in names), *self._quality()).where(when)
        return [
            Row(name, time, value, values[-1] if self._form.quality_column else None)
            for time, *values in self._newest(connection, query, most // len(names))
            for name, value in zip(names, values, strict=False)
            if value is not None
        ]

    def _quality(self) -> list[ColumnElement[Any]]:
        return [self._columns[self._form.quality_column]] if self._form.quality_column else []

    def _newest(self, connection: Connection, query: Any, most: int) -> Sequence[Any]:
        return connection.execute(query.order_by(self._time.desc()).limit(most)).all()

    def _not_before(
        self, since: datetime, example: object, now: datetime, is_sqlite: bool
    ) -> list[ColumnElement[bool]]:
        """The bound takes the form of what is stored, so that the database compares like with like."""
        stored = time_of(example, self._zone, now)
        if (count := number_of(example)) > 0:
            bound = int(since.timestamp()) * round(count / stored.timestamp())
            return [self._time >= (str(bound) if isinstance(example, str) else bound)]
        moment: Any = datetime.fromisoformat(example.strip()) if isinstance(example, str) else example
        if moment.tzinfo is None:
            # When the clocks go back, later rows carry earlier times.
            offset = min(end.astimezone(self._zone).utcoffset() or timedelta() for end in (since, now))
            since = (since + offset).replace(tzinfo=None)
        if not isinstance(example, str):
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
