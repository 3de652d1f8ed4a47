"""Joins the simulated plant to the broker, as a SCADA system would be."""

import asyncio
import json
from collections.abc import Callable
from datetime import datetime

import aiomqtt

from ...adapters.mqtt.topics import Topics
from ...models.records.setpoints import Setpoints
from ...models.site import Site
from ..daemon.clock import Clock
from .plant import DemoPlant

# Real seconds.
_SCAN_S = 0.25


class Scada:
    def __init__(self, site: Site, town: DemoPlant, clock: Clock, client: aiomqtt.Client) -> None:
        self._site, self._town, self._clock, self._client = site, town, clock, client
        self._topics = Topics(site.name)

    async def run(self, after_scan: Callable[[datetime, dict[str, float]], None]) -> None:
        """Until cancelled. `after_scan` is given the time and each tag's value in SI."""
        await self._client.subscribe(self._topics.setpoints, qos=1)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._listen())
            while True:
                values = await self._scan()
                after_scan(self._town.plant.time, values)
                await asyncio.sleep(_SCAN_S)

    async def _listen(self) -> None:
        async for message in self._client.messages:
            self._town.obey(Setpoints.model_validate_json(message.payload))

    async def _scan(self) -> dict[str, float]:
        readings = self._town.advance(self._clock.now())
        payloads = {
            reading.tag: {
                "value": round(reading.value / self._site.telemetry.tags[reading.tag].si_factor, 4),
                "time": reading.time.isoformat(),
                "quality": reading.quality,
            }
            for reading in readings
        }
        await asyncio.gather(
            *(
                self._client.publish(self._topics.telemetry(tag), json.dumps(p), qos=1)
                for tag, p in payloads.items()
            )
        )
        return {reading.tag: reading.value for reading in readings}
