"""SIGTERM, SIGINT and SIGBREAK stop the daemon, and SIGHUP reloads it."""

import asyncio
import faulthandler
import signal
from collections.abc import Callable
from types import FrameType


class Signals:
    """Catches them from the moment it is made, which may be before there is an event loop."""

    def __init__(self, stop_within_s: float | None = None) -> None:
        """A stop that takes longer, as when native code hangs, prints every thread's stack and exits 1."""
        self._stop_within_s = stop_within_s
        self.stop, self.reload = asyncio.Event(), asyncio.Event()
        self._loop: asyncio.AbstractEventLoop | None = None
        # Windows has no SIGHUP, and its service wrappers stop a program with Ctrl-C or Ctrl-Break.
        events = {"SIGTERM": self.stop, "SIGINT": self.stop, "SIGBREAK": self.stop, "SIGHUP": self.reload}
        for name, event in events.items():
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), self._handler(event))

    def wake(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop

    def _handler(self, event: asyncio.Event) -> Callable[[int, FrameType | None], None]:
        def handle(*_: object) -> None:
            if event is self.stop and self._stop_within_s:
                faulthandler.dump_traceback_later(self._stop_within_s, exit=True)
                self._stop_within_s = None
            if self._loop and not self._loop.is_closed():
                self._loop.call_soon_threadsafe(event.set)
            else:
                event.set()

        return handle
