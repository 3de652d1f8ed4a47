"""Follows one edge node's session as a host does: births, aliases, sequence numbers and deaths. Pure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from ...models.records.reading import Quality
from ..connections.live_values import RefusedError, number_of, time_of
from ..mqtt.payloads import Sample
from .payload import BD_SEQ, SEQUENCE_LENGTH, Metric, Payload, signed

# A device, or None for the node itself, and a metric's name.
Address = tuple[str | None, str]
_QUALITIES: dict[int | None, Quality] = {None: "good", 192: "good", 500: "uncertain"}


@dataclass
class _Birth:
    """What a birth said of the metrics that are wanted."""

    name_of: dict[int, str] = field(default_factory=dict)
    type_of: dict[str, int | None] = field(default_factory=dict)
    other_aliases: set[int] = field(default_factory=set)


class Follower:
    def __init__(self, tags_at: Mapping[Address, Sequence[str]]):
        self._tags_at = tags_at
        self._devices = {None, *(device for device, _ in tags_at)}
        self._births: dict[str | None, _Birth] = {}
        self._bd_seq: object = None
        self._seq: int | None = None
        self._held: dict[str | None, dict[str, Sample]] = {}
        # Whether something has been missed, which only a new birth can mend.
        self.needs_rebirth = True

    def take(
        self, kind: str, device: str | None, payload: Payload, now: datetime
    ) -> list[Sample | RefusedError]:
        if kind == "NDEATH":
            # The will of an earlier session can arrive after a later one's birth.
            is_current = self._bd_seq is None or _bd_seq(payload) in (None, self._bd_seq)
            return self._bury(list(self._births), now) if is_current else []
        if kind == "NBIRTH":
            self._births.clear()
            self._held.clear()
            self._bd_seq, self._seq, self.needs_rebirth = _bd_seq(payload), None, False
        self._count(payload.seq)
        if device not in self._devices:
            return []
        if kind == "DDEATH":
            return self._bury([device], now)
        if kind.endswith("BIRTH"):
            self._births[device], self._held[device] = self._learn(device, payload), {}
        if device not in self._births:
            self.needs_rebirth = True
            return [RefusedError("no_birth", "data came before its birth, so its types are unknown")]
        return [found for metric in payload.metrics for found in self._samples(device, metric, payload, now)]

    def confirm(self, now: datetime, older_than: timedelta) -> list[Sample]:
        """A node reports only changes. While it lives and nothing was missed, its last values hold now."""
        confirmed: list[Sample] = []
        before = now - older_than
        for held in () if self.needs_rebirth else self._held.values():
            due = {tag: s._replace(time=now) for tag, s in held.items() if s.time and s.time <= before}
            held.update(due)
            confirmed += due.values()
        return confirmed

    def _count(self, seq: int | None) -> None:
        if None not in (seq, self._seq) and seq != ((self._seq or 0) + 1) % SEQUENCE_LENGTH:
            self.needs_rebirth = True
        self._seq = seq

    def _learn(self, device: str | None, payload: Payload) -> _Birth:
        birth = _Birth()
        for metric in payload.metrics:
            if metric.name and (device, metric.name) in self._tags_at:
                birth.type_of[metric.name] = metric.datatype
                if metric.alias is not None:
                    birth.name_of[metric.alias] = metric.name
            elif metric.alias is not None:
                birth.other_aliases.add(metric.alias)
        return birth

    def _samples(
        self, device: str | None, metric: Metric, payload: Payload, now: datetime
    ) -> list[Sample | RefusedError]:
        birth = self._births[device]
        name = metric.name or (None if metric.alias is None else birth.name_of.get(metric.alias))
        if name is None and metric.alias not in birth.other_aliases:
            self.needs_rebirth = True
            return [RefusedError("unknown_alias", f"alias {metric.alias} was not in the birth")]
        if name is None or (device, name) not in self._tags_at:
            return []
        try:
            stamp_ms = metric.timestamp_ms or payload.timestamp_ms
            time = time_of(stamp_ms, UTC, now) if stamp_ms else now
        except RefusedError as refusal:
            # The value has changed all the same, so the last one no longer holds.
            for tag in self._tags_at[device, name]:
                self._held[device].pop(tag, None)
            return [refusal]
        value = number_of(signed(metric.value, metric.datatype or birth.type_of.get(name)))
        samples = [
            Sample(tag, value, time, _QUALITIES.get(metric.quality, "bad"))
            for tag in self._tags_at[device, name]
        ]
        if not metric.is_historical:
            self._held[device].update((sample.tag, sample) for sample in samples)
        return list(samples)

    def _bury(self, devices: list[str | None], now: datetime) -> list[Sample | RefusedError]:
        dead: list[Sample | RefusedError] = []
        for device in devices:
            self._births.pop(device, None)
            dead += [Sample(tag, math.nan, now, "bad") for tag in self._held.pop(device, {})]
        return dead


def _bd_seq(payload: Payload) -> object:
    return next((metric.value for metric in payload.metrics if metric.name == BD_SEQ), None)
