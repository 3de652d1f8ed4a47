"""Polls an SQL historian for its recent rows."""

import asyncio
from collections import Counter
from datetime import datetime, timedelta
from functools import partial

from sqlalchemy.exc import DBAPIError

from ...models.errors import SiteKeyError
from ...models.site.fields import time_zone
from ...models.site.sources import SqlSource
from ..connections.live_values import RefusedError, number_of, quality_of, time_of
from .blocking import BATCH, in_thread
from .database import open_database
from .historian import Historian, Row
from .source import Inlet

# A connection, the newest time and the rows may each take `timeout`.
_WAITS = 3


class SqlReader:
    """Each poll looks back, since historians write late and out of order. A row is delivered once."""

    def __init__(self, table: SqlSource, inlet: Inlet):
        self._table, self._inlet = table, inlet
        self._engine = open_database(table, inlet.key)
        try:
            self._zone = time_zone(table.timezone or inlet.site.timezone)
        except ValueError as error:
            raise SiteKeyError((*inlet.key, "timezone"), str(error)) from None
        self._tags_of: dict[str, list[str]] = {}
        for name, tag in inlet.tags.items():
            self._tags_of.setdefault(tag.name or name, []).append(name)
        self._historian = Historian(table, list(self._tags_of), self._zone)
        self._look_back = timedelta(seconds=table.look_back_s or inlet.site.max_age_s)
        self._polled: datetime | None = None
        self._seen: Counter[int] = Counter()

    async def run(self) -> None:
        while True:
            now = self._inlet.now()
            since = min(self._polled or now, now) - self._look_back
            async with asyncio.timeout(_WAITS * self._table.timeout_s):
                rows, self._seen = await in_thread(partial(self._new_rows, since, now))
            self._polled = now
            for number, row in enumerate(rows, start=1):
                self._deliver(row, now)
                if number % BATCH == 0:
                    await asyncio.sleep(0)
            self._inlet.health.up()
            await self._inlet.pause(self._table.poll_s)

    def _new_rows(self, since: datetime, now: datetime) -> tuple[list[Row], Counter[int]]:
        try:
            with self._engine.connect() as connection:
                rows = self._historian.rows_since(connection, since, now)
        except DBAPIError as error:
            # The driver's first line, without the statement and its parameters.
            cause = str(error.orig).partition("\n")[0]
            raise ConnectionError(f"{self._table.url}: {cause}") from None
        seen: Counter[int] = Counter()
        new = []
        for row in rows:
            # Counted, because the hour that a clock change repeats can bring the same row twice.
            seen[mark := hash(repr(row))] += 1
            if seen[mark] > self._seen[mark]:
                new.append(row)
        return new, seen

    def _deliver(self, row: Row, now: datetime) -> None:
        try:
            time = time_of(row.time, self._zone, now)
            codes = self._table.good_quality if self._table.quality_column else ()
            quality = quality_of(row.quality, codes)
        except RefusedError as refusal:
            self._inlet.health.refuse(refusal.reason, f"{row.name}: {refusal}")
            return
        for tag in self._tags_of.get(row.name, ()):
            self._inlet.put(tag, number_of(row.value), time, quality)
