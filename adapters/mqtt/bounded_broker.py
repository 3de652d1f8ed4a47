"""amqtt's broker, with bounds on what a client can cost and mends for where it departs from MQTT 3.1.1.

Two private parts of amqtt are used, which is why its minor version is pinned. To do without them, this class
would have to match topics and deliver every message itself.
"""

import asyncio
import hmac
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import structlog
from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker, RetainedApplicationMessage
from amqtt.mqtt.connack import NOT_AUTHORIZED, ConnackPacket
from amqtt.mqtt.connect import ConnectPacket
from amqtt.plugins.base import BaseAuthPlugin

from .limits import MAX_CLIENTS, MAX_HELD_BYTES, MAX_PACKET_BYTES

# How long a new client has to send its CONNECT.
_CONNECT_S = 10.0
# How long closing waits for subscribers to acknowledge the last messages.
_FLUSH_S = 2.0
# Turns of the event loop, with room to spare, between a message leaving amqtt's queue and being in flight.
_HANDOVER_TURNS = 10
_FLUSH_POLL_S = 0.002
_CONNECT_HEADER = b"\x10"
# The most that is read at once from a client that has not yet given its password.
_MOST_CONNECT_BYTES = 2**16
# Senders wait while more messages than this are queued. A longer queue would hold more in memory.
_LONGEST_BACKLOG = 8
# What a retained message costs beside its own bytes.
_OVERHEAD_BYTES = 300
log = structlog.get_logger()


class BoundedBroker(Broker):  # type: ignore[misc]
    def __init__(self, credential: tuple[str, str] | None):
        plugins = {f"{__name__}.{SessionSetup.__name__}": {"take": lambda *sent: self._take(*sent)}}
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": plugins})
        # Private: amqtt has no public way to see its backlog, or to add to it without awaiting.
        self._backlog: asyncio.Queue[dict[str, Any]] = self._broadcast_queue
        self._credential = credential
        self._serving: dict[asyncio.StreamWriter, asyncio.Task[Any]] = {}
        self._writer_of: dict[str, asyncio.StreamWriter] = {}
        self._retained_bytes = 0

    async def serve(self, stream: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if (task := asyncio.current_task()) is None or len(self._serving) >= MAX_CLIENTS:
            return writer.close()
        self._serving[writer] = task
        reader = _Reader(stream, writer, self._backlog.qsize)
        try:
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            if await self._admit(reader, writer):
                await self.external_connected(reader, _Writer(writer), "default")
        # amqtt lets all sorts escape when a client sends nonsense or vanishes.
        except (Exception, asyncio.CancelledError) as error:
            log.debug("embedded broker lost a client", problem=type(error).__name__)
        finally:
            del self._serving[writer]
            self._writer_of = {name: other for name, other in self._writer_of.items() if other is not writer}
            writer.close()

    async def close(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_FLUSH_S):
                await self._flush()
        await self._drop(list(self._serving))
        if self.transitions.is_started():
            await self.shutdown()

    async def _flush(self) -> None:
        """Until subscribers have acknowledged all that was published, such as the last status."""
        idle_turns = 0
        while idle_turns < _HANDOVER_TURNS:
            busy = self._backlog.qsize() or any(
                session.inflight_out and session.transitions.is_connected()
                for session, _ in self.sessions.values()
            )
            idle_turns = 0 if busy else idle_turns + 1
            await asyncio.sleep(_FLUSH_POLL_S)

    async def _admit(self, reader: "_Reader", writer: asyncio.StreamWriter) -> bool:
        """amqtt would end the session of a client with the same ID before it checked the password."""
        async with asyncio.timeout(_CONNECT_S):
            connect = await ConnectPacket.from_stream(reader)
        reader.rewind()
        if self._credential:
            given = (connect.username or "", connect.password or "")
            if not hmac.compare_digest(repr(given).encode(), repr(self._credential).encode()):
                writer.write(ConnackPacket.build(0, NOT_AUTHORIZED).to_bytes())
                return False
        # [MQTT-3.1.4-2] The older connection ends first, or its will could follow the new birth.
        if older := self._writer_of.get(connect.client_id):
            await self._drop([older])
        self._writer_of[connect.client_id] = writer
        return True

    async def _drop(self, writers: list[asyncio.StreamWriter]) -> None:
        tasks = [self._serving[writer] for writer in writers]
        for writer in writers:
            writer.transport.abort()
        if tasks:
            await asyncio.wait(tasks, timeout=1)

    def _take(self, session: Any, message: Any) -> None:
        topic = message.topic
        if topic and not topic.startswith("$") and "#" not in topic and "+" not in topic:
            self._backlog.put_nowait({"session": session, "topic": topic, "data": message.data})
            if message.publish_packet.retain_flag:
                self._retain(topic, message.data, message.qos)

    async def retain_message(self, _: Any, topic: str, data: bytes, qos: int | None = None) -> None:
        self._retain(topic, data, qos)

    def _retain(self, topic: str, data: bytes, qos: int | None) -> None:
        if older := self.retained_messages.pop(topic, None):
            self._retained_bytes -= len(topic) + len(older.data) + _OVERHEAD_BYTES
        size = len(topic) + len(data or b"") + _OVERHEAD_BYTES
        # A topic that is already held, such as the setpoints, keeps some room when the store is full.
        if data and self._retained_bytes + size <= MAX_HELD_BYTES + (MAX_PACKET_BYTES if older else 0):
            self.retained_messages[topic] = RetainedApplicationMessage(None, topic, data, qos)
            self._retained_bytes += size

    async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
        # amqtt would send a new client the retained messages of every other client's subscriptions.
        # This overrides a private method, since no setting or plugin has a say in it.
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class SessionSetup(BaseAuthPlugin):  # type: ignore[misc]
    """Authentication is the one hook that amqtt awaits before it reads a session's messages. The password has
    been checked by then."""

    @dataclass
    class Config:
        # Called with a session and each message that it publishes.
        take: Any = None

    async def authenticate(self, *, session: Any) -> bool:
        # Nothing is queued for an anonymous session while it is away.
        session.is_anonymous = True
        session.delivered_message_queue = _DirectQueue(lambda sent: self.context.config.take(session, sent))
        return True


class _DirectQueue(asyncio.Queue[Any]):
    """Hands each message straight on. What waits in amqtt's own queue is lost when its sender disconnects."""

    def __init__(self, take: Callable[[Any], None]):
        super().__init__()
        self._take = take

    def put_nowait(self, item: Any) -> None:
        self._take(item)


class _Reader(StreamReaderAdapter):  # type: ignore[misc]
    """Keeps the CONNECT packet as it is read. After `rewind`, amqtt reads that packet again."""

    def __init__(
        self, stream: asyncio.StreamReader, writer: asyncio.StreamWriter, backlog: Callable[[], int]
    ):
        super().__init__(stream)
        self._connection, self._backlog = writer.transport, backlog
        self._connect_bytes = bytearray()
        self._rewound = False

    def rewind(self) -> None:
        self._rewound = True

    async def read(self, n: int = -1) -> bytes:
        if self._rewound and self._connect_bytes:
            data = bytes(self._connect_bytes[:n])
            del self._connect_bytes[:n]
            return data
        if not 0 <= n <= (MAX_PACKET_BYTES if self._rewound else _MOST_CONNECT_BYTES):
            log.warning("embedded broker dropped a client for a packet over the limit", bytes=n)
            self._connection.abort()
            raise EOFError
        # A fast sender waits here, in TCP's buffers rather than in ours, and others get their turn.
        while self._backlog() > _LONGEST_BACKLOG and not self._connection.is_closing():  # noqa: ASYNC110
            await asyncio.sleep(0)
        if n == 1:
            await asyncio.sleep(0)
        data = bytes(await super().read(n))
        if not self._rewound:
            self._connect_bytes += data
            if self._connect_bytes[:1] != _CONNECT_HEADER:
                raise EOFError
        return data


class _Writer(StreamWriterAdapter):  # type: ignore[misc]
    def __init__(self, writer: asyncio.StreamWriter):
        super().__init__(writer)
        self._stream = writer

    async def drain(self) -> None:
        """A subscriber that does not read is dropped, rather than waited for with ever more messages."""
        if self._stream.transport.get_write_buffer_size() > MAX_HELD_BYTES:
            self._stream.transport.abort()

    def write(self, data: bytes) -> None:
        if not self._stream.is_closing():
            self._stream.write(data)

    async def close(self) -> None:
        self._stream.close()
