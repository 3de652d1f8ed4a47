"""Readings from one Sparkplug B edge node and its devices."""

import asyncio
import time
from functools import partial

from ...models.site.sources import SparkplugSource
from ..connections.live_values import RefusedError
from ..mqtt.subscriber import subscribed
from ..sparkplug.announcer import milliseconds
from ..sparkplug.follower import Address, Follower
from ..sparkplug.payload import REBIRTH, DataType, Metric, Payload, decode, encode
from ..sparkplug.topics import NodeTopics, kind_and_device
from .source import Collector

_NODE_KINDS, _DEVICE_KINDS = ("NBIRTH", "NDATA", "NDEATH"), ("DBIRTH", "DDATA", "DDEATH")
# A birth can be large, and every host on the broker has to read it.
REBIRTH_EVERY_S = 5.0
_LOOK_EVERY_S = 0.25


class SparkplugReader:
    """All that it ever publishes is the request for a birth, without which aliases cannot be read."""

    def __init__(self, table: SparkplugSource, collector: Collector):
        self._table, self._collector, self._topics = table, collector, NodeTopics(table.group, table.node)
        self._broker = collector.broker_for(table)
        self._tags_at: dict[Address, list[str]] = {}
        for name, tag in collector.tags.items():
            self._tags_at.setdefault((tag.device, tag.metric or name), []).append(name)

    async def run(self) -> None:
        collector, follower = self._collector, Follower(self._tags_at, self._collector.words)
        receive = partial(self._receive, follower)
        may_ask_s = 0.0
        async with subscribed(
            self._broker, [self._topics.everything], receive, collector.health
        ) as connection:
            while True:
                now = collector.now()
                if follower.needs_rebirth and self._table.request_rebirth and time.monotonic() >= may_ask_s:
                    may_ask_s = time.monotonic() + REBIRTH_EVERY_S
                    request = Metric(REBIRTH, True, DataType.BOOLEAN, timestamp_ms=milliseconds(now))
                    await connection.publish(
                        self._topics.of("NCMD"), encode(Payload((request,), milliseconds(now)))
                    )
                for device in follower.in_step:
                    collector.confirm(now, device)
                await connection.until(asyncio.Event(), _LOOK_EVERY_S)

    def _receive(self, follower: Follower, topic: str, payload: bytes, retained: bool) -> None:
        kind, device = kind_and_device(topic)
        if kind not in (_NODE_KINDS if device is None else _DEVICE_KINDS):
            return
        if retained:
            raise RefusedError("retained", "a retained message says nothing of whether its node is alive")
        try:
            decoded = decode(payload)
        except RefusedError:
            follower.needs_rebirth = True
            raise
        collector = self._collector
        for report in follower.take(kind, device, decoded, collector.now()):
            if isinstance(report, RefusedError):
                collector.health.refuse(report.reason, str(report))
            else:
                # After a missed message, a reading cannot vouch for the values that came before it.
                sender = f"{device or ''}#out of step" if follower.needs_rebirth else device
                collector.put(
                    report.tag,
                    report.value,
                    report.time,
                    report.quality,
                    current=report.current,
                    device=sender,
                )
