"""What a model holds, in SI. Nodes and links are numbered from 0 in EPANET's order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from ..numerics.arrays import Bools, Floats, Ints
from ..units import DAY_S, WEEK_S
from .pump import Pump
from .zones import Zones, find_zones

NodeKind = Literal["junction", "reservoir", "tank"]
LinkKind = Literal["check valve", "pipe", "pump", "PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV"]


@dataclass(frozen=True)
class Tank:
    id: str
    node: int
    initial_m: float
    empty_m: float
    full_m: float
    # Level against stored volume; two points for a cylinder.
    curve_level_m: tuple[float, ...]
    curve_volume_m3: tuple[float, ...]
    # When full it spills, where another tank shuts its inlets.
    overflows: bool = False

    @property
    def range_m(self) -> float:
        return self.full_m - self.empty_m

    @property
    def area_m2(self) -> float:
        """The mean over its range."""
        return float(self.volume_m3(self.full_m) - self.volume_m3(self.empty_m)) / max(self.range_m, 1e-9)

    def volume_m3(self, level_m: Floats | float) -> Floats:
        return np.asarray(np.interp(level_m, self.curve_level_m, self.curve_volume_m3))

    def level_m(self, volume_m3: Floats | float) -> Floats:
        return np.asarray(np.interp(volume_m3, self.curve_volume_m3, self.curve_level_m))


@dataclass(frozen=True, eq=False)
class Demands:
    """One entry for each demand category of each junction. Pattern -1 is constant."""

    node: Ints
    category: Ints
    pattern: Ints
    base_m3s: Floats


@dataclass(frozen=True)
class Timing:
    duration_s: int
    hydraulic_step_s: int
    pattern_step_s: int
    pattern_start_s: int
    start_clock_s: int


@dataclass(frozen=True, eq=False)
class Network:
    node_ids: tuple[str, ...]
    node_kinds: tuple[NodeKind, ...]
    elevation_m: Floats
    # In the model's own map units; NaN where a node has none.
    coordinates: Floats
    link_ids: tuple[str, ...]
    link_kinds: tuple[LinkKind, ...]
    link_ends: Ints
    length_m: Floats
    diameter_m: Floats
    starts_closed: Bools
    # A valve's setting in the file, metres for a PRV.
    initial_setting: Floats
    # Links that the model's own controls, rules or speed patterns set. Disabled ones set nothing.
    controlled_links: frozenset[int]
    tanks: tuple[Tank, ...]
    pumps: tuple[Pump, ...]
    demands: Demands
    patterns: tuple[Floats, ...]
    timing: Timing
    # Under pressure-driven demand, the pressure at which a customer gets all that is asked for.
    required_pressure_m: float | None
    # The junctions that have an emitter, and whether the model's own `[LEAKAGE]` takes water from any pipe.
    emitters: Ints
    has_leaks: bool

    @cached_property
    def node_index(self) -> Mapping[str, int]:
        return {name: index for index, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> Mapping[str, int]:
        return {name: index for index, name in enumerate(self.link_ids)}

    def nodes_of(self, *kinds: NodeKind) -> Ints:
        return np.flatnonzero(np.isin(self.node_kinds, kinds))

    def links_of(self, *kinds: LinkKind) -> Ints:
        return np.flatnonzero(np.isin(self.link_kinds, kinds))

    @cached_property
    def pipes(self) -> Ints:
        return self.links_of("pipe", "check valve")

    @cached_property
    def links_at(self) -> csr_array:
        """For each node (rows) and link (columns): 1 where the link ends there."""
        ends, shape = self.link_ends.ravel(), (len(self.node_ids), len(self.link_ids))
        return csr_array((np.ones(len(ends), np.float32), (ends, np.arange(len(ends)) // 2)), shape=shape)

    @cached_property
    def bore_m2(self) -> Floats:
        """Each link's cross-section."""
        return np.pi / 4 * self.diameter_m**2

    @cached_property
    def pump_links(self) -> Ints:
        return np.array([pump.link for pump in self.pumps], dtype=np.int64)

    @cached_property
    def tank_nodes(self) -> Ints:
        return np.array([tank.node for tank in self.tanks], dtype=np.int64)

    @cached_property
    def customers(self) -> Ints:
        """Junctions with demand."""
        return np.unique(self.demands.node[self.demands.base_m3s > 0])

    @cached_property
    def inflows(self) -> Ints:
        """Junctions with a negative demand."""
        return np.unique(self.demands.node[self.demands.base_m3s < 0])

    @property
    def outflow_follows_pressure(self) -> bool:
        return self.required_pressure_m is not None or len(self.emitters) > 0 or self.has_leaks

    @cached_property
    def zones(self) -> Zones:
        joins = np.zeros(len(self.link_ids), dtype=bool)
        joins[self.pipes] = True
        joins &= ~self.starts_closed
        sources = [*self.tank_nodes, *self.nodes_of("reservoir")]
        return find_zones(self.node_ids, self.link_ids, self.link_ends, joins, sources)

    @cached_property
    def cycle_s(self) -> int:
        """After how long the model's demand is taken to repeat: a day, or else a week."""
        used = [self.patterns[index] for index in set(self.demands.pattern.tolist()) if index >= 0]
        spans = [len(pattern) * self.timing.pattern_step_s for pattern in used if np.ptp(pattern) > 0]
        return WEEK_S if any(span > DAY_S for span in spans) else DAY_S

    def multiplier(self, pattern: int, model_time_s: Ints) -> Floats:
        if pattern < 0:
            return np.ones(len(model_time_s))
        period = (model_time_s + self.timing.pattern_start_s) // self.timing.pattern_step_s
        return self.patterns[pattern][period % len(self.patterns[pattern])]

    def zone_demand_m3s(self, model_time_s: Ints) -> Floats:
        """What the model draws in each zone (columns) at each time (rows). Inflows are left out."""
        total = np.zeros((len(model_time_s), len(self.zones.names)))
        for pattern, base_m3s in self._zone_base_m3s.items():
            total += np.outer(self.multiplier(pattern, model_time_s), base_m3s)
        return total

    @cached_property
    def _zone_base_m3s(self) -> dict[int, Floats]:
        """By pattern: the base demand that follows it in each zone."""
        zone, drawn_m3s = self.zones.of_node[self.demands.node], np.maximum(self.demands.base_m3s, 0)
        found = {}
        for pattern in np.unique(self.demands.pattern).tolist():
            chosen = self.demands.pattern == pattern
            found[pattern] = np.bincount(zone[chosen], drawn_m3s[chosen], len(self.zones.names)).astype(float)
        return found

    def volumes_m3(self, level_m: Floats) -> Floats:
        """Stored volumes for levels whose last axis is the tanks."""
        volumes = np.empty_like(level_m, dtype=np.float64)
        for column, tank in enumerate(self.tanks):
            volumes[..., column] = tank.volume_m3(level_m[..., column])
        return volumes

    def links_into(self, node: int) -> tuple[Ints, Floats]:
        """The links that meet a node, and for each 1 if its flow is counted towards the node, or else -1."""
        links = np.flatnonzero((self.link_ends == node).any(axis=1))
        return links, np.where(self.link_ends[links, 1] == node, 1.0, -1.0)

    def inflow_m3s(self, nodes: Ints, flow_m3s: Floats) -> Floats:
        """The net flow into each of these nodes, for rows of link flows."""
        wanted = np.zeros(len(self.node_ids), dtype=bool)
        wanted[nodes] = True
        links = np.flatnonzero(wanted[self.link_ends[:, 0]] | wanted[self.link_ends[:, 1]])
        upstream, downstream = (self.link_ends[links, end, None] == nodes for end in (0, 1))
        return np.asarray(flow_m3s[:, links] @ (downstream.astype(float) - upstream))

    def drawn_m3s(self, reservoirs: Sequence[str], flow_m3s: Floats) -> Floats:
        """What is taken from each of these reservoirs. Water sent back earns nothing."""
        nodes = np.array([self.node_index[name] for name in reservoirs], dtype=np.int64)
        return np.maximum(-self.inflow_m3s(nodes, flow_m3s), 0)

    def pump_head_m(self, pressure_m: Floats) -> Floats:
        """The head across each pump, for rows of node pressures."""
        ends = self.link_ends[self.pump_links]
        head_m = pressure_m[:, ends] + self.elevation_m[ends]
        return head_m[:, :, 1] - head_m[:, :, 0]
