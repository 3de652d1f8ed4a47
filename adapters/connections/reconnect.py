"""Keeps a connection to the outside going, and says how it fares."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NoReturn

import structlog

FIRST_RETRY_S = 0.2
LONGEST_RETRY_S = 5.0
_REPEAT_WARNING_S = 60.0
log = structlog.get_logger()


@dataclass
class Health:
    name: str
    connected: bool = False
    # Why it is not connected, as a phrase. None while all is well, and before the first try has ended.
    problem: str | None = None
    connections: int = 0
    readings: int = 0
    # How much input was dropped, by a few fixed reasons.
    refused: Counter[str] = field(default_factory=Counter)
    # For the source, or each device behind it: when it last showed that it had reported every change.
    confirmed: dict[str, datetime] = field(default_factory=dict)
    _is_up: asyncio.Event = field(default_factory=asyncio.Event, repr=False)
    _warned_s: dict[str, float] = field(default_factory=dict, repr=False)

    def up(self) -> None:
        if not self.connected:
            log.info("connected", link=self.name)
            self.connected, self.problem = True, None
            self.connections += 1
            self._is_up.set()

    def down(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("not connected", link=self.name, problem=problem)
        self.connected, self.problem = False, problem
        self._is_up.clear()

    def refuse(self, reason: str, detail: str) -> None:
        """Counts each refusal, and logs one a minute for each reason."""
        self.refused[reason] += 1
        if time.monotonic() >= self._warned_s.get(reason, 0.0):
            self._warned_s[reason] = time.monotonic() + _REPEAT_WARNING_S
            log.warning(
                "input refused", link=self.name, reason=reason, detail=detail, count=self.refused[reason]
            )

    async def wait_connected(self) -> None:
        await self._is_up.wait()


async def keep_connected(session: Callable[[], Awaitable[None]], health: Health) -> NoReturn:
    """Runs `session` again whenever it ends, until cancelled. It calls `health.up()` once it works."""
    pause_s = FIRST_RETRY_S
    while True:
        began_s = time.monotonic()
        try:
            await session()
            problem = "the connection was closed"
        # Protocol libraries raise all sorts, and none of it may end the service.
        except Exception as error:
            problem = _in_words(error)
        except asyncio.CancelledError:
            # Libraries also let the cancellation of their own inner tasks escape.
            problem = "the connection was closed"
        if (task := asyncio.current_task()) and task.cancelling():
            health.connected = False
            raise asyncio.CancelledError
        if health.connected and time.monotonic() - began_s > LONGEST_RETRY_S:
            pause_s = FIRST_RETRY_S
        health.down(problem)
        await asyncio.sleep(pause_s)
        pause_s = min(2 * pause_s, LONGEST_RETRY_S)


def _in_words(error: Exception) -> str:
    fallback = "no answer in time" if isinstance(error, TimeoutError) else type(error).__name__
    return " ".join(str(error).split())[:300] or fallback
