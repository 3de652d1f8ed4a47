"""One connection to a broker. Every wait on it has a timeout, and its socket is closed however it ends."""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from types import TracebackType
from typing import Any, Self, TypeVar

import aiomqtt
from paho.mqtt.client import MQTTMessage

from .broker import Broker
from .buffered_reads import BufferedReads

T = TypeVar("T")
# Called with the topic, the payload, and whether the broker had it from before the subscription.
Receiver = Callable[[str, bytes, bool], None]
_FILTERS_AT_ONCE = 200


class Connection(aiomqtt.Client):
    """For one use. Leaving the block normally says goodbye; any other way, the broker publishes the will."""

    def __init__(
        self, broker: Broker, role: str, will: aiomqtt.Will | None = None, receive: Receiver | None = None
    ):
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            # The same each time, so that the broker ends a half-dead connection before it starts this one.
            identifier=f"{broker.client_id}-{role}",
            clean_session=True,
            will=will,
            timeout=broker.timeout_s,
            keepalive=max(1, round(1.5 * broker.timeout_s)),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._url, self._receive = broker.url, receive
        self._abandoned = False
        # Whether CONNECT was sent, answered or not.
        self.sent_connect = False
        self.pending_calls_threshold = 1_000
        BufferedReads(self._client)
        for outcome in (self._connected, self._disconnected):
            outcome.add_done_callback(lambda done: done.cancelled() or done.exception())

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except BaseException as error:
            await self._abandon()
            if isinstance(error, aiomqtt.MqttError):
                raise aiomqtt.MqttError(f"cannot connect to {self._url}: {error}") from None
            raise

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                await super().__aexit__(kind, error, trace)
        finally:
            await self._abandon()

    async def listen(self, filters: Sequence[str], qos: int) -> list[str]:
        """Subscribes, and returns the filters that the broker refused."""
        refused = []
        for first in range(0, len(filters), _FILTERS_AT_ONCE):
            some = filters[first : first + _FILTERS_AT_ONCE]
            codes: Any = await self.subscribe([(topic, qos) for topic in some])
            refused += [topic for topic, code in zip(some, codes, strict=True) if code.is_failure]
        return refused

    async def until(self, event: asyncio.Event, timeout_s: float | None = None) -> None:
        """Waits for the event, and clears it, or for the timeout. Raises once the connection is lost."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._unless_lost(event.wait())
        event.clear()

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        """aiomqtt's own waits on when the connection is lost, and can swallow a cancellation."""
        try:
            async with asyncio.timeout(timeout or self.timeout):
                return await self._unless_lost(fut)
        except TimeoutError:
            raise aiomqtt.MqttError(f"the broker gave no answer in {timeout or self.timeout:g} s") from None

    async def _unless_lost(self, wanted: Awaitable[T]) -> T:
        outcome = asyncio.ensure_future(wanted)
        either: list[asyncio.Future[Any]] = [outcome, self._disconnected]
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not outcome.done():
                raise aiomqtt.MqttError("the broker closed the connection, or stopped answering")
            return outcome.result()
        finally:
            if outcome is not wanted:
                outcome.cancel()

    def _client_connect(self) -> None:
        """Runs in a thread, which a cancelled caller does not stop."""
        super()._client_connect()
        self.sent_connect = True
        if self._abandoned:
            self._shut_socket()

    async def _abandon(self) -> None:
        self._abandoned = True
        self._shut_socket()
        # paho closes the socket when it next reads from it.
        for _ in range(10):
            if self._client.socket() is None:
                break
            await asyncio.sleep(0)

    def _shut_socket(self) -> None:
        if isinstance(opened := self._client.socket(), socket.socket):
            with suppress(OSError):
                opened.shutdown(socket.SHUT_RDWR)

    def _on_disconnect(self, *details: Any) -> None:
        if self._connected.done():
            super()._on_disconnect(*details)
        elif not self._disconnected.done():
            self._disconnected.set_result(None)

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        """At once, with no queue to grow: a slow reader holds the broker back instead."""
        if self._receive is None:
            super()._on_message(client, userdata, message)
        elif not self._abandoned:
            self._receive(message._topic.decode(errors="replace"), bytes(message.payload), message.retain)
