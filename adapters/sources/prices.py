"""The series from `tariff.price_topic` or `carbon.topic`."""

from collections.abc import Callable
from datetime import timedelta

from ...models.economics.plausible import implausible
from ...models.records.state import PricePoint, SeriesKind
from ...models.site import Site
from ..connections.live_values import RefusedError
from ..connections.reconnect import Health
from ..mqtt.payloads import MAX_PRICES, parse_prices
from ..mqtt.subscriber import listen
from .source import SourceContext

# Gaps in the future are filled from the same time on earlier days.
_KEPT = timedelta(days=8)


def series_topics(site: Site) -> dict[SeriesKind, str]:
    topics: dict[SeriesKind, str | None] = {"price": site.tariff.price_topic, "carbon": site.carbon.topic}
    return {kind: topic for kind, topic in topics.items() if topic}


class PriceReader:
    """Each message replaces the prices over the period that it covers, and the rest stand."""

    def __init__(
        self,
        topic: str,
        context: SourceContext,
        deliver: Callable[[tuple[PricePoint, ...]], None],
        kind: SeriesKind,
    ):
        self.health = Health("tariff.price_topic" if kind == "price" else "carbon.topic")
        self._topic, self._context, self._deliver, self._kind = topic, context, deliver, kind
        self._series: tuple[PricePoint, ...] = ()

    async def run(self) -> None:
        await listen(self._context.broker, [self._topic], self._receive, self.health)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload:
            return
        now = self._context.now()
        fresh = parse_prices(payload, self._context.site.zone, now, self._kind)
        if doubt := implausible(fresh, self._context.site.tariff, self._series):
            raise RefusedError("implausible", doubt)
        before = [point for point in self._series if now - _KEPT <= point.time < fresh[0].time]
        after = [point for point in self._series if point.time > fresh[-1].time]
        self._series = (*before[-MAX_PRICES:], *fresh, *after[:MAX_PRICES])
        self.health.readings += len(fresh)
        self._deliver(self._series)
