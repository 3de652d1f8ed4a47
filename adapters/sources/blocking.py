"""Runs blocking reads off the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")
# How many readings are delivered before the event loop gets a turn.
BATCH = 500


async def in_thread(work: Callable[[], T]) -> T:
    """Unlike `asyncio.to_thread`, a read that hangs holds up neither other work nor the process's exit."""
    result: Future[T] = Future()
    result.set_running_or_notify_cancel()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, name="source", daemon=True).start()
    return await asyncio.wrap_future(result)
