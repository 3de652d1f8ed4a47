"""Pressure zones: the parts of a network that open pipes hold together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..numerics.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Zones:
    names: tuple[str, ...]
    of_node: Ints


def components(node_count: int, link_ends: Ints) -> Ints:
    graph = coo_array((np.ones(len(link_ends)), tuple(link_ends.T)), shape=(node_count, node_count))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def find_zones(
    node_ids: Sequence[str], link_ids: Sequence[str], link_ends: Ints, joins: Bools, sources: Sequence[int]
) -> Zones:
    """A zone is named after its first tank or reservoir, or else the pump or valve that feeds it."""
    of_node = components(len(node_ids), link_ends[joins])
    feeders = [(link_ends[link, 1], link_ids[link]) for link in np.flatnonzero(~joins).tolist()]
    candidates = [*((node, node_ids[node]) for node in sources), *feeders, *enumerate(node_ids)]
    names: dict[int, str] = {}
    taken: set[str] = set()
    for node, name in candidates:
        if (zone := int(of_node[node])) not in names and name not in taken:
            names[zone] = name
            taken.add(name)
    return Zones(tuple(names.get(zone, f"zone {zone}") for zone in range(of_node.max() + 1)), of_node)
