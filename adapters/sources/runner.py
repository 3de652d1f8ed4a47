"""Runs all of a site's live sources."""

import asyncio
from collections.abc import Callable
from datetime import datetime
from importlib import import_module
from typing import NamedTuple

from ...models.records.reading import Reading
from ...models.records.state import PricePoint
from ...models.site import Site
from ...models.site.sources import SourceTable
from ..connections.reconnect import Health, keep_connected
from ..mqtt.broker import Broker, broker_from
from ..runtime.extras import require
from .prices import PriceReader, series_topics
from .source import Collector, Source, SourceContext


class _Kind(NamedTuple):
    """A kind's module here, and its extra if it needs one, both have the kind's name."""

    # The name of its class, and of the library that the extra brings.
    reader: str
    library: str | None = None


_KINDS = {
    "mqtt": _Kind("MqttReader"),
    "sparkplug": _Kind("SparkplugReader"),
    "opcua": _Kind("OpcUaReader", "asyncua"),
    "modbus": _Kind("ModbusReader", "pymodbus"),
    "sql": _Kind("SqlReader", "sqlalchemy"),
    "folder": _Kind("FolderReader"),
}


class Sources:
    """Making one connects to nothing, and raises `InputError` for a missing secret, file or extra.
    The callbacks are called on the event loop, `on_prices` with the whole series so far."""

    def __init__(
        self,
        site: Site,
        broker: Broker,
        on_reading: Callable[[Reading], None],
        on_prices: Callable[[tuple[PricePoint, ...]], None],
        now: Callable[[], datetime],
    ):
        context = SourceContext(site, broker, on_reading, now)
        self._running: list[tuple[Source, Health]] = []
        for name, (kind, table) in site.telemetry.sources.items():
            if tags := site.telemetry.tags_of(name):
                collector = Collector(context, ("telemetry", kind, name), tags)
                self._running.append((_reader(kind, table, collector), collector.health))
        for series, topic in series_topics(site).items():
            prices = PriceReader(topic, context, on_prices, series)
            self._running.append((prices, prices.health))
        self.health = {health.name: health for _, health in self._running}

    async def run(self) -> None:
        """Until cancelled. Each source reconnects by itself, and none can stop another."""
        async with asyncio.TaskGroup() as tasks:
            for source, health in self._running:
                tasks.create_task(keep_connected(source.run, health), name=health.name)
            await asyncio.Future()

    async def wait_connected(self) -> None:
        for health in self.health.values():
            await health.wait_connected()


def check_sources(site: Site) -> None:
    """Raises what the daemon would on starting, without connecting to anything."""
    Sources(site, broker_from(site.mqtt, site.name), lambda _: None, lambda _: None, datetime.now)


def _reader(kind: str, table: SourceTable, collector: Collector) -> Source:
    reader, library = _KINDS[kind]
    if library:
        require(library, kind, f"[telemetry.{kind}]")
    source: Source = getattr(import_module(f".{kind}", __package__), reader)(table, collector)
    return source
