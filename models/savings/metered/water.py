"""Each day's demand, stored water and bought water.

Pumps and metered links cut the network into districts. A district's demand is what flows in, less what flows
out and what its tanks gain. Each cubic metre is weighted by the energy that it takes to bring it there, so
that water which comes by gravity counts for nothing, and a hill zone's counts for more than the valley's.
"""

from dataclasses import dataclass

import numpy as np

from ...network.site_checks import zone_index
from ...network.site_model import SiteModel
from ...network.zones import components
from ...numerics.arrays import Floats, Ints
from ...simulation.lift import lift_of
from ...site.telemetry import SYSTEM
from ...units import DAY_S, HOUR_S
from .energy import pump_flow_m3s
from .equipment import IMPLAUSIBLE, PlantBySlot
from .history import SLOT_S, SlotHistory, bridged

# A check valve or closed pipe that carries less than this share of the busiest pump's water needs no meter:
# the model's flow stands in. More lets the model stand in for more of the demand.
_MINOR = 0.05
# Demand counts as known where this share of it, by energy, is seen. Less lets a part speak for the whole.
_SEEN = 0.5
# No pipe carries water this fast, in m/s.
_FASTEST_MPS = 20.0


@dataclass(frozen=True, eq=False)
class DailyDemand:
    """For each day."""

    source: str
    weighted_kwh: Floats


def minor_links(site_model: SiteModel) -> list[int]:
    network, carried_m3 = site_model.network, lift_of(site_model).carried_m3
    can_shut = (np.array(network.link_kinds) == "check valve") | network.starts_closed
    can_shut[[actuator.link for actuator in site_model.hydraulics.actuators]] = False
    minor = can_shut & (carried_m3 <= _MINOR * carried_m3[network.pump_links].max(initial=0))
    return [int(link) for link in np.flatnonzero(minor)]


class WaterBalance:
    def __init__(self, site_model: SiteModel, history: SlotHistory, equipment: PlantBySlot) -> None:
        self._site_model, self._history, network = site_model, history, site_model.network
        levels_m = [history.at_day_edges(level_m) for level_m in equipment.level_m.T]
        edges_m = np.array(levels_m).reshape(-1, history.day_count + 1).T
        # The tanks that have no readings at all, and so are taken to end each day as they began it.
        self.ungauged = np.asarray(np.isnan(edges_m).all(axis=0))
        self.gained_m3 = np.where(self.ungauged, 0.0, np.diff(network.volumes_m3(edges_m), axis=0))
        self._passed_m3, self._all_metered = self._volumes_through_links(equipment)
        self._district = components(
            len(network.node_ids), np.delete(network.link_ends, list(self._passed_m3), axis=0)
        )
        hours_s = np.arange(0, network.cycle_s, HOUR_S)
        means = {p: network.multiplier(p, hours_s).mean() for p in set(network.demands.pattern.tolist())}
        drawn_m3s = np.maximum(network.demands.base_m3s, 0) * [means[p] for p in network.demands.pattern]
        self._usual_m3 = DAY_S * np.bincount(network.demands.node, drawn_m3s, len(network.node_ids))
        self._usual_kwh = self._usual_m3 * lift_of(site_model).kwh_per_m3

    def demand(self) -> DailyDemand | None:
        """The balance tells districts apart, so it comes first, unless a pump has no flow meter."""
        metered, balanced = self._by_demand_meters(), self._by_balance()
        return (balanced or metered) if self._all_metered else (metered or balanced)

    def drawn_m3(self, reservoir: str) -> Floats | None:
        """None unless the meters tell this reservoir's water from every other's."""
        network = self._site_model.network
        district = self._district[network.node_index[reservoir]]
        if (self._district[network.nodes_of("reservoir")] == district).sum() > 1:
            return None
        return np.asarray(self._usual_m3[self._district == district].sum() - self._balance_m3(district))

    def _volumes_through_links(self, equipment: PlantBySlot) -> tuple[dict[int, Floats], bool]:
        network, history = self._site_model.network, self._history
        flows_m3s = {link: flow for link, flow in equipment.flow_m3s.items() if np.isfinite(flow).any()}
        pumps = {pump.link: n for n, pump in enumerate(network.pumps)}
        metered = [link for link, name in enumerate(network.link_ids) if history.tags("flow", name)]
        for link in metered:
            if link in pumps:
                flows_m3s[link] = pump_flow_m3s(self._site_model, history, equipment, pumps[link])
            else:
                most_m3s = _FASTEST_MPS * network.bore_m2[link]
                flows_m3s[link] = history.mean("flow", network.link_ids[link], (-most_m3s, most_m3s))
        volumes_m3 = {link: SLOT_S * bridged(flow).sum(axis=1) for link, flow in flows_m3s.items()}
        used = {link for link in pumps.keys() & flows_m3s.keys() if np.nansum(flows_m3s[link])}
        return volumes_m3, used <= set(metered)

    def _balance_m3(self, district: int) -> Floats:
        network = self._site_model.network
        net_m3 = -self.gained_m3[:, self._district[network.tank_nodes] == district].sum(axis=1)
        for link, volume_m3 in self._passed_m3.items():
            if inwards := np.diff((self._district[network.link_ends[link]] == district).astype(int))[0]:
                net_m3 = net_m3 + inwards * volume_m3
        return np.asarray(net_m3)

    def _by_balance(self) -> DailyDemand | None:
        """A district with a reservoir in it has an inflow that is not seen. It counts only if pumps feed it
        and none draws from it."""
        network = self._site_model.network
        open_ended = set(self._district[network.nodes_of("reservoir")].tolist())
        fed = set(self._district[network.link_ends[network.pump_links, 1]].tolist())
        unseen = open_ended - (fed - set(self._district[network.link_ends[network.pump_links, 0]].tolist()))
        parts = [
            (np.flatnonzero(self._district == district), self._balance_m3(district))
            for district in sorted(set(self._district[network.customers].tolist()) - unseen)
        ]
        return self._summed("flows and levels" if self._all_metered else "run hours and levels", parts)

    def _by_demand_meters(self) -> DailyDemand | None:
        network, history = self._site_model.network, self._history
        named = {tag.element for tag in history.site.telemetry.tags.values() if tag.quantity == "demand"}
        zones = {zone_index(network, n): n for n in sorted(named - {SYSTEM}) if history.tags("demand", n)}

        def part(name: str, nodes: Ints) -> tuple[Ints, Floats]:
            most_m3s = IMPLAUSIBLE**2 * self._usual_m3[nodes].sum() / DAY_S
            return nodes, SLOT_S * bridged(history.mean("demand", name, (0, most_m3s))).sum(axis=1)

        parts = [part(name, np.flatnonzero(network.zones.of_node == zone)) for zone, name in zones.items()]
        if history.tags("demand", SYSTEM):
            total_m3 = part(SYSTEM, np.arange(len(network.node_ids)))[1]
            others = np.flatnonzero(~np.isin(network.zones.of_node, list(zones)))
            parts.append((others, total_m3 - sum(volume_m3 for _, volume_m3 in parts)))
        return self._summed("demand meters", parts)

    def _summed(self, source: str, parts: list[tuple[Ints, Floats]]) -> DailyDemand | None:
        """`parts` holds each district's nodes and daily demand."""
        parts = [(nodes, volume_m3) for nodes, volume_m3 in parts if self._usual_kwh[nodes].sum() > 0]
        if (
            not parts
            or sum(self._usual_kwh[nodes].sum() for nodes, _ in parts) < _SEEN * self._usual_kwh.sum()
        ):
            return None
        volumes_m3 = np.array([volume_m3 for _, volume_m3 in parts])
        weights = [self._usual_kwh[nodes].sum() / self._usual_m3[nodes].sum() for nodes, _ in parts]
        return DailyDemand(source, np.dot(weights, volumes_m3))
