"""Polls an SQL historian for its recent rows."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import TypeVar

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from ...models.errors import SiteKeyError
from ...models.site.fields import time_zone
from ...models.site.sources import SqlSource
from ..connections.live_values import RefusedError, number_of, quality_of, time_of
from .blocking import BATCH, in_thread
from .database import open_database
from .historian import Historian, Row
from .source import Collector

# A connection, an example of a time and the rows may each take `timeout`.
_TIMEOUTS_PER_QUERY = 3
# How often a search for a tag's last value may fail before the database is spared it.
_LAST_VALUE_TRIES = 3
Answer = TypeVar("Answer")


class SqlReader:
    """Each poll looks back, since historians write late and out of order. A row is delivered once."""

    def __init__(self, table: SqlSource, collector: Collector):
        self._table, self._collector = table, collector
        self._engine = open_database(table, collector.key)
        try:
            self._zone = time_zone(table.timezone or collector.site.timezone)
        except ValueError as error:
            raise SiteKeyError((*collector.key, "timezone"), str(error)) from None
        self._tags_of: dict[str, list[str]] = {}
        for name, tag in collector.tags.items():
            self._tags_of.setdefault(tag.name or name, []).append(name)
        self._historian = Historian(table, list(self._tags_of), self._zone)
        self._look_back = timedelta(seconds=table.look_back_s or collector.site.max_age_s)
        self._polled: datetime | None = None
        self._seen: Counter[int] = Counter()
        # The names that have had no row, those that report on change first, and the tries left for each.
        in_order = sorted(self._tags_of, key=lambda name: collector.on_change.isdisjoint(self._tags_of[name]))
        self._without_value = dict.fromkeys(in_order, _LAST_VALUE_TRIES)

    async def run(self) -> None:
        while True:
            now = self._collector.now()
            since = min(self._polled or now, now) - self._look_back
            rows, self._seen = await self._ask(partial(self._new_rows, since, now))
            self._polled = now
            for number, row in enumerate(rows, start=1):
                self._deliver(row, now)
                if number % BATCH == 0:
                    await asyncio.sleep(0)
            if not rows and self._collector.on_change:
                await self._see_if_recording(since, now)
            await self._fetch_last_values(since, now)
            self._collector.health.up()
            await self._collector.pause(self._table.poll_s)

    async def _see_if_recording(self, since: datetime, now: datetime) -> None:
        """A database that answers may have lost its collector, so only a new row shows it alive."""
        until = now + timedelta(seconds=self._collector.site.checks.clock_tolerance_s)
        newest = await self._ask(partial(self._historian.newest_time, since=since, until=until))
        with suppress(RefusedError):
            self._collector.confirm(time_of(newest, self._zone, now))

    async def _fetch_last_values(self, since: datetime, now: datetime) -> None:
        """Asks once for the last row of each tag that has no recent one, a few in each poll."""
        until_s = time.monotonic() + self._table.timeout_s
        while self._without_value and time.monotonic() < until_s:
            name = next(iter(self._without_value))
            try:
                rows = await self._ask(partial(self._historian.last_before, name=name, since=since, now=now))
            except (ConnectionError, TimeoutError) as error:
                self._collector.health.refuse("no_answer", f"{name}: its last value was not fetched: {error}")
                # It goes to the back, so that a slow search for one does not hold up the rest.
                if tries := self._without_value.pop(name) - 1:
                    self._without_value[name] = tries
                return
            del self._without_value[name]
            for row in rows:
                self._deliver(row, now)

    async def _ask(self, query: Callable[[Connection], Answer]) -> Answer:
        def connected() -> Answer:
            try:
                with self._engine.connect() as connection:
                    return query(connection)
            except DBAPIError as error:
                # The driver's first line, without the statement and its parameters.
                cause = str(error.orig).partition("\n")[0]
                raise ConnectionError(f"{self._table.url}: {cause}") from None

        async with asyncio.timeout(_TIMEOUTS_PER_QUERY * self._table.timeout_s):
            return await in_thread(connected)

    def _new_rows(
        self, since: datetime, now: datetime, connection: Connection
    ) -> tuple[list[Row], Counter[int]]:
        rows = self._historian.rows_since(connection, since, now)
        seen: Counter[int] = Counter()
        new = []
        for row in rows:
            # Counted, because the hour that a clock change repeats can bring the same row twice.
            seen[mark := hash(repr(row))] += 1
            if seen[mark] > self._seen[mark]:
                new.append(row)
        return new, seen

    def _deliver(self, row: Row, now: datetime) -> None:
        self._without_value.pop(row.name, None)
        collector, tags, stamp = self._collector, self._tags_of.get(row.name, []), None
        try:
            stamp = time_of(row.time, self._zone, now)
            quality = quality_of(row.quality, self._table.good_quality if self._table.quality_column else ())
        except RefusedError as refusal:
            collector.health.refuse(refusal.reason, f"{row.name}: {refusal}")
            # It may tell of a change, so the last value cannot be left to stand.
            tags, quality = [tag for tag in tags if tag in collector.on_change], "uncertain"
        if stamp:
            for tag in tags:
                collector.put(tag, number_of(row.value, collector.words[tag]), stamp, quality)
