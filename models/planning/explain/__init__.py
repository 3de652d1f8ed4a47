"""Why a plan does what it does: a sentence for each spell of each pump and valve, read off its outlook."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import groupby
from typing import Literal

import numpy as np

from ...limits.availability import Availability, availability
from ...limits.pressure import MIN_PRESSURE
from ...network.network import Network
from ...network.site_checks import actuators
from ...network.stations import Station
from ...record import Record, UtcTime
from ...records.plan import Plan, ValveValue
from ...records.state import Override, PlantState
from ...site import Site
from .storage import why_resting, why_supplying
from .timeline import NOTABLE, Timeline

_MEASURING = "so that its condition can be measured"


class Spell(Record):
    """A stretch of a plan over which one pump or valve keeps one value."""

    element: str
    kind: Literal["pump", "valve"]
    begin: UtcTime
    end: UtcTime
    value: int | ValveValue
    why: str


def explain(
    plan: Plan,
    site: Site,
    network: Network,
    stations: Sequence[Station],
    overrides: Sequence[Override] = (),
    now: datetime | None = None,
) -> tuple[Spell, ...]:
    """In order of time. Each spell but an element's first begins with a change.

    The sentences are worded for someone who reads them at `now`, or else at the plan's start. A spell that is
    under way is explained by what is left of it.
    """
    if not plan.steps or plan.outlook is None:
        return ()
    timeline = Timeline(plan, plan.outlook, site.zone, now or plan.start)
    reader = _Reader(timeline, site, network, stations, overrides)
    return tuple(sorted(reader.spells(), key=lambda spell: spell.begin))


def overrides_in(state: PlantState | None) -> tuple[Override, ...]:
    """The state's overrides, and the standby runs that learning has asked for, as `explain` takes them."""
    if state is None:
        return ()
    return (*state.overrides, *(run.model_copy(update={"cause": _MEASURING}) for run in state.standby_runs))


def tanks_fed(network: Network, link: int) -> list[str]:
    """The tanks in the nearest zones downstream of a link that have any."""
    zone_of = network.zones.of_node
    crossings = zone_of[network.link_ends[~np.isin(network.link_kinds, ("pipe", "check valve"))]]
    seen, reached = {int(zone_of[network.link_ends[link, 0]])}, {int(zone_of[network.link_ends[link, 1]])}
    while reached:
        if tanks := [tank.id for tank in network.tanks if zone_of[tank.node] in reached]:
            return tanks
        seen |= reached
        reached = set(crossings[np.isin(crossings[:, 0], list(reached)), 1].tolist()) - seen
    return []


@dataclass(frozen=True)
class _Reader:
    """A spell is explained over its steps from `first` up to, but without, `after`."""

    timeline: Timeline
    site: Site
    network: Network
    stations: Sequence[Station]
    overrides: Sequence[Override]

    def spells(self) -> Iterator[Spell]:
        timeline = self.timeline
        for column, actuator in enumerate(actuators(self.site, self.network)):
            name = actuator.id
            # After a reload, the plan in force may be for other equipment.
            if name not in self.values:
                continue
            kind: Literal["pump", "valve"] = "pump" if actuator.kind == "pump" else "valve"
            reason = self._pump if kind == "pump" else self._valve
            for value, group in groupby(range(len(self.values[name])), self.values[name].__getitem__):
                steps = list(group)
                first, after = timeline.present if timeline.present in steps else steps[0], steps[-1] + 1
                yield Spell(
                    element=name,
                    kind=kind,
                    begin=timeline.time(steps[0]),
                    end=timeline.time(after),
                    value=value,
                    why=reason(column, name, self.feeds[name], first, after),
                )

    @cached_property
    def values(self) -> dict[str, list[ValveValue]]:
        rows: list[dict[str, ValveValue]] = [{**s.pumps, **s.valves} for s in self.timeline.plan.steps]
        return {name: [row[name] for row in rows] for name in rows[0]}

    @cached_property
    def feeds(self) -> dict[str, list[str]]:
        """The tanks that each of the plan's pumps and valves feeds."""
        known = self.timeline.outlook.levels_m
        return {
            actuator.id: [tank for tank in tanks_fed(self.network, actuator.link) if tank in known]
            for actuator in actuators(self.site, self.network)
            if actuator.id in self.values
        }

    @cached_property
    def allowed(self) -> Availability:
        horizon = self.timeline.horizon
        state = PlantState(
            time=horizon.start, overrides=tuple(o for o in self.overrides if o.cause != _MEASURING)
        )
        return availability(self.site, actuators(self.site, self.network), horizon, state)

    def _pump(self, column: int, pump: str, tanks: list[str], first: int, after: int) -> str:
        if known := self._ruled(column, pump, first) or self._handover(pump, first):
            return known
        value, before = float(self.values[pump][first]), float(self.values[pump][max(first - 1, 0)])
        if value and all(self._rules(pump, step, _MEASURING) for step in (first, after - 1)):
            return f"runs briefly, {_MEASURING}"
        if not tanks:
            return self._by_demand(first, more=0 < value >= before)
        if not value:
            return self._resting(tanks, first, after)
        if value < before and self.timeline.price_rises_at(first):
            return f"pumps less at {self.timeline.price(first)}"
        return why_supplying(self.timeline, tanks, first, after, self.overrides)

    def _resting(self, tanks: list[str], first: int, after: int) -> str:
        others = (self.values[name][first:after] for name, own in self.feeds.items() if own == tanks)
        fed = [any(value not in (0, "closed") for value in step) for step in zip(*others, strict=True)]
        helped = 2 * sum(fed) > len(fed)
        return why_resting(self.timeline, tanks, first, after, helped=helped)

    def _ruled(self, column: int, pump: str, step: int) -> str | None:
        must, may = self.allowed.must[:, column], self.allowed.may[:, column]
        running, be = self.values[pump][step], self.timeline.be
        if running and must[step]:
            return f"{be(step)} forced on"
        if not running and not may[step]:
            return f"{be(step)} out of service"
        if running and step and not may[step - 1]:
            return f"{be(step)} back in service"
        if not running and step and must[step - 1]:
            return f"{be(step, 'no longer')} forced on"
        return None

    def _handover(self, pump: str, step: int) -> str | None:
        """Where one pump of a station starts just as another stops."""

        def change(name: str) -> int:
            values = self.values.get(name)
            return bool(values[step]) - bool(values[step - 1]) if values and step else 0

        for station in self.stations:
            members = {self.network.pumps[m].id: m for m in station.members}
            types = {self.network.pumps[m].id: kind.name for kind in station.types for m in kind.members}
            others = [name for name in types if change(name) * change(pump) < 0] if pump in types else []
            if not others:
                continue
            other = min(others, key=lambda name: types[name] != types[pump])
            if change(pump) < 0:
                return f"hands over to {other}"
            if not self.allowed.may[step, members[other]]:
                return f"takes over from {other}, which {self.timeline.be(step)} out of service"
            if types[other] == types[pump]:
                return f"takes over from {other}, to share starts and running hours"
            flows = self.timeline.outlook.pump_flows_m3s
            more = sum(flows[name][step] - flows[name][step - 1] for name in types if name in flows) > 0
            return f"takes over from {other}, for {'more' if more else 'less'} flow"
        return None

    def _by_demand(self, step: int, *, more: bool) -> str:
        if more:
            return f"holds {self._critical_point(step)}{self._as_demand_moves(step, +1)}"
        if falling := self._as_demand_moves(step, -1):
            return f"saves energy{falling}"
        return f"saves energy, as {self._critical_point(step)} holds with less pumping"

    def _as_demand_moves(self, step: int, direction: int) -> str:
        before, now = (self.timeline.outlook.demand_m3s[n] for n in (max(step - 1, 0), step))
        change = direction * (now / before - 1) if before > 0 else 0.0
        return f" as demand {'rises' if direction > 0 else 'falls'} by {change:.0%}" * (change > NOTABLE)

    def _critical_point(self, step: int) -> str:
        """A junction is named only if its limit binds in this very step."""
        plan = self.timeline.plan
        now = (MIN_PRESSURE, plan.steps[step].offset_s)
        binding = [note.element for note in plan.binding if (note.limit, note.offset_s) == now]
        return f"pressure at {binding[0]}" if binding else "pressure"

    def _valve(self, column: int, valve: str, tanks: list[str], first: int, after: int) -> str:
        value, before = self.values[valve][first], self.values[valve][max(first - 1, 0)]
        if self._rules(valve, first):
            return f"{self.timeline.be(first)} held by an operator"
        if value != before and self._rules(valve, first - 1):
            return f"{self.timeline.be(first, 'no longer')} held by an operator"
        if column in self.allowed.bypasses:
            return "bypasses its stopped pumps" if value == "open" else "shuts while its pumps run"
        if column in self.allowed.opened:
            return "opens with its pumps" if value == "open" else "shuts while its pumps are stopped"
        if value == "open" and tanks:
            return why_supplying(self.timeline, tanks, first, after, self.overrides)
        if value == "closed" and tanks:
            return self._resting(tanks, first, after)
        if value == "open":
            return self._by_demand(first, more=True)
        if isinstance(value, str) or isinstance(before, str):
            return f"{self.timeline.be(first, 'not')} needed to hold pressure"
        if value == before:
            return "holds pressure downstream"
        if value > before:
            return f"raises pressure downstream{self._as_demand_moves(first, +1)}"
        return f"cuts pressure and leakage{self._as_demand_moves(first, -1)}"

    def _rules(self, element: str, step: int, cause: str = "") -> bool:
        """Whether an override of it, made for that cause or else by an operator, touches the step."""
        begin, end = self.timeline.time(step), self.timeline.time(step + 1)
        own = (o for o in self.overrides if (o.pump or o.valve, o.cause) == (element, cause))
        return any(o.begin < end and begin < o.end for o in own)
