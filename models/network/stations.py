"""Groups pumps into stations, and a station's pumps into interchangeable types."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ..site import Site
from ..site.equipment import PumpRules, StationRules
from .network import Network
from .pump import Performance
from .zones import components

# Pumps with no more pipe than this between their suctions, and between their deliveries, share a station.
_STATION_PIPEWORK_M = 200.0
MOST_COMBINATIONS = 20_000


@dataclass(frozen=True)
class PumpType:
    name: str
    # Indices into the network's pumps.
    members: tuple[int, ...]
    performance: Performance
    # None for a fixed-speed pump.
    speed: tuple[float, float] | None


@dataclass(frozen=True)
class Station:
    name: str
    types: tuple[PumpType, ...]
    rules: StationRules

    @property
    def members(self) -> tuple[int, ...]:
        return tuple(member for kind in self.types for member in kind.members)

    @property
    def max_running(self) -> int:
        return len(self.members) if self.rules.max_running is None else self.rules.max_running


def find_stations(site: Site, network: Network) -> tuple[Station, ...]:
    """The site's stations, then those found among the pumps that it leaves out."""
    stations = [_station(name, rules, site, network) for name, rules in site.stations.items()]
    named = {member for station in stations for member in station.members}
    for group in _in_parallel(network, [n for n in range(len(network.pumps)) if n not in named]):
        stations += _small_enough(tuple(network.pumps[n].id for n in group), site, network)
    return tuple(stations)


def _small_enough(pumps: tuple[str, ...], site: Site, network: Network) -> list[Station]:
    name = pumps[0] if pumps[0] not in site.stations else f"{pumps[0]} (pump)"
    station = _station(name, StationRules(pumps=pumps), site, network)
    if prod(len(kind.members) + 1 for kind in station.types) <= MOST_COMBINATIONS:
        return [station]
    half = len(pumps) // 2
    return _small_enough(pumps[:half], site, network) + _small_enough(pumps[half:], site, network)


def _station(name: str, rules: StationRules, site: Site, network: Network) -> Station:
    index = {pump.id: n for n, pump in enumerate(network.pumps)}
    needed = {rules.only_with for rules in site.pumps.values()}
    alike: dict[tuple[object, ...], list[int]] = {}
    for pump_id in rules.pumps:
        pump, own = network.pumps[index[pump_id]], site.pumps.get(pump_id, PumpRules())
        # A pump that another needs has no stand-in.
        ties = own.bypass, own.opens, own.only_with, pump_id in needed and pump_id
        key = (pump.performance, pump.price, pump.price_pattern, own.speed, ties)
        alike.setdefault(key, []).append(index[pump_id])
    types = []
    for n, members in enumerate(alike.values()):
        first = network.pumps[members[0]]
        speed = site.pumps.get(first.id, PumpRules()).speed
        letter = chr(ord("A") + n % 26) * (n // 26 + 1)
        types.append(PumpType(letter, tuple(members), first.performance, speed))
    return Station(name, tuple(types), rules)


def _in_parallel(network: Network, pumps: list[int]) -> Iterator[list[int]]:
    if not pumps:
        return
    passable = np.setdiff1d(np.arange(len(network.link_ids)), network.pump_links)
    passable = passable[np.argsort(network.length_m[passable])]
    ends, shortest = np.unique(np.sort(network.link_ends[passable]), axis=0, return_index=True)
    length_m = network.length_m[passable][shortest] + 1e-3
    graph = csr_array((length_m, tuple(ends.T)), shape=(len(network.node_ids),) * 2)
    suction, delivery = network.link_ends[network.pump_links[pumps]].T
    from_suction, from_delivery = (
        dijkstra(graph, directed=False, indices=nodes, limit=_STATION_PIPEWORK_M)
        for nodes in (suction, delivery)
    )
    apart_m = np.maximum(from_suction[:, suction], from_delivery[:, delivery])
    in_series = np.minimum(from_delivery[:, suction], from_suction[:, delivery]) < from_delivery[:, delivery]
    label = components(len(pumps), np.argwhere(np.isfinite(apart_m) & ~in_series))
    for group in range(label.max() + 1):
        yield [pumps[n] for n in np.flatnonzero(label == group)]
