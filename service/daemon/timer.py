"""When cycles are due. However many fall due meanwhile, only one waits."""

import asyncio
import time
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler

from .clock import Clock

SCHEDULED = "schedule"
# Real seconds. Time services make smaller corrections all the time.
_LEAST_JUMP_S = 2.0


class CycleTimer:
    def __init__(self, clock: Clock) -> None:
        self._clock, self._scheduler = clock, AsyncIOScheduler(timezone=UTC)
        self._due, self._cause = asyncio.Event(), SCHEDULED
        self._interval_s = 0.0
        self._seen = (clock.now(), time.monotonic())

    @property
    def running(self) -> bool:
        return bool(self._scheduler.running)

    def every(self, interval_s: float) -> None:
        """On whole multiples of the interval, so that a 15min cycle runs on the quarter hours."""
        self._interval_s = interval_s
        wait_s = -self._clock.now().timestamp() % interval_s
        self._scheduler.add_job(
            self._fall_due,
            "interval",
            seconds=interval_s / self._clock.speed,
            start_date=datetime.now(UTC) + timedelta(seconds=wait_s / self._clock.speed),
            id="cycle",
            replace_existing=True,
            coalesce=True,
            misfire_grace_time=None,
        )
        if not self.running:
            self._scheduler.start()

    def stop(self) -> None:
        if self.running:
            self._scheduler.shutdown(wait=False)

    def ask(self, cause: str) -> None:
        if not self._due.is_set() or self._cause == SCHEDULED:
            self._cause = cause
        self._due.set()

    async def next_cause(self) -> str:
        await self._due.wait()
        self._due.clear()
        return self._cause

    def clock_jump_s(self) -> float:
        """How far the clock has leapt since the last call, or 0. Waking from sleep is a leap forward."""
        (then, then_s), self._seen = self._seen, (self._clock.now(), time.monotonic())
        jump_s = (self._seen[0] - then).total_seconds() - (self._seen[1] - then_s) * self._clock.speed
        if abs(jump_s) < _LEAST_JUMP_S * self._clock.speed:
            return 0.0
        # After a leap back, APScheduler would wait for the old time to come round again.
        if self.running:
            self.every(self._interval_s)
        return jump_s

    async def _fall_due(self) -> None:
        self.ask(SCHEDULED)
