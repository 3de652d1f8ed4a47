"""Areas: the smallest groups of zones whose demand the site's tags can tell apart."""

from dataclasses import dataclass, field

import numpy as np

from ..network.network import Network
from ..network.site_checks import zone_index
from ..network.zones import components
from ..numerics.arrays import Ints
from ..site import Site
from ..site.telemetry import SYSTEM


@dataclass(frozen=True, eq=False)
class Area:
    name: str
    zones: list[int]
    # Its demand tags. Without any, its demand is the balance of what follows.
    meters: tuple[str, ...] = ()
    balances: bool = False
    tanks: list[int] = field(default_factory=list)
    # Each metered link across its boundary, with 1 where its flow runs in and -1 where it runs out.
    inlets: dict[str, int] = field(default_factory=dict)
    # Every link that touches it and is not a plain pipe. The balance needs to know their states.
    machines: frozenset[str] = frozenset()


def find_areas(site: Site, network: Network) -> tuple[Area, ...]:
    """Each zone with demand is in exactly one."""
    meters: dict[int | None, list[str]] = {}
    for name, tag in site.telemetry.tags.items():
        if tag.demand is not None:
            meters.setdefault(None if tag.demand == SYSTEM else zone_index(network, tag.demand), []).append(
                name
            )
    supplied = np.unique(network.zones.of_node[network.customers]).tolist()
    areas = [Area(network.zones.names[z], [z], tuple(meters[z])) for z in supplied if z in meters]
    others = [zone for zone in supplied if zone not in meters]
    if others and None in meters:
        return (*areas, Area(SYSTEM, others, tuple(meters[None])))
    metered = {network.link_index[tag.flow] for tag in site.telemetry.tags.values() if tag.flow is not None}
    group_of = _groups(network, metered, supplied)
    for group in dict.fromkeys(group_of[others].tolist()):
        inside = group_of[network.zones.of_node] == group
        zones = [zone for zone in others if group_of[zone] == group]
        areas.append(_balanced_area(site, network, zones, np.flatnonzero(inside), metered))
    return tuple(areas)


def _groups(network: Network, metered: set[int], supplied: list[int]) -> Ints:
    """What flows into a zone with no tank depends on its demand, so without a meter there it joins its
    neighbours. Between zones with tanks, the model can stand in for a meter."""
    of_node = network.zones.of_node
    wells = set(of_node[network.nodes_of("reservoir")].tolist()) - set(supplied)
    stored = set(of_node[network.tank_nodes].tolist())
    wells -= stored
    joined = []
    for link, ends in enumerate(of_node[network.link_ends].tolist()):
        if ends[0] == ends[1] or link in metered or wells.intersection(ends) or stored.issuperset(ends):
            continue
        shut = network.link_kinds[link] == "pipe" and link not in network.controlled_links
        # A pump that fills a tank draws what its curve says, whatever the demand behind it.
        if not shut and not (
            network.link_kinds[link] == "pump" and ends[1] in stored and ends[0] in supplied
        ):
            joined.append(ends)
    return components(len(network.zones.names), np.array(joined, dtype=np.int64).reshape(-1, 2))


def _balanced_area(site: Site, network: Network, zones: list[int], nodes: Ints, metered: set[int]) -> Area:
    ends_inside = np.isin(network.link_ends, np.setdiff1d(nodes, network.nodes_of("reservoir")))
    inwards = ends_inside[:, 1].astype(int) - ends_inside[:, 0]
    boundary = np.flatnonzero(inwards).tolist()
    tanks = np.flatnonzero(np.isin(network.tank_nodes, nodes)).tolist()
    gauged = {tag.level for tag in site.telemetry.tags.values()}
    feeds = [
        link
        for link in boundary
        if (inwards[link] > 0 or network.link_kinds[link] != "pump")
        and not (network.link_kinds[link] == "pipe" and network.starts_closed[link])
    ]
    seen = (
        all(network.tanks[n].id in gauged for n in tanks) if tanks else bool(feeds) and metered >= set(feeds)
    )
    touching = np.flatnonzero(ends_inside.any(axis=1)).tolist()
    with_tank = [zone for zone in zones if zone in network.zones.of_node[network.tank_nodes]]
    return Area(
        name=network.zones.names[(with_tank or zones)[0]],
        zones=zones,
        balances=seen,
        tanks=tanks,
        inlets={network.link_ids[link]: int(inwards[link]) for link in boundary if link in metered},
        machines=frozenset(
            network.link_ids[link]
            for link in touching
            if network.link_kinds[link] == "pump" or (inwards[link] and network.link_kinds[link] != "PRV")
        ),
    )
