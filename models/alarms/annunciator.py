"""ISA-18.2's state machine, for all of a site's alarms. Every change gives a new annunciator."""

from collections.abc import Collection, Iterable, Mapping
from datetime import datetime, timedelta
from typing import Self

from pydantic import Field

from ..errors import InputError
from ..record import Record, UtcTime
from ..site import Site
from ..site.control_room import AlarmKind, Alarms
from ..units import format_duration
from .alarm import ANNUNCIATED, PRIORITIES, UNANSWERED, Alarm, Condition, State

# These cannot flicker, so they clear with no delay.
_CLEARED_AT_ONCE: tuple[AlarmKind, ...] = ("pump_failed",)


class Pending(Record):
    kind: AlarmKind
    since: UtcTime


class Annunciator(Record):
    alarms: dict[str, Alarm] = Field(default_factory=dict)
    # Conditions that are waiting out the delay before they raise an alarm, or before they clear one.
    rising: dict[str, Pending] = Field(default_factory=dict)
    clearing: dict[str, Pending] = Field(default_factory=dict)

    def judged(
        self,
        conditions: Iterable[Condition],
        kinds: Collection[AlarmKind],
        now: datetime,
        site: Site,
        every_s: float | None = None,
    ) -> Self:
        """The annunciator after a check of these kinds of alarm has found these conditions, and no others.
        Checks come every cycle, unless `every_s` says otherwise."""
        delay_s, clear_delay_s = _delays_s(site.alarms, every_s or site.service.interval_s)
        present = {condition.id: condition for condition in conditions}
        alarms = dict(self.alarms)
        rising = {name: pending for name, pending in self.rising.items() if pending.kind not in kinds}
        clearing = {name: pending for name, pending in self.clearing.items() if pending.kind not in kinds}
        for name, condition in present.items():
            old = alarms.get(name)
            if not condition.tripped:
                if old and old.active and condition.message and not old.predicted:
                    alarms[name] = old.model_copy(update={"message": condition.message})
                continue
            pending = _pending(self.rising.get(name), condition.kind, now)
            waited = condition.immediate or (now - pending.since).total_seconds() >= delay_s
            if waited or (old and old.active):
                alarms[name] = _raised(old, condition, pending.since, now, site)
            else:
                rising[name] = pending
        for name, alarm in self.alarms.items():
            # A prediction has no deadband, and does not depend on one sensor.
            seen = present.get(name)
            held = seen is not None and not seen.over and (seen.tripped or not alarm.predicted)
            if alarm.active and alarm.kind in kinds and not held:
                pending = _pending(self.clearing.get(name), alarm.kind, now)
                if alarm.kind in _CLEARED_AT_ONCE or (now - pending.since).total_seconds() >= clear_delay_s:
                    alarms[name] = _cleared(alarms[name], now)
                else:
                    clearing[name] = pending
        for name, condition in present.items():
            # One that is about to clear is left hidden, so that it goes quietly with its cause.
            if name in alarms and alarms[name].active and name not in clearing:
                fresh = name not in self.alarms or self.alarms[name].state not in ANNUNCIATED
                cause = _cause(condition, alarms, rising)
                alarms[name] = _shown_or_hidden(alarms[name], cause, fresh, now, site)
        alarms = {name: _unshelved_if_due(alarm, now) for name, alarm in alarms.items()}
        return type(self)(alarms=alarms, rising=rising, clearing=clearing)

    def acknowledged(self, name: str, operator: str, now: datetime) -> Self:
        alarm = self.alarms[name]
        if alarm.state not in UNANSWERED:
            raise InputError(f"{name} is {alarm.state}, so there is nothing to acknowledge.")
        return self._with(_moved(alarm, "acknowledged" if alarm.active else "normal", now, operator=operator))

    def shelved(
        self, name: str, operator: str, now: datetime, duration_s: float, site: Site, reason: str = ""
    ) -> Self:
        if duration_s > site.alarms.longest_shelf_s:
            longest = format_duration(site.alarms.longest_shelf_s)
            raise InputError(f"an alarm can be shelved for {longest} at most. Ask for less.")
        until = now + timedelta(seconds=duration_s)
        details = {"operator": operator, "shelved_until": until, "shelved_reason": reason or None}
        return self._with(_moved(self.alarms[name], "shelved", now, **details))

    def unshelved(self, name: str, now: datetime) -> Self:
        alarm = self.alarms[name]
        if alarm.state != "shelved":
            raise InputError(f"{name} is {alarm.state}, not shelved.")
        return self._with(_unshelved_if_due(alarm.model_copy(update={"shelved_until": now}), now))

    def ended(self, name: str, operator: str | None, now: datetime) -> Self:
        """Ends an alarm with no acknowledgement: an operator has put it right, or another replaces it."""
        alarm = self.alarms.get(name)
        if alarm is None or alarm.state == "normal":
            return self
        return self._with(_moved(alarm, "normal", now, operator=operator, active=False))

    def is_active_or_pending(self, name: str) -> bool:
        return name in self.rising or (name in self.alarms and self.alarms[name].active)

    def standing(self) -> list[Alarm]:
        """All that are not normal: those wanting attention first, by priority, then the newest."""
        order: tuple[State, ...] = ("unacknowledged", "acknowledged", "returned_unacknowledged")
        return sorted(
            (alarm for alarm in self.alarms.values() if alarm.state != "normal"),
            key=lambda a: (
                order.index(a.state) if a.state in order else len(order),
                PRIORITIES.index(a.priority),
                -a.raised.timestamp(),
            ),
        )

    def events_since(self, before: "Annunciator") -> list[Alarm]:
        """The alarms that changed by more than the figures in their message."""

        def gist(alarm: Alarm | None) -> object:
            return alarm and (alarm.state, alarm.active, alarm.priority, alarm.predicted, alarm.shelved_until)

        return [alarm for name, alarm in self.alarms.items() if gist(alarm) != gist(before.alarms.get(name))]

    def _with(self, alarm: Alarm) -> Self:
        return self.model_copy(update={"alarms": {**self.alarms, alarm.id: alarm}})


def _delays_s(rules: Alarms, every_s: float) -> tuple[float, float]:
    """The defaults fall between two checks, so that one a little early or late changes nothing."""
    return (
        0.5 * every_s if rules.delay_s is None else rules.delay_s,
        1.5 * every_s if rules.clear_delay_s is None else rules.clear_delay_s,
    )


def _pending(known: Pending | None, kind: AlarmKind, now: datetime) -> Pending:
    """A wait that began in the future is one whose clock was set back: it starts again."""
    return known if known and known.since <= now else Pending(kind=kind, since=now)


def _moved(alarm: Alarm, state: State, now: datetime, **details: object) -> Alarm:
    blank = {"operator": None, "shelved_until": None, "shelved_reason": None, "suppressed_by": None}
    return alarm.model_copy(update={**blank, "state": state, "time": now, **details})


def _raised(old: Alarm | None, condition: Condition, since: datetime, now: datetime, site: Site) -> Alarm:
    priority = site.alarms.priorities.get(condition.kind, condition.priority)
    predicted = condition.onset is not None
    new = Alarm(
        id=condition.id,
        kind=condition.kind,
        element=condition.element,
        priority=priority,
        state="unacknowledged",
        active=True,
        message=condition.message,
        action=condition.action,
        onset=condition.onset or since,
        predicted=predicted,
        raised=now,
        time=now,
    )
    if old is None or not (old.active or old.state == "shelved"):
        return new
    kept = ["state", "time", "operator", "shelved_until", "shelved_reason", "suppressed_by"]
    if old.active:
        kept += ["raised"] if predicted or old.predicted else ["raised", "onset"]
        # It keeps its highest priority, or one that wavers would call the operator again and again.
        if PRIORITIES.index(priority) >= PRIORITIES.index(old.priority):
            kept.append("priority")
        elif old.state == "acknowledged":
            return new.model_copy(update={"raised": old.raised})
    return new.model_copy(update={field: getattr(old, field) for field in kept})


def _cleared(alarm: Alarm, now: datetime) -> Alarm:
    if alarm.state == "shelved":
        return alarm.model_copy(update={"active": False, "time": now})
    state: State = "returned_unacknowledged" if alarm.state == "unacknowledged" else "normal"
    return _moved(alarm, state, now, active=False)


def _cause(condition: Condition, alarms: Mapping[str, Alarm], rising: Collection[str]) -> str | None:
    """A cause that is still waiting out its delay counts; one that nobody will be shown does not."""
    causes = condition.causes
    # A condition that is in its deadband, or cannot be measured, may not say what explains it.
    if not condition.tripped and (earlier := alarms[condition.id].suppressed_by):
        causes = (earlier, *causes)
    for cause in causes:
        known = alarms.get(cause)
        if known and known.state in ("shelved", "out_of_service"):
            continue
        if cause in rising or (known and known.active):
            return cause
    return None


def _shown_or_hidden(alarm: Alarm, cause: str | None, fresh: bool, now: datetime, site: Site) -> Alarm:
    """Annunciates or suppresses an active alarm. One that is already annunciated is never suppressed."""
    if alarm.kind in site.alarms.out_of_service:
        return alarm if alarm.state == "out_of_service" else _moved(alarm, "out_of_service", now)
    if alarm.state == "shelved" or not fresh or (cause and cause == alarm.suppressed_by):
        return alarm
    return _moved(alarm, "suppressed" if cause else "unacknowledged", now, suppressed_by=cause)


def _unshelved_if_due(alarm: Alarm, now: datetime) -> Alarm:
    if alarm.shelved_until is None or now < alarm.shelved_until:
        return alarm
    return _moved(alarm, "unacknowledged" if alarm.active else "normal", now)
