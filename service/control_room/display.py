"""Turns the daemon's snapshots of one site and model into the API's documents."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, tzinfo
from math import isfinite
from typing import Any

import numpy as np

from ...adapters.audit.chain import Entry
from ...models.alarms.plant import follows, measured_values
from ...models.alarms.supply import SupplyLimits
from ...models.limits.storage import level_bounds_m
from ...models.network.hydraulics import CUT_OFF_M
from ...models.network.site_model import SiteModel
from ...models.numerics.arrays import Floats
from ...models.planning.explain import Spell, explain
from ...models.records.plan import Plan, ValveValue
from ...models.records.reading import Reading
from ...models.records.setpoints import Setpoints
from ...models.records.state import Override
from ...models.site.control_room import Units
from ...models.site.equipment import TankRules
from ...models.units import TO_SI, US_GALLON_M3
from ..daemon.companion import Snapshot
from . import views
from .requests import holdable_valves


def _units(length: str, pressure: str, flow: str, volume: views.Unit) -> dict[str, views.Unit]:
    return {
        "length": views.Unit(name=length, si=TO_SI["length"][length]),
        "velocity": views.Unit(name=f"{length}/s", si=TO_SI["length"][length]),
        "pressure": views.Unit(name=pressure, si=TO_SI["pressure"][pressure]),
        "flow": views.Unit(name=flow, si=TO_SI["flow"][flow]),
        "volume": volume,
        "power": views.Unit(name="kW", si=TO_SI["power"]["kW"]),
    }


_UNITS: dict[Units, dict[str, views.Unit]] = {
    "metric": _units("m", "m", "L/s", views.Unit(name="m³", si=1.0)),
    "US": _units("ft", "psi", "gpm", views.Unit(name="gal", si=US_GALLON_M3)),
}


def advice(setpoints: Setpoints | None, now: datetime) -> views.Advice:
    if setpoints is None:
        return "waiting"
    if setpoints.local_control:
        return "local_control"
    return "expired" if now >= setpoints.valid_until else "follow"


def _override_terms(override: Mapping[str, Any], zone: tzinfo) -> str | None:
    """Such as "held at 30.0 m until Mon 16:00", for an action that is about an override."""
    if "mode" not in override:
        return None
    end = f"{datetime.fromisoformat(override['end']).astimezone(zone):%a %H:%M}"
    setting = override.get("setting")
    if override.get("tank"):
        return f"a level of {override['level_m']:.2f} m by {end}"
    held = "" if setting is None else f" {setting}" if isinstance(setting, str) else f" at {setting:.1f} m"
    return f"{override['mode']}{held} until {end}"


def history_entry(entry: Entry, zone: tzinfo) -> views.HistoryEntry:
    body = entry.body
    if entry.kind == "action":
        details = [_override_terms(body, zone), body.get("duration"), body.get("reason")]
        text = ", ".join([f"{body['operator']}: {body['action']} {entry.subject}", *filter(None, details)])
    elif entry.kind == "alarm":
        text = f"{body['message']} ({body['state'].replace('_', ', ')})"
    elif entry.kind == "plan":
        cost = [f"cost {body['predicted']['cost']:,.2f}"] if body.get("predicted") else []
        notes = [body["change"]["text"]] if body.get("change") else body.get("reasons", ())[:1]
        text = ", ".join([f"{entry.subject[:8]}: {body['status']}", *cost, *notes])
    else:
        text = entry.subject
    return views.HistoryEntry(
        number=entry.number, time=entry.time, kind=entry.kind, subject=entry.subject, text=text
    )


class Display:
    def __init__(self, site_model: SiteModel) -> None:
        self.site_model, self.limits = site_model, SupplyLimits(site_model)
        self.revision = uuid.uuid4().hex[:8]
        network, tags = site_model.network, site_model.site.telemetry.tags
        self._station = {
            network.pumps[member].id: s.name for s in site_model.stations for member in s.members
        }
        self._state_tags = {name: tag for name, tag in tags.items() if tag.quantity in ("status", "setting")}

    def network(self) -> views.NetworkView:
        network = self.site_model.network
        bounds_m = level_bounds_m(self.site_model.site, network, self.site_model.existing)
        customers = set(network.customers.tolist())
        places = [(x, y) if isfinite(x + y) else (None, None) for x, y in network.coordinates.tolist()]
        return views.NetworkView(
            nodes=[
                views.Node(id=name, kind=kind, x=places[n][0], y=places[n][1], customer=n in customers)
                for n, (name, kind) in enumerate(zip(network.node_ids, network.node_kinds, strict=True))
            ],
            links=network.link_ends.tolist(),
            tanks=[
                views.TankRange(
                    id=tank.id,
                    empty_m=tank.empty_m,
                    full_m=tank.full_m,
                    limits_m=limits_m,
                    max_age_s=self.site_model.site.tanks.get(tank.id, TankRules()).max_age_s,
                )
                for tank, *limits_m in zip(network.tanks, *(m.tolist() for m in bounds_m), strict=True)
            ],
            units=_UNITS,
        )

    def explained(
        self, plan: Plan | None, overrides: Sequence[Override], now: datetime
    ) -> views.ExplainedPlan:
        site_model = self.site_model
        spells = (
            explain(plan, site_model.site, site_model.network, site_model.stations, overrides, now)
            if plan
            else ()
        )
        return views.ExplainedPlan(plan=plan, spells=spells)

    def pressures(self, time: datetime, pressure_m: Floats) -> views.Pressures:
        shown_m = tuple(m if abs(m) < CUT_OFF_M else None for m in np.round(pressure_m, 1).tolist())
        return views.Pressures(
            time=time, pressure_m=shown_m, short=tuple(self.limits.short_of_pressure(pressure_m))
        )

    def sensors(self, snapshot: Snapshot, limit: int) -> views.Sensors:
        """Those that are not believed come first."""
        tags = self.site_model.site.telemetry.tags
        known = snapshot.assessment.sensors if snapshot.assessment else {}
        findings = snapshot.assessment.findings if snapshot.assessment else None
        suspects = findings.suspect_tags if findings else {}
        names = sorted(
            (n for n in known if n in tags), key=lambda n: (known[n].flag == "good", n not in suspects)
        )
        return views.Sensors(
            total=len(tags),
            good=sum(known[name].flag == "good" for name in names),
            sensors=[
                views.SensorView(
                    tag=n,
                    quantity=tags[n].quantity,
                    element=tags[n].element,
                    suspect=suspects.get(n),
                    **dict(known[n]),
                )
                for n in names[:limit]
            ],
        )

    def equipment(
        self, snapshot: Snapshot, spells: Sequence[Spell], latest: Mapping[str, Reading], now: datetime
    ) -> Iterator[views.Equipment]:
        setpoints = snapshot.setpoints if advice(snapshot.setpoints, now) == "follow" else None
        asked: dict[str, ValveValue] = {**setpoints.pumps, **setpoints.valves} if setpoints else {}
        actual = self._actual(snapshot, latest, now)
        ahead: dict[str, list[Spell]] = {}
        for spell in spells:
            if setpoints and spell.end > now:
                ahead.setdefault(spell.element, []).append(spell)
        assessment = snapshot.assessment
        findings = assessment.findings if assessment else None
        holdable = holdable_valves(self.site_model.site)
        for actuator in self.site_model.hydraulics.actuators:
            name, rules = actuator.id, holdable.get(actuator.id)
            present, following, *_ = [*ahead.get(name, []), None, None]
            yield views.Equipment(
                element=name,
                kind="pump" if actuator.kind == "pump" else "valve",
                station=self._station.get(name),
                recommended=asked.get(name),
                actual=actual.get(name),
                differs=bool(
                    setpoints
                    and name in actual
                    and not follows(self.site_model.site, setpoints, name, actual[name])
                ),
                why=present.why if present else None,
                next=following,
                lost=assessment.lost_pumps.get(name) if assessment else None,
                health=findings.pumps.get(name) if findings else None,
                setting_m=rules and rules.setting_m,
                states=rules and rules.states,
            )

    def _actual(
        self, snapshot: Snapshot, latest: Mapping[str, Reading], now: datetime
    ) -> dict[str, ValveValue]:
        """The last cycle's view, brought up to date, so that the page stops asking for what is done."""
        assessment = snapshot.assessment
        actual = measured_values(assessment) if assessment else {}
        for name, tag in self._state_tags.items():
            reading = latest.get(name)
            if reading is None or reading.quality != "good" or not isfinite(reading.value):
                continue
            if not tag.can_read(reading.value):
                continue
            if abs((now - reading.time).total_seconds()) > self.site_model.site.max_age_s:
                continue
            if assessment and reading.time <= assessment.time:
                continue
            if tag.quantity == "setting" and tag.element not in self._station:
                actual[tag.element] = reading.value
            elif tag.element in self._station:
                actual[tag.element] = float(tag.apply_inversion(reading.value) > 0)
            elif not isinstance(actual.get(tag.element), float):
                actual[tag.element] = "open" if tag.apply_inversion(reading.value) > 0 else "closed"
        return actual
