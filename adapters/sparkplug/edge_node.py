"""Publishes setpoints as a Sparkplug B edge node."""

from collections.abc import Callable
from datetime import datetime

from aiomqtt import MqttError, Will

from ...models.records.setpoints import Setpoints
from ...models.site.mqtt import SparkplugNode
from ..connections.live_values import RefusedError
from ..mqtt.background import BackgroundConnection
from ..mqtt.broker import Broker
from ..mqtt.connection import Connection
from ..mqtt.payloads import parse_json
from ..mqtt.topics import escape
from .announcer import Announcer, death, setpoint_metrics
from .payload import REBIRTH, SEQUENCE_LENGTH, decode
from .topics import NodeTopics, host_state

_EXPIRY_CHECK_S = 0.5


class EdgeNode(BackgroundConnection):
    """Takes no command but a request for rebirth. With a primary host, speaks only while that is online."""

    def __init__(self, broker: Broker, site_name: str, table: SparkplugNode, now: Callable[[], datetime]):
        super().__init__("sparkplug")
        self._broker, self._now = broker, now
        self._topics = NodeTopics(table.group, table.node or escape(site_name))
        self._host_topic = host_state(table.primary_host) if table.primary_host else None
        self._setpoints: Setpoints | None = None
        self._bd_seq = 0
        self._announcer = Announcer(self._bd_seq)
        self._host_online, self._host_left, self._host_time = False, False, 0.0

    def setpoints(self, setpoints: Setpoints) -> None:
        self._setpoints = setpoints
        self._changed.set()

    async def _session(self) -> None:
        self._announcer = Announcer(self._bd_seq)
        self._host_online, self._host_left, self._host_time = self._host_topic is None, False, 0.0
        will = Will(self._topics.of("NDEATH"), death(self._bd_seq), qos=1, retain=False)
        connection = Connection(self._broker, "sparkplug", will, self._receive)
        try:
            async with connection:
                filters = [self._topics.of("NCMD"), *filter(None, [self._host_topic])]
                if refused := await connection.listen(filters, qos=1):
                    raise MqttError(f"the broker does not allow a subscription to {refused[0]}")
                self.health.up()
                await self._announce(connection)
                # A broker drops the will of a client that says goodbye.
                await connection.publish(will.topic, will.payload, qos=1)
        finally:
            if connection.sent_connect:
                self._bd_seq = (self._bd_seq + 1) % SEQUENCE_LENGTH
        if self._host_left:
            raise MqttError("the primary host went offline")

    async def _announce(self, connection: Connection) -> None:
        while not self._host_left:
            now = self._now()
            metrics = setpoint_metrics(self._setpoints, now)
            if self._host_online and (message := self._announcer.next_message(metrics, now)):
                await connection.publish(self._topics.of(message[0]), message[1], qos=0)
            elif self._leaving:
                return
            else:
                await connection.until(self._changed, _EXPIRY_CHECK_S)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            if topic == self._host_topic:
                self._follow_host(parse_json(payload))
            elif any(metric.name == REBIRTH and metric.value is True for metric in decode(payload).metrics):
                self._announcer.start_again()
            else:
                raise RefusedError("command", "setpoints are recommendations, and cannot be written to")
            self._changed.set()
        except RefusedError as refusal:
            self.health.refuse(refusal.reason, f"{topic}: {refusal}")

    def _follow_host(self, state: object) -> None:
        match state:
            case {"online": bool(online), "timestamp": float(time)}:
                # An older one is the will of a session that the host has since replaced.
                if time >= self._host_time:
                    self._host_left |= self._host_online and not online
                    self._host_online = online
                    self._host_time = time if online else self._host_time
            case _:
                raise RefusedError("malformed", 'a host\'s state is {"online": true, "timestamp": …}')
