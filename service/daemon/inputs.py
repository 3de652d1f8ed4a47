"""What has come in from a site's sources."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta

from ...adapters.connections.reconnect import Health
from ...adapters.monitoring.metrics import Metrics
from ...adapters.mqtt.broker import Broker
from ...adapters.sources.prices import series_topics
from ...adapters.sources.runner import Sources
from ...models.estimation.assessment import Assessment
from ...models.records.reading import Reading
from ...models.records.state import PricePoint
from ...models.site import Site
from .clock import Clock

# How long the first cycle waits for the sources to connect.
_CONNECT_S = 3.0
# For retained messages and first polls to arrive.
_SETTLE_S = 0.3


class Inputs:
    def __init__(self, broker: Broker, metrics: Metrics, clock: Clock) -> None:
        self._broker, self._metrics, self._clock = broker, metrics, clock
        self.latest: dict[str, Reading] = {}
        self.prices: tuple[PricePoint, ...] = ()
        # Set when a pump or valve is seen to change state.
        self.switched = asyncio.Event()
        self.observe: Callable[[tuple[Reading], datetime], None] = lambda *_: None
        self._sources: Sources | None = None
        self._task: asyncio.Task[None] | None = None
        self._status_tags: set[str] = set()

    @property
    def health(self) -> list[Health]:
        return list(self._sources.health.values()) if self._sources else []

    @property
    def confirmed(self) -> dict[str, datetime]:
        return {source: time for health in self.health for source, time in health.confirmed.items()}

    def sources_for(self, site: Site) -> Sources:
        return Sources(site, self._broker, self._take, self._take_prices, self._clock.now)

    async def read_from(self, sources: Sources, site: Site) -> None:
        await self.stop()
        tags = site.telemetry.tags
        self._status_tags = {name for name, tag in tags.items() if tag.status is not None}
        self.latest = {name: reading for name, reading in self.latest.items() if name in tags}
        self.prices = tuple(point for point in self.prices if point.kind in series_topics(site))
        self._sources, self._task = sources, asyncio.create_task(sources.run())

    async def settle(self) -> None:
        """Gives the sources a moment, so that a first plan is not made blind for want of one."""
        if self._sources and self._sources.health:
            with suppress(TimeoutError):
                async with asyncio.timeout(_CONNECT_S):
                    await self._sources.wait_connected()
                await asyncio.sleep(_SETTLE_S)

    def are_back(self, assessment: Assessment, site: Site) -> bool:
        """Whether a level that this assessment lacked has come in, or anything if it could not plan."""
        if assessment.request and not assessment.estimated_levels:
            return False
        now = self._clock.now()
        fresh_from = now - timedelta(seconds=site.max_age_s / 2)
        return any(
            (reading := self.latest.get(name))
            and reading.quality == "good"
            and math.isfinite(reading.value)
            and max(fresh_from, (sensor.time or fresh_from) + timedelta(seconds=1)) < reading.time <= now
            for name, sensor in assessment.sensors.items()
            if sensor.flag in ("missing", "stale")
            and (tag := site.telemetry.tags.get(name))
            and (tag.level is not None or not assessment.request)
        )

    async def stop(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    def _take(self, reading: Reading) -> None:
        now = self._clock.now()
        self._metrics.readings.inc()
        self.observe((reading,), now)
        last = self.latest.get(reading.tag)
        # One dated in the future must not shut out those that follow.
        if last is None or reading.current or reading.time >= last.time or last.time > now:
            self.latest[reading.tag] = reading
            if reading.tag in self._status_tags and last and reading.value != last.value:
                self.switched.set()

    def _take_prices(self, prices: tuple[PricePoint, ...]) -> None:
        self.prices = (*(point for point in self.prices if point.kind != prices[0].kind), *prices)
