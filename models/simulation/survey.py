"""What a model does under its own controls, as far as that bears on setting up a site."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..limits.pressure import run_failed
from ..network.hydraulics import CUT_OFF_M, Trace
from ..network.network import Network
from ..numerics.arrays import Floats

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
