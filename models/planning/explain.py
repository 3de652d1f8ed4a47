"""Why a plan does what it does: a sentence for each spell of each pump and valve, read off its outlook."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from itertools import groupby
from typing import Literal

import numpy as np

from ..limits.availability import Availability, availability
from ..limits.pressure import MIN_PRESSURE
from ..network.horizon import Horizon
from ..network.network import Network
from ..network.site_checks import actuators
from ..network.stations import Station
from ..record import Record, UtcTime
from ..records.plan import Outlook, Plan, ValveValue
from ..records.state import Override, PlantState
from ..site import Site

# Shares of a tank's working range: near a limit, and a rise worth the name.
_NEAR_LIMIT, _RISE = 0.12, 0.01
# The least change in price or demand that is given as a reason.
_NOTABLE = 0.03


class Spell(Record):
    """A stretch of a plan over which one pump or valve keeps one value."""

    element: str
    kind: Literal["pump", "valve"]
    begin: UtcTime
    end: UtcTime
    value: int | ValveValue
    why: str


def explain(
    plan: Plan, site: Site, network: Network, stations: Sequence[Station], overrides: Sequence[Override] = ()
) -> tuple[Spell, ...]:
    """In order of time. Each spell but an element's first begins with a change."""
    if not plan.steps or plan.outlook is None:
        return ()
    reader = _Reader(plan, plan.outlook, site, network, stations, overrides)
    return tuple(sorted(reader.spells(), key=lambda spell: spell.begin))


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
    plan: Plan
    outlook: Outlook
    site: Site
    network: Network
    stations: Sequence[Station]
    overrides: Sequence[Override]

    def spells(self) -> Iterator[Spell]:
        for column, actuator in enumerate(actuators(self.site, self.network)):
            name, is_pump = actuator.id, actuator.kind == "pump"
            # After a reload, the plan in force may be for other equipment.
            if name not in self.values:
                continue
            values, tanks = self.values[name], tanks_fed(self.network, actuator.link)
            tanks = [tank for tank in tanks if tank in self.outlook.levels_m]
            for value, group in groupby(range(len(values)), values.__getitem__):
                steps = list(group)
                first, after = steps[0], steps[-1] + 1
                if is_pump:
                    why = self._ruled(column, name, first) or self._pump(name, tanks, first, after)
                else:
                    why = self._valve(column, name, tanks, first, after)
                begin, end = (
                    self.plan.start + timedelta(seconds=int(self.horizon.edges_s[n])) for n in (first, after)
                )
                kind: Literal["pump", "valve"] = "pump" if is_pump else "valve"
                yield Spell(element=name, kind=kind, begin=begin, end=end, value=value, why=why)

    @cached_property
    def values(self) -> dict[str, list[ValveValue]]:
        rows: list[dict[str, ValveValue]] = [{**step.pumps, **step.valves} for step in self.plan.steps]
        return {name: [row[name] for row in rows] for name in rows[0]}

    @cached_property
    def horizon(self) -> Horizon:
        edges_s = np.cumsum([0, *(step.duration_s for step in self.plan.steps)])
        return Horizon(self.plan.start, self.site.zone, edges_s, repeats=False)

    @cached_property
    def allowed(self) -> Availability:
        state = PlantState(time=self.plan.start, overrides=tuple(self.overrides))
        return availability(self.site, actuators(self.site, self.network), self.horizon, state)

    @cached_property
    def _notable_price(self) -> float:
        return _NOTABLE * max(map(abs, self.outlook.price_per_kwh))

    def _clock(self, edge: int) -> str:
        return f"{self.horizon.local(self.horizon.edges_s[edge]):%H:%M}"

    def _fullness(self, tank: str, edge: int) -> float:
        lowest_m, highest_m = self.outlook.level_limits_m[tank]
        return (self.outlook.levels_m[tank][edge] - lowest_m) / max(highest_m - lowest_m, 1e-9)

    def _next_price(self, step: int, direction: int) -> int | None:
        """The first later step whose price is notably higher (+1) or lower (-1) than this one's."""
        prices, notable = self.outlook.price_per_kwh, self._notable_price
        later = range(step + 1, len(prices))
        return next((n for n in later if direction * (prices[n] - prices[step]) > notable), None)

    def _demand_change(self, step: int) -> float:
        before = self.outlook.demand_m3s[max(step - 1, 0)]
        return self.outlook.demand_m3s[step] / before - 1 if before > 0 else 0.0

    def _critical_point(self, step: int) -> str:
        """A junction is named only if its limit binds in this very step."""
        now = (MIN_PRESSURE, self.plan.steps[step].offset_s)
        binding = [note.element for note in self.plan.binding if (note.limit, note.offset_s) == now]
        return f"pressure at {binding[0]}" if binding else "pressure"

    def _ruled(self, column: int, pump: str, step: int) -> str | None:
        must, may, running = (
            self.allowed.must[:, column],
            self.allowed.may[:, column],
            self.values[pump][step],
        )
        if running and must[step]:
            return "is forced on"
        if not running and not may[step]:
            return "is out of service"
        if running and step and not may[step - 1]:
            return "is back in service"
        if not running and step and must[step - 1]:
            return "is no longer forced on"
        return None

    def _pump(self, pump: str, tanks: list[str], first: int, after: int) -> str:
        if handover := self._handover(pump, first):
            return handover
        value, before = float(self.values[pump][first]), float(self.values[pump][max(first - 1, 0)])
        more = value > before if first else value > 0
        if not tanks:
            return self._by_demand(first, more)
        if more:
            return self._supplying(tanks, first, after)
        return self._resting(tanks, first, after)

    def _handover(self, pump: str, step: int) -> str | None:
        """Where one pump of a station starts just as another stops."""

        def change(name: str) -> int:
            values = self.values.get(name)
            return bool(values[step]) - bool(values[step - 1]) if values and step else 0

        for station in self.stations:
            types = {self.network.pumps[m].id: kind.name for kind in station.types for m in kind.members}
            others = [name for name in types if change(name) * change(pump) < 0] if pump in types else []
            if others:
                other = min(others, key=lambda name: types[name] != types[pump])
                if change(pump) < 0:
                    return f"hands over to {other}"
                if types[other] == types[pump]:
                    return f"takes over from {other}, to share starts and running hours"
                flows = self.outlook.pump_flows_m3s
                more = sum(flows[name][step] - flows[name][step - 1] for name in types) > 0
                return f"takes over from {other}, for {'more' if more else 'less'} flow"
        return None

    def _supplying(self, tanks: list[str], first: int, after: int) -> str:
        lowest = min(tanks, key=lambda tank: self._fullness(tank, first))
        rises = {tank: self._fullness(tank, after) - self._fullness(tank, first) for tank in tanks}
        filled, prices = max(rises, key=rises.__getitem__), self.outlook.price_per_kwh
        cheapest = self._next_price(first, -1) is None and prices[first] < max(prices)
        if self._fullness(lowest, first) < 0:
            return f"brings {lowest} back above its reserve"
        if self._fullness(lowest, first) < _NEAR_LIMIT and not cheapest:
            return f"keeps {lowest} above its reserve"
        if rises[filled] < _RISE:
            return f"meets demand, so that {lowest} lasts until {self._clock(after)}"
        dearer, cheaper = self._next_price(first, +1), self._next_price(first, -1)
        if self._next_price(after - 1, +1) == after:
            return f"fills {filled} before the {self._clock(after)} price"
        # A rise that comes after a cheaper price is no reason to pump now.
        if dearer and not (cheaper and cheaper < dearer):
            return f"fills {filled} before the {self._clock(dearer)} price"
        if cheapest:
            return f"fills {filled} at the lowest price left in the plan"
        if after == len(prices):
            return f"brings {filled} to its target by the end of the plan"
        return f"fills {filled} for the demand after {self._clock(after)}"

    def _resting(self, tanks: list[str], first: int, after: int) -> str:
        fullest, prices = max(tanks, key=lambda tank: self._fullness(tank, first)), self.outlook.price_per_kwh
        if first and self._next_price(first - 1, +1) == first:
            return f"avoids the {self._clock(first)} price, drawing on {fullest}"
        if self._fullness(fullest, first) > 1 - _NEAR_LIMIT:
            return f"is not needed while {fullest} is nearly full"
        if after < len(prices) and prices[first] - prices[after] > self._notable_price:
            cheaper = max(n + 1 for n in range(first, after) if prices[n] > prices[after])
            return f"waits for the cheaper {self._clock(cheaper)} price, drawing on {fullest}"
        until = "the end of the plan" if after == len(prices) else self._clock(after)
        emptiest = min(tanks, key=lambda tank: self._fullness(tank, after))
        return f"is not needed, as {emptiest} holds enough until {until}"

    def _by_demand(self, step: int, more: bool) -> str:
        change = self._demand_change(step)
        if more:
            return f"holds {self._critical_point(step)}" + (
                f" as demand rises by {change:.0%}" if change > _NOTABLE else ""
            )
        if change < -_NOTABLE:
            return f"saves energy as demand falls by {-change:.0%}"
        return f"saves energy, as {self._critical_point(step)} holds with less pumping"

    def _valve(self, column: int, valve: str, tanks: list[str], first: int, after: int) -> str:
        value, before = self.values[valve][first], self.values[valve][max(first - 1, 0)]
        if column in self.allowed.bypasses:
            return "bypasses its stopped pumps" if value == "open" else "shuts while its pumps run"
        if isinstance(value, str) or isinstance(before, str):
            if not tanks:
                return self._by_demand(first, True) if value == "open" else "is not needed to hold pressure"
            return (self._supplying if value == "open" else self._resting)(tanks, first, after)
        if not first:
            return "holds pressure downstream"
        if value > before:
            change = self._demand_change(first)
            return "raises pressure downstream" + (
                f" as demand rises by {change:.0%}" if change > _NOTABLE else ""
            )
        change = -self._demand_change(first)
        return "cuts pressure and leakage" + (
            f" as demand falls by {change:.0%}" if change > _NOTABLE else ""
        )
