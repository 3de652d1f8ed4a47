"""What operators and programs may ask for."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ...models.errors import InputError, suggestion
from ...models.limits.storage import level_bounds_m
from ...models.network.site_model import SiteModel
from ...models.record import Record
from ...models.records.plan import ValveValue
from ...models.records.state import Override
from ...models.site import Site
from ...models.site.equipment import ValveRules
from ...models.site.fields import Duration, Number
from ...models.units import DAY_S

_FURTHEST_S = 366 * DAY_S
_MODES: dict[str, tuple[Any, ...]] = {
    "pump": ("out of service", "forced on"),
    "valve": ("held",),
    "tank": ("at least",),
}
Name = Annotated[str, Field(min_length=1, max_length=1_000)]
Reason = Annotated[str, Field(max_length=500)]
# Written as in the site file: "30min", "4h", "2d".
Length = Annotated[Duration, Field(gt=0, le=_FURTHEST_S, json_schema_extra={"type": "string"})]


def _time(value: object) -> datetime:
    try:
        return datetime.fromisoformat(value if isinstance(value, str) else "")
    except ValueError:
        raise ValueError("it is not a time. Write it like 2026-01-05T07:00.") from None


def _setting(value: object) -> object:
    if value not in ("open", "closed") and (isinstance(value, bool) or not isinstance(value, int | float)):
        raise ValueError('give a PRV\'s outlet pressure in metres, or "open" or "closed".')
    return value


# Site time, where it has no offset.
Time = Annotated[datetime, BeforeValidator(_time)]


class AlarmRequest(Record):
    id: Name


class ShelveRequest(AlarmRequest):
    duration: Length
    reason: Reason = ""


class AlarmsRequest(Record):
    # Left out, every alarm that is waiting.
    ids: tuple[Name, ...] | None = None


class PumpRequest(Record):
    pump: Name


class OverrideRequest(Record):
    """Names a `pump` with a `mode`, a `valve` with a `setting`, or a `tank` with a `level_m`."""

    pump: Name | None = None
    valve: Name | None = None
    tank: Name | None = None
    mode: Literal["held", "at least", "out of service", "forced on"] | None = None
    setting: Annotated[ValveValue, BeforeValidator(_setting)] | None = None
    level_m: Number | None = None
    # Now, where it is left out.
    begin: Time | None = None
    duration: Length | None = None
    # When a tank's level is due, in place of `duration`.
    by: Time | None = None
    reason: Reason = ""

    def override(self, site_model: SiteModel, now: datetime) -> Override:
        site, kind = site_model.site, self._kind()
        if self.pump:
            _check_name("pump", self.pump, [pump.id for pump in site_model.network.pumps])
        elif self.valve:
            self._check_valve(site, self.valve)
        elif self.tank:
            self._check_tank(site_model, self.tank)
        begin = _within_a_year("begin", self.begin or now, site, now)
        end = (
            _within_a_year("by", self.by, site, now)
            if self.by
            else begin + timedelta(seconds=self.duration or 0)
        )
        if end <= max(now, begin):
            key, what = ("by", "time has passed") if self.by else ("begin", "period is already over")
            raise InputError(f"{key}: that {what}. Give a later one.")
        given = self.model_dump(include={kind, "setting", "level_m"})
        return Override(**given, mode=self.mode or _MODES[kind][0], begin=begin, end=end)

    def _kind(self) -> str:
        kinds = [kind for kind in _MODES if getattr(self, kind)]
        if len(kinds) != 1:
            raise InputError("pump: name exactly one `pump`, `valve` or `tank`.")
        (kind,) = kinds
        needed = {
            "pump": ("mode", "duration"),
            "valve": ("setting", "duration"),
            "tank": ("level_m", "duration" if self.duration and not self.by else "by"),
        }[kind]
        for key in ("setting", "level_m", "duration", "by"):
            if key not in needed and getattr(self, key) is not None:
                raise InputError(f"{key}: a {kind} takes `{needed[0]}` and `{needed[1]}`. Leave this out.")
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise InputError(f"{missing[0]}: it is missing. A {kind} takes `{needed[0]}` and `{needed[1]}`.")
        if self.mode and self.mode not in _MODES[kind]:
            raise InputError(f"mode: for a {kind} it is {' or '.join(map(repr, _MODES[kind]))}.")
        return kind

    def _check_valve(self, site: Site, valve: str) -> None:
        if valve not in site.valves:
            hint = suggestion(valve, list(site.valves)) if site.valves else ""
            raise InputError(f'valve: plans do not set a valve "{valve}". {hint}'.strip())
        if not (rules := holdable_valves(site).get(valve)):
            raise InputError(f"valve: {valve} opens and shuts with its pumps. Override those instead.")
        if rules.states and self.setting not in rules.states:
            raise InputError(f"setting: {valve} can be held {' or '.join(rules.states)}.")
        if rules.setting_m:
            low_m, high_m = rules.setting_m
            if not isinstance(self.setting, float) or not low_m <= self.setting <= high_m:
                raise InputError(f"setting: {valve} can be held between {low_m:g} m and {high_m:g} m.")

    def _check_tank(self, site_model: SiteModel, tank: str) -> None:
        tanks = [each.id for each in site_model.network.tanks]
        _check_name("tank", tank, tanks)
        bounds_m = level_bounds_m(site_model.site, site_model.network, site_model.existing)
        low_m, high_m = (round(float(each[tanks.index(tank)]), 2) for each in bounds_m)
        if self.level_m is None or not low_m <= self.level_m <= high_m:
            raise InputError(f"level_m: tank {tank} is kept between {low_m:.2f} m and {high_m:.2f} m.")


def holdable_valves(site: Site) -> dict[str, ValveRules]:
    moved_with_pumps = {name for rules in site.pumps.values() for name in (rules.bypass, *rules.opens)}
    return {name: rules for name, rules in site.valves.items() if name not in moved_with_pumps}


def _in_site_time(time: datetime, site: Site) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=site.zone)


def _within_a_year(key: str, time: datetime, site: Site, now: datetime) -> datetime:
    if abs((_in_site_time(time, site) - now).total_seconds()) > _FURTHEST_S:
        raise InputError(f"{key}: it is more than a year from now. Check the date.")
    return _in_site_time(time, site).astimezone(UTC)


def _check_name(kind: str, name: str, known: list[str]) -> None:
    if name not in known:
        raise InputError(f'{kind}: there is no {kind} "{name}". {suggestion(name, known)}')


def period(
    begin: datetime | None, end: datetime | None, site: Site, now: datetime, usual: timedelta
) -> tuple[datetime, datetime]:
    """The period that a reader asked for. It ends now, and is of the usual length, unless they said."""
    last = _within_a_year("to", end, site, now) if end else now
    first = _within_a_year("from", begin, site, now) if begin else last - usual
    if first >= last:
        raise InputError("from: it is not before `to`. Give an earlier time.")
    return first, last
