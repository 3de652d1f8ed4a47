"""Runs a site's live sources, and keeps what they deliver."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime

from pumphouse.adapters.config.site_file import SiteFile
from pumphouse.adapters.mqtt.broker import broker_from
from pumphouse.adapters.sources.runner import Sources, check_sources
from tests.support.brokers import eventually

NOW = datetime(2026, 1, 5, 7, tzinfo=UTC)


def site_of(folder, text, name="town"):
    return SiteFile(folder / "site.toml", f'name = "{name}"\nnetwork = "town.inp"\n{text}').parse()


def check(folder, text):
    check_sources(site_of(folder, text))


@dataclass
class Intake:
    now: datetime
    readings: list = field(default_factory=list)
    prices: list = field(default_factory=list)
    health: dict = field(default_factory=dict)
    _handed: int = 0

    def heard_by(self, cycle):
        """The cycle's assessment, once it has been handed all that has come since the last call."""
        fresh, self._handed = self.readings[self._handed :], len(self.readings)
        cycle.observe(fresh, self.now)
        for health in self.health.values():
            for source, time in health.confirmed.items():
                cycle.estimator.confirm(source, time)
        return cycle.prepare(self.now)

    async def flags(self, cycle, **wanted):
        """Waits until the cycle makes this of these tags."""

        def agreed():
            found = self.heard_by(cycle)
            return found if all(found.sensors[tag].flag == flag for tag, flag in wanted.items()) else None

        return await eventually(agreed)

    def of(self, tag):
        return [reading for reading in self.readings if reading.tag == tag]

    def values(self, tag):
        return [reading.value for reading in self.of(tag)]

    async def first(self, tag):
        return (await eventually(lambda: self.of(tag)))[0]

    async def problem(self, source):
        return await eventually(lambda: self.health[source].problem)


@asynccontextmanager
async def reading(site, broker=None, now=NOW, connected=True):
    """The clock stands at `now` until the test moves it."""
    intake = Intake(now)
    broker = broker or broker_from(site.mqtt, site.name)
    sources = Sources(site, broker, intake.readings.append, intake.prices.append, lambda: intake.now)
    intake.health = sources.health
    running = asyncio.create_task(sources.run())
    try:
        if connected:
            await eventually(lambda: all(health.connections for health in sources.health.values()))
        yield intake
    finally:
        running.cancel()
        await asyncio.wait([running])
