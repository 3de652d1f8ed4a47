"""Which site wrote which records. Sites may take turns on one data directory, and so share its log."""

import json
import sqlite3
from bisect import bisect_right
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from .database import reading
from .log import AuditLog, part_text


class Run(NamedTuple):
    """The records from one start of the daemon up to the next."""

    first_number: int
    began: datetime
    # None where nothing shows it: release 0.1.0 named the site only in its plans.
    site: str | None


class Runs:
    """As the log stood when this was made."""

    def __init__(self, log: AuditLog) -> None:
        self._runs: list[Run] = []
        # The oldest record begins a run too, since retention may have removed that run's `started`.
        starts = """SELECT number, time, body FROM records WHERE number = (SELECT min(number) FROM records)
            OR subject = 'started' AND +kind = 'event' ORDER BY number"""
        with reading(log.path) as database:
            (self._end,) = database.execute("SELECT coalesce(max(number), 0) + 1 FROM records").fetchone()
            rows = database.execute(starts).fetchall()
            ends = [*(number for number, *_ in rows[1:]), self._end]
            for (number, time, body), end in zip(rows, ends, strict=False):
                # Damage is for `verify` to report, and must not stop the service.
                with suppress(ValueError, TypeError, AttributeError):
                    site = json.loads(body).get("site") or _site_of_plans(database, number, end)
                    # A cycle's time is in whole seconds.
                    self._runs.append(Run(number, datetime.fromisoformat(time).replace(microsecond=0), site))

    @property
    def last_site(self) -> str | None:
        return next((run.site for run in reversed(self._runs) if run.site), None)

    def site_of(self, number: int) -> str | None:
        position = bisect_right(self._runs, number, key=lambda run: run.first_number)
        return self._runs[position - 1].site if position else None

    def site_at(self, time: datetime) -> str | None:
        return next((run.site for run in reversed(self._runs) if run.began <= time), None)

    def of_others(self, site: str) -> list[range]:
        """The numbers of the records that other sites wrote, oldest first."""
        spans: list[range] = []
        ends = [*(run.first_number for run in self._runs[1:]), self._end]
        for run, end in zip(self._runs, ends, strict=False):
            if run.site not in (None, site):
                adjoins = spans and spans[-1].stop == run.first_number
                spans.append(range(spans.pop().start if adjoins else run.first_number, end))
        return spans


def _site_of_plans(database: sqlite3.Connection, first: int, end: int) -> str | None:
    query = "SELECT parts FROM records WHERE kind = 'plan' AND number >= ? AND number < ? ORDER BY number"
    for (parts,) in database.execute(query, (first, end)):
        plan = json.loads(part_text(database, json.loads(parts).get("plan")) or "{}")
        if site := plan.get("site"):
            return str(site)
    return None
