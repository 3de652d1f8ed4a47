"""Follows one edge node's session as a host does: births, aliases, sequence numbers and deaths. Pure."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from ...models.records.reading import Quality
from ..connections.live_values import RefusedError, number_of, time_of
from ..exports.state_words import StateWords
from .payload import BD_SEQ, SEQUENCE_LENGTH, Metric, Payload, signed

# A device, or None for the node itself, and a metric's name.
Address = tuple[str | None, str]
_QUALITIES: dict[int | None, Quality] = {None: "good", 192: "good", 500: "uncertain"}


class Report(NamedTuple):
    tag: str
    value: float
    time: datetime
    quality: Quality
    # Messages come in order, so all but historical values are the present ones, whatever their stamps.
    current: bool = True


@dataclass
class _Birth:
    """What a birth said of the metrics that are wanted."""

    name_of: dict[int, str] = field(default_factory=dict)
    type_of: dict[str, int | None] = field(default_factory=dict)
    other_aliases: set[int] = field(default_factory=set)


class Follower:
    def __init__(self, tags_at: Mapping[Address, Sequence[str]], words: Mapping[str, StateWords]):
        self._tags_at, self._words = tags_at, words
        self._devices = {None, *(device for device, _ in tags_at)}
        self._births: dict[str | None, _Birth] = {}
        self._bd_seq: object = None
        self._seq: int | None = None
        # Whether something has been missed, which only a new birth can mend.
        self.needs_rebirth = True

    def take(
        self, kind: str, device: str | None, payload: Payload, now: datetime
    ) -> list[Report | RefusedError]:
        if kind == "NDEATH":
            # The will of an earlier session can arrive after a later one's birth.
            is_current = self._bd_seq is None or _bd_seq(payload) in (None, self._bd_seq)
            return self._mark_dead(self._devices, now) if is_current else []
        if kind == "NBIRTH":
            self._births.clear()
            self._bd_seq, self._seq, self.needs_rebirth = _bd_seq(payload), None, False
        self._check_sequence(payload.seq)
        if device not in self._devices:
            return []
        if kind == "DDEATH":
            return self._mark_dead([device], now)
        found: list[Report | RefusedError] = []
        if kind.endswith("BIRTH"):
            birth = self._births[device] = self._learn(device, payload)
            gone = [at for at in self._tags_at if at[0] == device and at[1] not in birth.type_of]
            found = self._bad_reports(gone, now)
        if device not in self._births:
            self.needs_rebirth = True
            return [RefusedError("no_birth", "data came before its birth, so its types are unknown")]
        return found + [one for m in payload.metrics for one in self._reports(device, m, payload, now)]

    @property
    def in_step(self) -> list[str | None]:
        """The devices that are alive, and of which no change has been missed."""
        return [] if self.needs_rebirth else list(self._births)

    def _check_sequence(self, seq: int | None) -> None:
        if seq is not None and self._seq is not None and seq != (self._seq + 1) % SEQUENCE_LENGTH:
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

    def _reports(
        self, device: str | None, metric: Metric, payload: Payload, now: datetime
    ) -> list[Report | RefusedError]:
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
            return [refusal, *([] if metric.is_historical else self._bad_reports([(device, name)], now))]
        raw = signed(metric.value, metric.datatype or birth.type_of.get(name))
        quality = _QUALITIES.get(metric.quality, "bad")
        return [
            Report(tag, number_of(raw, self._words[tag]), time, quality, current=not metric.is_historical)
            for tag in self._tags_at[device, name]
        ]

    def _mark_dead(self, devices: Collection[str | None], now: datetime) -> list[Report | RefusedError]:
        self._births = {device: birth for device, birth in self._births.items() if device not in devices}
        return self._bad_reports([address for address in self._tags_at if address[0] in devices], now)

    def _bad_reports(self, addresses: list[Address], now: datetime) -> list[Report | RefusedError]:
        return [Report(tag, math.nan, now, "bad") for address in addresses for tag in self._tags_at[address]]


def _bd_seq(payload: Payload) -> object:
    return next((metric.value for metric in payload.metrics if metric.name == BD_SEQ), None)
