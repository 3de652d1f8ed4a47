"""JSON readings from MQTT: on the contract's topics, or on any topic with a path into the payload."""

from ...models.site.addresses import path_steps
from ...models.site.sources import MqttSource
from ...models.site.telemetry import Tag
from ..connections.live_values import RefusedError
from ..mqtt.broker import broker_from
from ..mqtt.payloads import Place, parse_telemetry
from ..mqtt.subscriber import listen
from ..mqtt.topics import Topics
from .source import Inlet


class MqttReader:
    def __init__(self, table: MqttSource, inlet: Inlet):
        self._inlet, self._zone, self._good_quality = inlet, inlet.site.zone, table.good_quality
        self._broker = broker_from(table, inlet.site.name, inlet.key) if table.url else inlet.broker
        topics = Topics(inlet.site.name)
        own = topics.telemetry("")
        self._places: dict[str, list[Place]] = {}
        for name, tag in inlet.tags.items():
            self._places.setdefault(tag.topic or topics.telemetry(name), []).append(_place(name, tag))
        # One that overlapped the wildcard would be delivered twice.
        self._filters = [topic for topic in self._places if not topic.startswith(own)]
        if len(self._filters) < len(self._places):
            self._filters.append(f"{own}#")
        # A sender may as well write a `/` or `%` in a tag's name as it stands.
        for name, tag in inlet.tags.items():
            if not tag.topic:
                self._places.setdefault(own + name, [_place(name, tag)])

    async def run(self) -> None:
        await listen(self._broker, self._filters, self._receive, self._inlet.health)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload:  # someone is clearing a retained message
            return
        if (places := self._places.get(topic)) is None:
            raise RefusedError("unknown_tag", "no tag of this source has that topic")
        inlet, now = self._inlet, self._inlet.now()
        for sample in parse_telemetry(payload, places, self._zone, now, self._good_quality):
            if isinstance(sample, RefusedError):
                inlet.health.refuse(sample.reason, f"{topic}: {sample}")
            elif retained and sample.time is None:
                inlet.health.refuse("retained", f"{topic}: a retained reading with no time may be of any age")
            else:
                inlet.put(sample.tag, sample.value, sample.time or now, sample.quality)


def _place(name: str, tag: Tag) -> Place:
    time, quality = (path_steps(path) if path else None for path in (tag.time_path, tag.quality_path))
    return Place(name, path_steps(tag.path) if tag.path else (), time, quality)
