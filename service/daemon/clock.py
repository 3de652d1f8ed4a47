"""The daemon's one source of the time."""

import time
from datetime import UTC, datetime, timedelta


class Clock:
    # Seconds at the site for each real second.
    speed: float = 1.0

    def now(self) -> datetime:
        return datetime.now(UTC)


class FastClock(Clock):
    """Runs from `start`, beginning when it is made."""

    def __init__(self, start: datetime, speed: float) -> None:
        self.speed, self._start, self._began = speed, start.astimezone(UTC), time.monotonic()

    def now(self) -> datetime:
        return self._start + timedelta(seconds=(time.monotonic() - self._began) * self.speed)
