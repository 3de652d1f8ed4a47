"""A connection that publishes in the background for the length of an `async with` block."""

import asyncio
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Self

from ..connections.reconnect import Health, keep_connected

_DISCONNECT_S = 2.0


class BackgroundConnection(ABC):
    """Entering never waits for the broker. Leaving gives a connected session a moment to say goodbye."""

    def __init__(self, name: str):
        self.health = Health(name)
        self._changed = asyncio.Event()
        self._leaving = False
        self._left = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(keep_connected(self._connect, self.health), name=self.health.name)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._leaving = True
        self._changed.set()
        try:
            if self.health.connected:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_DISCONNECT_S):
                        await self._left.wait()
        finally:
            self._task.cancel()
            await asyncio.wait([self._task])
            self.health.connected = False

    async def _connect(self) -> None:
        try:
            await self._session()
        except Exception:
            if not self._leaving:
                raise
        if self._leaving:
            self._left.set()
            await asyncio.Future()

    @abstractmethod
    async def _session(self) -> None:
        """One connection. Wakes on `_changed`, and says goodbye and returns once `_leaving` is set."""
