"""The price series from `tariff.price_topic`."""

from collections.abc import Callable
from datetime import timedelta

from ...models.records.state import PricePoint
from ..connections.reconnect import Health
from ..mqtt.payloads import MAX_PRICES, parse_prices
from ..mqtt.subscriber import listen
from .source import Wiring

# Gaps in the future are filled from the same time on earlier days.
_KEPT = timedelta(days=8)


class PriceReader:
    """Each message replaces the prices over the period that it covers, and the rest stand."""

    def __init__(self, topic: str, wiring: Wiring, deliver: Callable[[tuple[PricePoint, ...]], None]):
        self.health = Health("tariff.price_topic")
        self._topic, self._wiring, self._deliver = topic, wiring, deliver
        self._series: tuple[PricePoint, ...] = ()

    async def run(self) -> None:
        await listen(self._wiring.broker, [self._topic], self._receive, self.health)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload:
            return
        now = self._wiring.now()
        fresh = parse_prices(payload, self._wiring.site.zone, now)
        before = [point for point in self._series if now - _KEPT <= point.time < fresh[0].time]
        after = [point for point in self._series if point.time > fresh[-1].time]
        self._series = (*before[-MAX_PRICES:], *fresh, *after[:MAX_PRICES])
        self.health.readings += len(fresh)
        self._deliver(self._series)
