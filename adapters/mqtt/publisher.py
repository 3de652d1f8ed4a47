"""Publishes a site's retained topics, and after any outage only what is current."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from aiomqtt import Will

from ...models.records.plan import Plan
from ...models.records.setpoints import Setpoints
from .background import BackgroundConnection
from .broker import Broker
from .connection import Connection
from .topics import Topics

ONLINE, OFFLINE = '{"state": "online"}', '{"state": "offline"}'


@dataclass(frozen=True)
class _Message:
    payload: str
    expires: datetime | None


class Publisher(BackgroundConnection):
    """Holds the latest message for each topic. Call its methods on the event loop: they never wait."""

    def __init__(self, broker: Broker, site_name: str, now: Callable[[], datetime]):
        super().__init__("broker")
        self.topics = Topics(site_name)
        # How many messages the broker has acknowledged.
        self.sent = 0
        self._broker, self._now = broker, now
        self._latest: dict[str, _Message] = {}
        self._unsent: dict[str, None] = {}

    def setpoints(self, setpoints: Setpoints) -> None:
        self.publish(self.topics.setpoints, setpoints.model_dump_json(), setpoints.valid_until)

    def plan(self, plan: Plan) -> None:
        self.publish(self.topics.plan, plan.model_dump_json())

    def alarm(self, alarm_id: str, payload: str) -> None:
        self.publish(self.topics.alarm(alarm_id), payload)

    def publish(self, topic: str, payload: str, expires: datetime | None = None) -> None:
        """An empty payload clears the topic at the broker."""
        for held in (self._latest, self._unsent):
            held.pop(topic, None)
        self._latest[topic], self._unsent[topic] = _Message(payload, expires), None
        self._changed.set()

    async def _session(self) -> None:
        # A new client each time: an old one would send again whatever it had in flight.
        async with Connection(self._broker, "feed", Will(self.topics.status, OFFLINE, 1, True)) as connection:
            # The broker may have lost its retained messages. Smallest first, in case it hangs up on a plan.
            self._unsent = dict.fromkeys(sorted(self._latest, key=lambda t: len(self._latest[t].payload)))
            await connection.publish(self.topics.status, ONLINE, qos=1, retain=True)
            self.health.up()
            while self._unsent or not self._leaving:
                if self._unsent:
                    await self._send_next(connection)
                else:
                    await connection.until(self._changed)
            await connection.publish(self.topics.status, OFFLINE, qos=1, retain=True)

    async def _send_next(self, connection: Connection) -> None:
        topic = next(iter(self._unsent))
        del self._unsent[topic]
        message = self._latest[topic]
        if message.expires is None or self._now() < message.expires:
            await connection.publish(topic, message.payload, qos=1, retain=True)
            self.sent += 1
        if not message.payload and self._latest.get(topic) is message:
            del self._latest[topic]
