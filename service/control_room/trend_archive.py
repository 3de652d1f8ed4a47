"""The last month of trends, as one saved document for each UTC day.

A day is written once, when it is over. The documents form a ring, so each new day takes the place of the
oldest and the store cannot grow.
"""

import asyncio
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from math import ceil

from ...adapters.audit.database import AuditError
from ...models.errors import InputError
from ..cycle.saved_state import SavedDocument
from ..daemon.companion import Host
from .trends import Trends

DAYS_KEPT = 32
# An answer with more samples than this is thinned. It holds a month of quarter-hours.
MOST_SAMPLES = 3_200
_DAY = timedelta(days=1)


def _document(day: date) -> SavedDocument[Trends]:
    return SavedDocument(f"trends of day {day.toordinal() % DAYS_KEPT}", Trends)


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), UTC)


class TrendArchive:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._kept_on: date | None = None
        # Days that are over, and that the audit database has not taken yet.
        self._unsaved: dict[date, Trends] = {}

    async def keep(self, recent: Trends, now: datetime) -> None:
        """Call it before `recent`, the last day's samples, is given one for `now` and drops its oldest."""
        if self._kept_on != now.date():
            for day in {sampled.date() for sampled in recent.time if sampled.date() < now.date()}:
                part = recent.between(_midnight(day), _midnight(day) + _DAY)
                saved = await asyncio.to_thread(self._day, day)
                if part.time[-1] not in saved.time:
                    self._unsaved[day] = Trends.joined([saved.between(_midnight(day), part.time[0]), part])
            self._kept_on = now.date()
        with suppress(AuditError):
            for day in sorted(self._unsaved):
                if (now.date() - day).days <= DAYS_KEPT:
                    await self._host.save_state(_document(day), self._unsaved[day])
                del self._unsaved[day]

    def between(self, begin: datetime, end: datetime, recent: Trends) -> Trends:
        today = self._host.clock.now().date()
        until = min([end, *recent.time[:1]])
        days = (today - n * _DAY for n in range(DAYS_KEPT, -1, -1))
        older = [self._day(day).between(begin, until) for day in days if begin.date() <= day <= until.date()]
        found = Trends.joined([*older, recent.between(begin, end)])
        if (count := len(found.time)) <= MOST_SAMPLES:
            return found
        return found.only(range(count - 1, -1, -ceil(count / MOST_SAMPLES))[::-1])

    def _day(self, day: date) -> Trends:
        """Its place in the ring may still hold an older day. One that cannot be read is only a gap."""
        with suppress(InputError, AuditError):
            if saved := self._unsaved.get(day) or self._host.saved_state(_document(day)):
                return saved.between(_midnight(day), _midnight(day) + _DAY)
        return Trends()
