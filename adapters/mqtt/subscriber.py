"""Listens to topics, within the limit on message rate."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from aiomqtt import MqttError

from ..connections.live_values import RefusedError, brief
from ..connections.reconnect import Health
from .broker import Broker
from .connection import Connection, Receiver
from .limits import BURST_S, MAX_MESSAGES_PER_S


class RateLimit:
    def __init__(self, per_s: float, burst: float):
        self._per_s, self._burst = per_s, burst
        self._allowance, self._last_s = burst, 0.0

    def allows(self, now_s: float) -> bool:
        self._allowance = min(self._burst, self._allowance + (now_s - self._last_s) * self._per_s)
        self._last_s = now_s
        if self._allowance < 1:
            return False
        self._allowance -= 1
        return True


@asynccontextmanager
async def subscribed(
    broker: Broker, filters: Sequence[str], receive: Receiver, health: Health
) -> AsyncIterator[Connection]:
    """`receive` may raise `RefusedError`, which is counted."""
    rate = RateLimit(MAX_MESSAGES_PER_S, MAX_MESSAGES_PER_S * BURST_S)
    too_fast = f"messages come faster than the limit of {MAX_MESSAGES_PER_S:,} a second"

    def guarded(topic: str, payload: bytes, retained: bool) -> None:
        if not rate.allows(time.monotonic()):
            return health.refuse("too_fast", too_fast)
        try:
            receive(topic, payload, retained)
        except RefusedError as refusal:
            health.refuse(refusal.reason, f"{brief(topic)}: {refusal}")
        # Otherwise the connection would end, and a retained message would end each new one too.
        except Exception as error:
            health.refuse("failed", f"{brief(topic)}: {error!r}")

    async with Connection(broker, f"in-{secrets.token_hex(3)}", receive=guarded) as connection:
        # On a clean session QoS 1 would deliver nothing more, and its window makes brokers drop bursts.
        refused = await connection.listen(filters, qos=0)
        if refused and len(refused) == len(filters):
            raise MqttError(f"the broker does not allow a subscription to {refused[0]}")
        for topic in refused:
            health.refuse("not_allowed", f"the broker does not allow a subscription to {topic}")
        health.up()
        yield connection


async def listen(broker: Broker, filters: Sequence[str], receive: Receiver, health: Health) -> None:
    """Until the connection is lost."""
    async with subscribed(broker, filters, receive, health) as connection:
        await connection.until(asyncio.Event())
