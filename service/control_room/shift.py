"""The shift report: what was advised and done, the alarms, the actions and the cost, over one period."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby, pairwise

from ...adapters.audit.log import AuditLog
from ...models.alarms.alarm import ANNUNCIATED, Alarm
from ...models.alarms.annunciator import Annunciator
from ...models.record import Record, UtcTime
from ...models.records.setpoints import Setpoints
from ...models.site.control_room import Priority
from ..daemon.companion import Host
from .display import history_entry
from .shift_orders import LEAST_GAP, ShiftOrder, Usage, orders_and_usage
from .trends import Series, Trends
from .views import HistoryEntry

# Setpoints stand for two intervals, and an interval is a day at most.
_LONGEST_SETPOINTS = timedelta(days=3)


class TimeSpan(Record):
    begin: UtcTime
    end: UtcTime


class AlarmSpell(Record):
    """One alarm, from when it was raised. Times after the shift's end are left out."""

    id: str
    priority: Priority
    message: str
    raised: UtcTime
    answered: UtcTime | None = None
    operator: str | None = None
    cleared: UtcTime | None = None


class Shift(TimeSpan):
    # Estimated by the model from what the plant did; null where that is not known.
    cost: float | None
    energy_kwh: float | None
    saving: float | None
    # When there was no advice to follow.
    local_control: list[TimeSpan]
    orders: list[ShiftOrder]
    usage: list[Usage]
    alarms: list[AlarmSpell]
    actions: list[HistoryEntry]
    trends: Trends


def shift_report(
    host: Host, trends: Trends, annunciator: Annunciator, begin: datetime, end: datetime
) -> Shift:
    """`trends` reach a little beyond the shift at each end."""

    entries = partial(host.audit.entries, without=host.foreign_records)
    site = host.snapshot.site
    issued = [
        *entries(["setpoints"], begin - _LONGEST_SETPOINTS, begin, 1),
        *entries(["setpoints"], begin, end),
    ]
    setpoints = [Setpoints.model_validate(entry.body) for entry in issued]
    orders, usage = orders_and_usage(site, setpoints, trends, begin, end)
    return Shift(
        begin=begin,
        end=end,
        cost=_gained(trends, trends.cost, begin, end),
        energy_kwh=_gained(trends, trends.energy_kwh, begin, end),
        saving=None
        if None in trends.between(begin, end).saving
        else _gained(trends, trends.saving, begin, end),
        local_control=list(_unadvised(setpoints, begin, end)),
        orders=orders,
        usage=usage,
        alarms=alarm_spells(host.audit, host.foreign_records, annunciator, begin, end),
        actions=[history_entry(entry, site.zone) for entry in entries(["action"], begin, end)],
        trends=trends,
    )


def _gained(trends: Trends, total: Series, begin: datetime, end: datetime) -> float | None:
    """What a running total gained. An interval that straddles an end of the shift counts by its share."""
    shares = [
        (later - earlier) * ((min(until, end) - max(since, begin)) / (until - since))
        for (since, earlier), (until, later) in pairwise(zip(trends.time, total, strict=True))
        if earlier is not None and later is not None and since < end and until > begin
    ]
    return sum(shares) if shares else None


def _unadvised(setpoints: Sequence[Setpoints], begin: datetime, end: datetime) -> Iterator[TimeSpan]:
    since = begin
    for each, following in zip(setpoints, [*(s.valid_from for s in setpoints[1:]), end], strict=False):
        if not each.local_control:
            if each.valid_from - since > LEAST_GAP:
                yield TimeSpan(begin=since, end=each.valid_from)
            since = max(since, min(each.valid_until, following))
    if end - since > LEAST_GAP:
        yield TimeSpan(begin=since, end=end)


def alarm_spells(
    audit: AuditLog,
    foreign_records: Sequence[range],
    annunciator: Annunciator,
    begin: datetime,
    end: datetime,
) -> list[AlarmSpell]:
    """Those that stood at some time in the shift, except those that never called the operator."""

    def logged(since: datetime, until: datetime | None = None, name: str | None = None) -> list[Alarm]:
        entries = audit.entries(["alarm"], since, until, subject=name, without=foreign_records)
        return [Alarm.model_validate(entry.body) for entry in entries]

    events = [*logged(begin), *annunciator.standing()]
    # An alarm from before the shift may have been answered then, or have cleared.
    older = {(alarm.id, alarm.raised) for alarm in events if alarm.raised < begin}
    earlier = [alarm for name, raised in older for alarm in logged(raised, begin, name)]
    return list(_spells([*earlier, *events], begin, end))


def _spells(events: Iterable[Alarm], begin: datetime, end: datetime) -> Iterator[AlarmSpell]:
    ordered = sorted(events, key=lambda alarm: (alarm.raised, alarm.id))
    for (raised, name), group in groupby(ordered, lambda alarm: (alarm.raised, alarm.id)):
        changes = list(group)
        cleared = next((alarm.time for alarm in changes if not alarm.active), None)
        called = raised < begin or any(a.state in (*ANNUNCIATED, "shelved") for a in changes)
        hidden = all(alarm.state in ("suppressed", "out_of_service") for alarm in changes)
        if raised >= end or (cleared and cleared < begin) or hidden or not called:
            continue
        answer = next((alarm for alarm in changes if alarm.operator and alarm.time < end), None)
        yield AlarmSpell(
            id=name,
            priority=changes[-1].priority,
            message=changes[0].message,
            raised=raised,
            answered=answer and answer.time,
            operator=answer and answer.operator,
            cleared=cleared if cleared and cleared < end else None,
        )
