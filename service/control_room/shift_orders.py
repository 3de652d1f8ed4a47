"""Sets each change that was advised in a shift beside what the plant was seen to do."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Literal

from ...models.record import Record, UtcTime
from ...models.records.plan import ValveValue
from ...models.records.setpoints import Setpoints
from ...models.site import Site
from .trends import Trends

# A shorter gap in the advice is only the time that it takes to issue the next setpoints.
LEAST_GAP = timedelta(minutes=1)
# A switch seen this long before its order still counts as carrying it out.
_EARLY = timedelta(minutes=2)
Kind = Literal["pump", "valve"]
# Each value holds until the next one. None is no advice, or no reading.
Point = tuple[datetime, ValveValue | None]
Track = list[Point]


class ShiftOrder(Record):
    """A change that was advised, or one that was made without advice."""

    time: UtcTime
    element: str
    kind: Kind
    value: ValveValue
    before: ValveValue | None
    outcome: Literal["done", "not done", "not known", "not advised"]
    done: UtcTime | None = None


class Usage(Record):
    """Of one pump or valve. The measured figures are null where it has no reading."""

    element: str
    kind: Kind
    advised_s: float
    ran_s: float | None
    starts: int | None
    # The share of the time, with both advice and a reading, for which they agreed.
    followed: float | None


def orders_and_usage(
    site: Site, setpoints: Sequence[Setpoints], trends: Trends, begin: datetime, end: datetime
) -> tuple[list[ShiftOrder], list[Usage]]:
    pumps = dict.fromkeys(name for each in setpoints for name in each.pumps) | dict.fromkeys(trends.switched)
    names = pumps | dict.fromkeys([*(name for each in setpoints for name in each.valves)])
    elements = [
        _AdvisedAndSeen(
            site,
            name,
            "pump" if name in pumps else "valve",
            _advised(setpoints, name),
            _seen(site, trends, name),
        )
        for name in names
    ]
    orders = [order for each in elements for order in each.orders(end) if begin <= order.time < end]
    return sorted(orders, key=lambda order: order.time), [each.usage(begin, end) for each in elements]


def _changes(track: Track) -> Track:
    return [point for n, point in enumerate(track) if not n or point[1] != track[n - 1][1]]


def _advised(setpoints: Sequence[Setpoints], name: str) -> Track:
    track: Track = []
    for each, following in zip(setpoints, [*setpoints[1:], None], strict=False):
        track.append((each.valid_from, each.pumps.get(name, each.valves.get(name))))
        if following is None or following.valid_from - each.valid_until > LEAST_GAP:
            track.append((each.valid_until, None))
    return _changes(track)


def _seen(site: Site, trends: Trends, name: str) -> Track:
    """A pump's change is dated by its reading, and a valve's by the cycle that saw it."""
    values, switched = trends.equipment.get(name, []), trends.switched.get(name)
    silence, track = timedelta(seconds=site.max_age_s + site.service.interval_s), Track()
    for n, (time, value) in enumerate(zip(trends.time, values, strict=False)):
        if n and time - trends.time[n - 1] > silence:
            track.append((trends.time[n - 1], None))
        track.append(((switched and switched[n]) or time, value))
    return _changes(track)


def _at(track: Track, time: datetime) -> ValveValue | None:
    place = bisect_right(track, time, key=lambda point: point[0])
    return track[place - 1][1] if place else None


def _is_on(value: ValveValue | None) -> bool:
    return value not in (None, 0, "closed")


@dataclass(frozen=True)
class _AdvisedAndSeen:
    site: Site
    name: str
    kind: Kind
    advised: Track
    seen: Track

    def orders(self, end: datetime) -> Iterator[ShiftOrder]:
        """The last order may be carried out after the shift ends."""
        late = timedelta(seconds=self.site.service.interval_s)
        answers = set()
        for (_, standing), (time, value), (until, _) in self._larger_changes(end + late):
            before = _at(self.seen, time - _EARLY) if standing is None else standing
            if value is None or self._agree(value, 0 if before is None else before):
                continue
            seen = [(time - _EARLY, _at(self.seen, time - _EARLY))]
            seen += [point for point in self.seen if time - _EARLY < point[0] < until]
            done = next((at for at, state in seen if state is not None and self._agree(value, state)), None)
            answers.add(done)
            known = any(state is not None for _, state in seen)
            outcome = "done" if done else "not done" if known else "not known"
            yield self._order(time, value, before, outcome, done and max(done, time))
        for (_, before), (time, value) in pairwise(self.seen):
            if time not in answers and before is not None and value is not None:
                asked = _at(self.advised, time)
                if not self._agree(value, before) and (asked is None or not self._agree(asked, value)):
                    yield self._order(time, value, before, "not advised", time)

    def _larger_changes(self, end: datetime) -> Iterator[tuple[Point, Point, Point]]:
        """Each change of advice, between the one before and the one after. A PRV's small moves are none."""
        kept: Track = [(end, None)]
        for time, value in self.advised:
            last = kept[-1][1]
            if value is None or last is None or not self._agree(value, last):
                kept.append((time, value))
        kept.append((end, None))
        return zip(kept, kept[1:], kept[2:], strict=False)

    def usage(self, begin: datetime, end: datetime) -> Usage:
        edges = sorted({begin, end, *(time for time, _ in self.advised + self.seen if begin < time < end)})
        spells = [
            ((until - since).total_seconds(), _at(self.advised, since), _at(self.seen, since))
            for since, until in pairwise(edges)
        ]
        both = [(s, self._agree(a, seen)) for s, a, seen in spells if a is not None and seen is not None]
        measured = any(seen is not None for _, _, seen in spells)
        starts = sum(was == 0 and _is_on(now) for (_, _, was), (_, _, now) in pairwise(spells))
        return Usage(
            element=self.name,
            kind=self.kind,
            advised_s=sum(s for s, asked, _ in spells if _is_on(asked)),
            ran_s=sum(s for s, _, seen in spells if _is_on(seen)) if measured else None,
            starts=starts if measured and self.kind == "pump" else None,
            followed=sum(s for s, agreed in both if agreed) / sum(s for s, _ in both) if both else None,
        )

    def _agree(self, one: ValveValue, other: ValveValue) -> bool:
        if self.kind == "pump" or isinstance(one, str) or isinstance(other, str):
            return _is_on(one) == _is_on(other)
        return abs(one - other) <= self.site.alarms.setting_tolerance_m

    def _order(
        self,
        time: datetime,
        value: ValveValue,
        before: ValveValue | None,
        outcome: str,
        done: datetime | None,
    ) -> ShiftOrder:
        fields = {"time": time, "value": value, "before": before, "outcome": outcome, "done": done}
        return ShiftOrder.model_validate({"element": self.name, "kind": self.kind, **fields})
