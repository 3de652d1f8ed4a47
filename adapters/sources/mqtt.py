"""JSON readings from MQTT: on the site's own topics, or on any topic with a path into the payload."""

import math
from datetime import timedelta

from ...models.site.addresses import path_steps
from ...models.site.sources import MqttSource
from ..connections.live_values import RefusedError, brief
from ..mqtt.payloads import Place, Sample, parse_telemetry
from ..mqtt.subscriber import listen
from ..mqtt.topics import Topics
from .source import Collector


class MqttReader:
    def __init__(self, table: MqttSource, collector: Collector):
        self._collector, self._zone, self._good_quality = collector, collector.site.zone, table.good_quality
        self._broker = collector.broker_for(table)
        topics = Topics(collector.site.name)
        self._heartbeat = table.heartbeat
        self._not_good: set[str] = set()
        own = topics.telemetry("")
        self._places: dict[str, list[Place]] = {}
        for name, tag in collector.tags.items():
            self._places.setdefault(tag.topic or topics.telemetry(name), []).append(_place(name, collector))
        # One that overlapped the wildcard would be delivered twice.
        wanted = dict.fromkeys([*self._places, *filter(None, [table.heartbeat])])
        self._filters = [topic for topic in wanted if not topic.startswith(own)]
        if len(self._filters) < len(wanted):
            self._filters.append(f"{own}#")
        # A sender may as well write a `/` or `%` in a tag's name as it stands.
        for name, tag in collector.tags.items():
            if not tag.topic:
                self._places.setdefault(own + name, [_place(name, collector)])

    async def run(self) -> None:
        await listen(self._broker, self._filters, self._receive, self._collector.health)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload:  # someone is clearing a retained message
            return
        collector, places = self._collector, self._places.get(topic)
        if topic == self._heartbeat and not retained:
            collector.confirm(collector.now())
        if places is None:
            if topic == self._heartbeat:
                return
            raise RefusedError("unknown_tag", "no tag of this source has that topic")
        try:
            samples = parse_telemetry(payload, places, self._zone, collector.now(), self._good_quality)
        except RefusedError as refusal:
            samples = [refusal]
        for sample in samples:
            if not isinstance(sample, RefusedError):
                self._put(sample, retained)
                continue
            collector.health.refuse(sample.reason, f"{brief(topic)}: {sample}")
            # It may have told of a change, so the last value cannot be left to stand.
            if len(places) == 1 and places[0].tag in collector.on_change and not retained:
                self._put(Sample(places[0].tag, math.nan, None, "bad"), retained)

    def _put(self, sample: Sample, retained: bool) -> None:
        collector, now, (tag, value, time, quality) = self._collector, self._collector.now(), sample
        good = quality == "good" and math.isfinite(value)
        if time is not None:
            # A failure and its end count in order of arrival, since different clocks may have stamped them.
            timely = abs((now - time).total_seconds()) <= collector.site.checks.clock_tolerance_s
            collector.put(tag, value, time, quality, current=timely and (not good or tag in self._not_good))
        elif not retained:
            collector.put(tag, value, now, quality, current=True)
        elif tag in collector.on_change:
            # Dated so that it counts only once something else shows the source to be alive.
            collector.put(
                tag, value, now - timedelta(seconds=collector.site.max_age_s + 1), quality, current=True
            )
        else:
            collector.health.refuse("retained", f"{tag}: a retained reading with no time may be of any age")
        (self._not_good.discard if good else self._not_good.add)(tag)


def _place(name: str, collector: Collector) -> Place:
    tag = collector.tags[name]
    time, quality = (path_steps(path) if path else None for path in (tag.time_path, tag.quality_path))
    return Place(name, path_steps(tag.path) if tag.path else (), time, quality, collector.words[name])
