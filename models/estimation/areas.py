"""Areas: the smallest groups of zones whose demand the site's tags can tell apart."""

from dataclasses import dataclass, field

import numpy as np

from ..network.network import Network
from ..network.site_checks import zone_index
from ..network.zones import components
from ..numerics.arrays import Ints
from ..site import Site
from ..site.telemetry import SYSTEM, Quantity

# A meter still measures an inlet if at most this share of its zone's demand is drawn between the two.
_SLIGHT_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Area:
    name: str
    zones: list[int]
    # Its demand tags. Without any, its demand is the balance of what follows.
    meters: tuple[str, ...] = ()
    tanks: list[int] = field(default_factory=list)
    # Each metered link across its boundary, with 1 where its flow runs in and -1 where it runs out.
    inlets: dict[str, int] = field(default_factory=dict)
    # The pumps that touch it, and the links across its boundary but for PRVs. The balance needs their states.
    switched_links: frozenset[str] = frozenset()
    # The tags without which there is no balance.
    lacks: tuple[tuple[Quantity, str], ...] = ()

    @property
    def balances(self) -> bool:
        return not self.meters and not self.lacks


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
    of_node = _cut_at_meters(network, metered)
    group_of = _groups(network, of_node, metered, supplied)
    for group in dict.fromkeys(group_of[others].tolist()):
        inside = group_of[of_node] == group
        zones = [zone for zone in others if group_of[zone] == group]
        areas.append(_balanced_area(site, network, zones, np.flatnonzero(inside), metered))
    return tuple(areas)


def missing_tags(site: Site, network: Network) -> dict[str, list[tuple[Quantity, str]]]:
    """For each zone with demand, the tags to add so that its demand is seen. None where it is already."""
    told = {
        tag.element for tag in site.telemetry.tags.values() if tag.quantity in ("status", "flow", "power")
    }
    missing: dict[str, list[tuple[Quantity, str]]] = {}
    for area in find_areas(site, network):
        # Under their own controls, what these pumps do can only be guessed.
        unknown = area.switched_links - told - {link for _, link in area.lacks}
        tags = [*area.lacks]
        tags += [("status", pump.id) for pump in network.pumps if pump.id in unknown]
        missing |= {network.zones.names[zone]: tags for zone in area.zones}
    return missing


def _cut_at_meters(network: Network, metered: set[int]) -> Ints:
    """Each node's zone, with a new one for each stretch of main between a meter and a pump, valve or
    reservoir. A meter in series with an inlet, or on the header of several, is then on a boundary."""
    of_node, ends = network.zones.of_node.copy(), network.link_ends
    inner = of_node[ends[:, 0]] == of_node[ends[:, 1]]
    uncut = inner & ~network.starts_closed & ~np.isin(np.arange(len(ends)), list(metered))
    piece_of = components(len(of_node), ends[uncut])
    node, base_m3s = network.demands.node, np.abs(network.demands.base_m3s)
    piece_m3s, zone_m3s = (np.bincount(of[node], base_m3s, len(of)) for of in (piece_of, of_node))
    at_inlets = np.concatenate([ends[~inner].ravel(), network.nodes_of("reservoir")])
    count = len(network.zones.names)
    for piece in np.setdiff1d(piece_of[at_inlets], piece_of[network.tank_nodes]).tolist():
        inside = piece_of == piece
        zone = int(of_node[inside][0])
        if piece_m3s[piece] <= _SLIGHT_SHARE * zone_m3s[zone] and (of_node[~inside] == zone).any():
            of_node[inside], count = count, count + 1
    return of_node


def _groups(network: Network, of_node: Ints, metered: set[int], supplied: list[int]) -> Ints:
    """What flows into a zone with no tank depends on its demand, so without a meter there it joins its
    neighbours. Between zones with tanks, the model can stand in for a meter."""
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
    return components(int(of_node.max()) + 1, np.array(joined, dtype=np.int64).reshape(-1, 2))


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
    lacks: list[tuple[Quantity, str]] = [("demand", network.zones.names[zones[0]])]
    if tanks:
        lacks = [("level", network.tanks[n].id) for n in tanks if network.tanks[n].id not in gauged]
    elif feeds:
        lacks = [("flow", network.link_ids[link]) for link in feeds if link not in metered]
    in_zones = np.isin(network.zones.of_node[network.link_ends], zones)
    touching = np.flatnonzero((ends_inside | in_zones).any(axis=1)).tolist()
    with_tank = [zone for zone in zones if zone in network.zones.of_node[network.tank_nodes]]
    return Area(
        name=network.zones.names[(with_tank or zones)[0]],
        zones=zones,
        lacks=tuple(lacks),
        tanks=tanks,
        inlets={network.link_ids[link]: int(inwards[link]) for link in boundary if link in metered},
        switched_links=frozenset(
            network.link_ids[link]
            for link in touching
            if network.link_kinds[link] == "pump" or (inwards[link] and network.link_kinds[link] != "PRV")
        ),
    )
