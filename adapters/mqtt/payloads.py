"""Reads the JSON of telemetry and price messages. Pure: any bytes give values or a `RefusedError`."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

from ...models.records.reading import Quality
from ...models.records.state import PricePoint, SeriesKind
from ...models.site.addresses import PathStep
from ...models.units import GRAM_KG
from ..connections.live_values import RefusedError, brief, number_of, quality_of, time_of
from ..exports.state_words import StateWords
from ..exports.words import STATES
from .limits import MAX_NESTING, MAX_PAYLOAD_BYTES

MAX_PRICES = 20_000
Steps = tuple[PathStep, ...]
_ABSENT = object()
_decode = json.JSONDecoder(parse_int=float).decode


@dataclass(frozen=True, slots=True)
class Place:
    """Where one tag stands in a message. With no paths, it is a bare number or an object with a `value`."""

    tag: str
    value: Steps = ()
    time: Steps | None = None
    quality: Steps | None = None
    words: StateWords = field(default_factory=dict)


class Sample(NamedTuple):
    """A reading in the source's own unit. `time` is None where the message has none."""

    tag: str
    value: float
    time: datetime | None
    quality: Quality


def check_size(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise RefusedError("too_large", f"the payload is over the limit of {MAX_PAYLOAD_BYTES:,} bytes")


def parse_json(payload: bytes, known: Iterable[StateWords] = (STATES,)) -> Any:
    """Bare text counts as a string if it is a number, or a `known` word such as `ON`."""
    check_size(payload)
    try:
        text = payload.decode().lstrip("\ufeff").strip(" \t\r\n\0")
        document = _decode(text)
    except RecursionError:
        raise _too_deep() from None
    except ValueError:
        text = payload.decode(errors="replace")
        if any(not math.isnan(number_of(text, words)) for words in known):
            return text
        raise RefusedError("malformed", f"{brief(payload)} is neither JSON nor a number") from None
    if text.count("{") + text.count("[") > MAX_NESTING:
        _check_nesting(document)
    return document


def parse_telemetry(
    payload: bytes, places: Sequence[Place], zone: tzinfo, now: datetime, good_quality: Sequence[object] = ()
) -> list[Sample | RefusedError]:
    """A sample, or what is wrong with it, for each place that the message has. It must have one."""
    message = _Message(parse_json(payload, (place.words for place in places)))
    found: list[Sample | RefusedError] = []
    for place in places:
        value, time, quality = message.parts(place)
        if value is _ABSENT:
            continue
        try:
            if (time is _ABSENT and place.time) or (quality is _ABSENT and place.quality):
                raise RefusedError("no_value", f"nothing is at the time or quality path of {place.tag}")
            stamp = None if time is _ABSENT or time is None else time_of(time, zone, now)
            mark: Quality = "good" if quality is _ABSENT else quality_of(quality, good_quality)
            found.append(Sample(place.tag, number_of(value, place.words), stamp, mark))
        except RefusedError as refusal:
            found.append(refusal)
    if not found:
        raise RefusedError(
            "no_value", f"{brief(payload)} has no value where its tags say; check their `path`"
        )
    return found


def parse_prices(
    payload: bytes, zone: tzinfo, now: datetime, kind: SeriesKind = "price"
) -> tuple[PricePoint, ...]:
    """`{"time": …, "price": …}`, a list of those, or `{"prices": [...]}`. One bad point refuses them all."""
    document = parse_json(payload)
    key, factor = ("price", 1.0) if kind == "price" else ("g_per_kwh", GRAM_KG)
    points = document.get("prices", [document]) if isinstance(document, dict) else document
    if not isinstance(points, list) or not points:
        raise RefusedError("malformed", f'write a list like [{{"time": "…", "{key}": 0.12}}]')
    if len(points) > MAX_PRICES:
        raise RefusedError("too_large", f"{len(points):,} prices are over the limit of {MAX_PRICES:,}")
    prices: dict[datetime, float] = {}
    for point in points:
        price = point.get(key) if isinstance(point, dict) else None
        if not isinstance(price, float) or not math.isfinite(price):
            raise RefusedError("no_value", f"{brief(point)} has no number as its `{key}`")
        time = time_of(point.get("time"), zone, now)
        if prices.setdefault(time, price) != price:
            raise RefusedError("bad_time", f"{brief(point['time'])} has two prices; give times an offset")
    return tuple(PricePoint(time=time, price=prices[time] * factor, kind=kind) for time in sorted(prices))


class _Message:
    def __init__(self, document: Any):
        self._document = document
        self._indexes: dict[tuple[int, str], dict[str, Any]] = {}

    def parts(self, place: Place) -> tuple[Any, Any, Any]:
        """Time and quality are by their paths, or else beside the value, or else at the top."""
        holder, value = self._follow(place.value)
        if isinstance(value, dict):
            holder, value = value, value.get("value", _ABSENT)
        if isinstance(value, dict | list):
            value = _ABSENT
        time = self._follow(place.time)[1] if place.time else self._near(holder, "time")
        quality = self._follow(place.quality)[1] if place.quality else self._near(holder, "quality")
        return value, time, quality

    def _near(self, holder: Any, key: str) -> Any:
        for scope in (holder, self._document):
            if isinstance(scope, dict) and key in scope:
                return scope[key]
        return _ABSENT

    def _follow(self, steps: Steps) -> tuple[Any, Any]:
        holder, found = None, self._document
        for step in steps:
            holder = found
            if isinstance(holder, dict) and isinstance(step, str):
                found = holder.get(step, _ABSENT)
            elif isinstance(holder, list) and isinstance(step, tuple):
                found = self._index(holder, step[0]).get(step[1], _ABSENT)
            elif isinstance(holder, list) and isinstance(step, int) and -len(holder) <= step < len(holder):
                found = holder[step]
            else:
                return None, _ABSENT
        return holder, found

    def _index(self, items: list[Any], key: str) -> dict[str, Any]:
        """The last object for each value of `key`: gateways that batch put the newest last."""
        if (id(items), key) not in self._indexes:
            keyed = ((item.get(key), item) for item in items if isinstance(item, dict))
            self._indexes[id(items), key] = {
                f"{name:.15g}" if isinstance(name, float) else name: item
                for name, item in keyed
                if isinstance(name, float | str)
            }
        return self._indexes[id(items), key]


def _check_nesting(document: Any) -> None:
    level = [document]
    for _ in range(MAX_NESTING + 1):
        holders = [item for item in level if isinstance(item, dict | list)]
        if not holders:
            return
        level = [inner for item in holders for inner in (item.values() if isinstance(item, dict) else item)]
    raise _too_deep()


def _too_deep() -> RefusedError:
    return RefusedError("too_deep", f"the JSON is nested over the limit of {MAX_NESTING} levels")
