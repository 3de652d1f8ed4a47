"""What a model does under its own controls, as far as that bears on setting up a site."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..limits.equipment import TRICKLE_M3S
from ..limits.pressure import run_failed
from ..network.hydraulics import CUT_OFF_M, Trace
from ..network.network import Network
from ..network.water_age import Transport
from ..numerics.arrays import Floats
from ..units import DAY_S

_REGULATES_WITHIN_M = 0.1
_DEAD_HEAD_WITHIN_M = 1e-4


@dataclass(frozen=True, eq=False)
class Survey:
    network: Network
    existing: Trace

    @cached_property
    def failed(self) -> bool:
        return run_failed(self.network, self.existing)

    @cached_property
    def lowest_pressure_m(self) -> dict[str, float]:
        """At each junction with demand, the lowest first."""
        customers = self.network.customers
        lowest_m = np.nan_to_num(self.existing.pressure_m[:, customers].min(axis=0), nan=-CUT_OFF_M)
        return {self.network.node_ids[customers[n]]: float(lowest_m[n]) for n in np.argsort(lowest_m)}

    def short_of(self, pressure_m: float) -> dict[str, float]:
        return {name: lowest_m for name, lowest_m in self.lowest_pressure_m.items() if lowest_m < pressure_m}

    @cached_property
    def levels_m(self) -> Floats:
        return np.vstack([self.existing.level_m, self.existing.end_level_m[-1:]])

    @cached_property
    def fill(self) -> Floats:
        """`levels_m` as shares of each tank's range."""
        tanks = self.network.tanks
        return np.asarray((self.levels_m - [t.empty_m for t in tanks]) / [t.range_m or 1.0 for t in tanks])

    @cached_property
    def ages_h(self) -> dict[str, float]:
        """Of each tank's water, were this day repeated for ever. A run that failed gives none."""
        tanks = self.network.tanks
        if self.failed or not tanks:
            return {}
        water = Transport(self.network, self.existing, by_case=False).repeated(np.full(len(tanks), np.nan))
        return {tank.id: float(age_h) for tank, age_h in zip(tanks, water.tanks_h, strict=True)}

    def tanks_reaching(self, fill: float) -> list[str]:
        reached = (np.abs(self.fill - fill) < 1e-4).any(axis=0)
        return [self.network.tanks[n].id for n in np.flatnonzero(reached)]

    @cached_property
    def dead_headed(self) -> list[str]:
        """Pumps that at some time hold the head up with no flow, as into a zone that draws nothing."""
        network, trace = self.network, self.existing
        shut_off_m = [pump.performance.head_range_m[1] for pump in network.pumps]
        holding = np.abs(network.pump_head_m(trace.pressure_m) - shut_off_m) < _DEAD_HEAD_WITHIN_M
        return [network.pumps[n].id for n in np.flatnonzero(holding.any(axis=0))]

    @cached_property
    def idle_pumps(self) -> list[str]:
        ran = (self.existing.flow_m3s[:, self.network.pump_links] > TRICKLE_M3S).any(axis=0)
        return [self.network.pumps[n].id for n in np.flatnonzero(~ran)]

    @cached_property
    def demand_m3(self) -> float:
        trace = self.existing
        return float(trace.duration_s @ self.network.zone_demand_m3s(trace.offset_s).sum(axis=1))

    def daily_m3(self, flow_m3s: Floats) -> Floats:
        return np.asarray(DAY_S * np.average(flow_m3s, axis=0, weights=self.existing.duration_s))

    @cached_property
    def emitted_inwards_m3(self) -> Floats:
        """What each emitter lets into the network in a day, while it is below zero pressure."""
        network, trace, demands = self.network, self.existing, self.network.demands
        junctions = network.emitters
        entering_m3s = -network.inflow_m3s(junctions, trace.flow_m3s)
        for n in np.flatnonzero(np.isin(demands.node, junctions)):
            if demands.base_m3s[n] < 0 or network.required_pressure_m is None:
                drawn_m3s = demands.base_m3s[n] * network.multiplier(demands.pattern[n], trace.offset_s)
                entering_m3s[:, junctions == demands.node[n]] += drawn_m3s[:, None]
        return self.daily_m3(np.maximum(entering_m3s, 0) * (trace.pressure_m[:, junctions] < 0))

    def regulates(self, prv: int) -> bool:
        """Whether a PRV ever holds its outlet at the setting in the file."""
        outlet_m = self.existing.pressure_m[:, self.network.link_ends[prv, 1]]
        held = np.abs(outlet_m - self.network.initial_setting[prv]) < _REGULATES_WITHIN_M
        return bool((held & (self.existing.flow_m3s[:, prv] > 0)).any())

    def lowest_below_m(self, prv: int) -> float:
        """The lowest pressure that a customer has in the zone that a PRV feeds."""
        zone_of, customers = self.network.zones.of_node, self.network.customers
        fed = customers[zone_of[customers] == zone_of[self.network.link_ends[prv, 1]]]
        return float(self.existing.pressure_m[:, fed].min(initial=np.inf))

    @cached_property
    def bypasses(self) -> dict[str, str]:
        """For each pump that has one, a link round it that the model's controls open and close."""
        network, found = self.network, {}
        ends = network.link_ends
        passable = np.setdiff1d(np.arange(len(ends)), network.pump_links)
        for link in network.controlled_links.intersection(passable.tolist()):
            others = ends[passable[passable != link]]
            one, other = ({end, *others[(others == end).any(axis=1)].ravel()} for end in ends[link])
            for pump in network.pumps:
                suction, delivery = ends[pump.link]
                if (suction in one and delivery in other) or (suction in other and delivery in one):
                    found[pump.id] = network.link_ids[link]
        return found
