"""What a live source is, and where it puts what it reads."""

import asyncio
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Protocol

from ...models.records.reading import Quality, Reading
from ...models.site import Site
from ...models.site.mqtt import BrokerAccess
from ...models.site.telemetry import Tag
from ..config.secrets import Key
from ..connections.reconnect import Health
from ..exports.state_words import state_words
from ..mqtt.broker import Broker, broker_from


class Source(Protocol):
    async def run(self) -> None:
        """Connects, calls `collector.health.up()`, and reads until that fails. It is then run again."""


@dataclass(frozen=True)
class SourceContext:
    """What all of a site's sources share."""

    site: Site
    broker: Broker
    deliver: Callable[[Reading], None]
    now: Callable[[], datetime]


class Collector:
    """Takes what one source reads of its tags. Raw numbers are scaled to SI here and nowhere else."""

    def __init__(self, context: SourceContext, key: Key, tags: Mapping[str, Tag]):
        self.site, self._site_broker, self.now = context.site, context.broker, context.now
        # Where the site describes the source, such as ("telemetry", "modbus", "plc").
        self.key = key
        self.tags = tags
        self.words = state_words(tags, context.site.exports.states)
        self.on_change = {name for name in tags if context.site.telemetry.on_change(name)}
        self.health = Health(str(key[-1]))
        self._deliver = context.deliver
        self._to_si = {name: _slope_and_intercept(tag) for name, tag in tags.items()}

    def broker_for(self, access: BrokerAccess) -> Broker:
        """The source's own broker, or else the site's."""
        return broker_from(access, self.site.name, self.key) if access.url else self._site_broker

    def put(
        self,
        tag: str,
        raw: float,
        time: datetime,
        quality: Quality = "good",
        *,
        current: bool = False,
        device: object = None,
    ) -> None:
        """A `current` value is the tag's present one, whatever its stamp. A `device` can die by itself."""
        slope, intercept = self._to_si[tag]
        value = raw * slope + intercept
        if not math.isfinite(value):
            value, quality = math.nan, "bad"
        elif not self.tags[tag].can_read(value):
            quality = "bad"
        self._pass_on(Reading(time, tag, value, quality, self._source(device), current))

    def put_reading(self, reading: Reading) -> None:
        self._pass_on(replace(reading, source=self._source(None)))

    def confirm(self, time: datetime, device: object = None) -> None:
        """The source was alive at this time, and every change until then has been put."""
        self.health.confirmed[self._source(device)] = time

    def _source(self, device: object) -> str:
        return self.health.name if device is None else f"{self.health.name}/{device}"

    def _pass_on(self, reading: Reading) -> None:
        self.health.readings += 1
        self._deliver(reading)

    async def pause(self, seconds: float) -> None:
        """Between polls. Ends a task whose cancellation a protocol library has swallowed."""
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
        await asyncio.sleep(seconds)


def _slope_and_intercept(tag: Tag) -> tuple[float, float]:
    factor = tag.si_factor
    return (1.0 if tag.scale is None else tag.scale) * factor, (tag.offset or 0.0) * factor
