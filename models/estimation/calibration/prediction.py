"""What gauges would read in each sample under given parameters, and the derivatives of that.

A pump whose head curve is scaled by a and stretched in flow by b gains H d(ln a) + g q d(ln b) of head at a
fixed flow q, where g = -dH/dq. Its power is P = w q H / e, so with ε = d(ln e)/d(ln q):

    dP / P = (1 - ε - g q / H) dq / q + (head gained) / H + ε d(ln b) - d(ln e at fixed q / b)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...network.corrected import SHAPED_WITHIN, corrected_performance
from ...numerics.arrays import Floats, Ints
from ...records.corrections import PumpCorrection
from .evidence import Evidence
from .instruments import Gauge
from .parameters import EFFICIENCY, FLOW, HEAD, PUMP_KINDS, Influence, Parameters
from .sensitivity import HOLDING, LOSS_EXPONENT, Sensitivities, conductances, pump_slope, responses

# Samples are taken in chunks of about this many figures, which bounds memory.
_CHUNK = 400_000
# A junction beyond this is cut off, or in a state that the plant was never in.
_ABSURD_M = 500.0
# Single pipes and junctions are chosen on this many samples. More choose better, at a solve each.
_INFLUENCE_SAMPLES = 8
# One standard deviation of a valve's setting, where it is not known.
_SETTING_DOUBT_M = 5.0
# Standard deviations of one pipe's friction and one junction's demand about their group's, as shares.
_PIPE_SCATTER, _DEMAND_SCATTER = 0.08, 0.2


@dataclass(frozen=True, eq=False)
class Derivatives:
    """For each sample and gauge."""

    by_parameter: Floats
    # By each zone's demand, as a share of the model's.
    by_demand: Floats
    # By one standard deviation of each link and level that is in doubt.
    by_doubt: Floats
    # The variance that the scatter of single pipes and junctions leaves.
    scatter: Floats


class Prediction:
    def __init__(self, evidence: Evidence, parameters: Parameters, values: Floats, shares: Floats) -> None:
        """`shares` is how far each zone's demand was above the model's in each sample."""
        self._evidence, self._parameters, self._values = evidence, parameters, values
        network = self._network = evidence.network
        corrections = parameters.corrections(values * (parameters.kinds != "demand"))
        factors = np.ones((len(shares), len(network.zones.names)))
        factors[:, parameters.zones] += shares
        # Each junction's demand, before and after its zone's share.
        self._base_m3s = evidence.demand_m3s.copy()
        self._base_m3s[:, parameters.junctions] *= np.exp(values[parameters.columns["junction"]])
        self._demand_m3s = self._base_m3s * factors[:, network.zones.of_node]
        self._is_junction = np.array(network.node_kinds) == "junction"
        self._not_pipes = np.setdiff1d(np.arange(len(network.link_ids)), network.pipes)
        models = evidence.instruments.site_model.corrected_models
        self.states = models.steady_states(corrections, evidence.cases(factors))
        self.pump_m3s = self.states.flow_m3s[:, network.pump_links]
        self.pump_head_m = network.pump_head_m(self.states.head_m - network.elevation_m)
        self.running = (self.pump_m3s > 1e-6) & (self.pump_head_m > 0) & (evidence.speeds > 0)
        self.slopes, self._elasticity, self._off_duty = np.ones((3, *self.pump_m3s.shape))
        for n, pump in enumerate(network.pumps):
            by = corrections.pumps.get(pump.id, PumpCorrection())
            curves, speed = corrected_performance(pump.performance, by), evidence.speeds[:, n]
            self.slopes[:, n] = pump_slope(curves, self.pump_m3s[:, n], self.pump_head_m[:, n], speed)
            at_m3s = self.pump_m3s[:, n] / np.maximum(speed, 1e-9)
            below, above = (np.interp(at_m3s * k, *np.array(curves.efficiency_curve).T) for k in (0.99, 1.01))
            self._elasticity[:, n] = np.log(np.maximum(above, 0.01) / np.maximum(below, 0.01)) / 0.02
            duty_m3s = by.flow * parameters.duty_m3s[n]
            self._off_duty[:, n] = (
                np.clip(at_m3s / duty_m3s - 1, -SHAPED_WITHIN, SHAPED_WITHIN) if duty_m3s else 0
            )
        # For each sample and pump: the head gained for each unit of its "head" and "flow" parameters.
        has_curve = np.array([bool(pump.performance.head_curve) for pump in network.pumps])
        self.gained_m = self.running * np.stack([self.pump_head_m, self.slopes * self.pump_m3s * has_curve])

    def readings(self, gauges: Sequence[Gauge]) -> Floats:
        """NaN where the model has nothing sound to say."""
        network, states = self._network, self.states
        filling_m3s = network.inflow_m3s(network.tank_nodes, states.flow_m3s)
        found = np.zeros((len(states.balanced), len(gauges)))
        for column, gauge in enumerate(gauges):
            first, own = gauge.elements[0], self._parameters.of_gauge(gauge.tag)
            error = 0.0 if own is None else self._values[own]
            if gauge.quantity == "level":
                found[:, column] = filling_m3s[:, first] / self._evidence.areas_m2[:, first]
            elif gauge.quantity == "pressure":
                pressure_m = states.head_m[:, first] - network.elevation_m[first]
                found[:, column] = np.where(np.abs(pressure_m) < _ABSURD_M, pressure_m + error, np.nan)
            elif gauge.quantity == "demand":
                inside = np.isin(network.zones.of_node, gauge.elements)
                found[:, column] = self._demand_m3s[:, inside].sum(axis=1) * np.exp(error)
            else:
                figures = states.flow_m3s if gauge.quantity == "flow" else states.power_kw
                found[:, column] = figures[:, list(gauge.elements)].sum(axis=1) * np.exp(error)
        return np.where(states.balanced[:, None], found, np.nan)

    def derivatives(self, gauges: Sequence[Gauge], rows: Ints) -> Derivatives:
        size = max(_CHUNK // (len(gauges) * len(self._network.link_ids)), 1)
        parts = [self._chunk(gauges, rows[first : first + size]) for first in range(0, len(rows), size)]
        found = Derivatives(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
        readings = np.nan_to_num(self.readings(gauges))[rows]
        for column, gauge in enumerate(gauges):
            if (own := self._parameters.of_gauge(gauge.tag)) is not None:
                found.by_parameter[:, column, own] = (
                    1.0 if gauge.quantity == "pressure" else readings[:, column]
                )
        return found

    def influence(self) -> Influence:
        """Each gauge counts by the logarithm of what it sees, so that no one gauge decides the choice."""
        evidence, gauges = self._evidence, self._evidence.gauges
        rows = np.unique(np.linspace(0, len(evidence.read) - 1, _INFLUENCE_SAMPLES).astype(np.int64))
        known = np.isfinite(evidence.measured + self.readings(gauges))
        weights = ((known / evidence.error) ** 2)[rows, :, None] / len(rows)
        to_link, to_node = self._responses(gauges, rows)
        to_link = to_link * (_PIPE_SCATTER / LOSS_EXPONENT * self.states.flow_m3s[rows, None])
        to_link[:, :, self._not_pipes] = 0.0
        to_node = to_node * (_DEMAND_SCATTER * self._demand_m3s[rows, None])
        return Influence(*(np.log1p((weights * to**2).sum(axis=0)).sum(axis=0) for to in (to_link, to_node)))

    def _chunk(self, gauges: Sequence[Gauge], rows: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        network, parameters, columns = self._network, self._parameters, self._parameters.columns
        to_link, to_node = self._responses(gauges, rows)
        by_parameter = np.zeros((len(rows), len(gauges), len(parameters)))
        to_friction = to_link * (self.states.flow_m3s[rows] / -LOSS_EXPONENT)[:, None]
        by_parameter[:, :, parameters.friction_columns] = to_friction @ parameters.in_pipe_group
        prvs, junctions = network.links_of("PRV"), parameters.junctions
        holding = HOLDING * self.states.regulating[rows][:, None, prvs]
        by_parameter[:, :, columns["prv"]] = to_link[:, :, prvs] * holding
        self._add_pumps(gauges, rows, to_link[:, :, network.pump_links], by_parameter)
        by_parameter[:, :, columns["junction"]] = (
            to_node[:, :, junctions] * self._demand_m3s[rows][:, None, junctions]
        )
        to_demand = to_node * self._base_m3s[rows, None]
        by_demand = to_demand @ parameters.in_zone
        by_terms = by_demand[:, :, None] * parameters.demand_terms[rows, None]
        by_parameter[:, :, parameters.demand_columns] = by_terms.reshape(len(rows), len(gauges), -1)
        # What has a parameter of its own adds no scatter.
        to_friction[:, :, parameters.pipes] = to_friction[:, :, self._not_pipes] = 0.0
        to_demand[:, :, junctions] = 0.0
        scatter = _PIPE_SCATTER**2 * np.einsum("sgl,sgl->sg", to_friction, to_friction)
        scatter += _DEMAND_SCATTER**2 * np.einsum("sgn,sgn->sg", to_demand, to_demand)
        return by_parameter, by_demand, self._doubts(rows, to_link, to_node), scatter

    def _responses(self, gauges: Sequence[Gauge], rows: Ints) -> Sensitivities:
        network, states = self._network, self.states
        head_m, flow_m3s = states.head_m[rows], states.flow_m3s[rows]
        up, down = conductances(
            network, head_m, flow_m3s, self.slopes[rows], states.closed[rows], states.regulating[rows]
        )
        found = responses(network, up, down, *self._weights(gauges, rows))
        for column, gauge in enumerate(gauges):
            if gauge.quantity == "demand":
                found.to_node[:, column] = np.isin(network.zones.of_node, gauge.elements) * self._is_junction
        return found

    def _weights(self, gauges: Sequence[Gauge], rows: Ints) -> tuple[Floats, Floats]:
        network = self._network
        of_flows = np.zeros((len(rows), len(network.link_ids), len(gauges)))
        of_heads = np.zeros((len(rows), len(network.node_ids), len(gauges)))
        head_m, flow_m3s = np.maximum(self.pump_head_m[rows], 1e-3), np.maximum(self.pump_m3s[rows], 1e-6)
        power_kw = self.states.power_kw[rows] * self.running[rows]
        kw_per_m3s = power_kw * ((1 - self._elasticity[rows]) / flow_m3s - self.slopes[rows] / head_m)
        for column, gauge in enumerate(gauges):
            first, pumps = gauge.elements[0], list(gauge.elements)
            if gauge.quantity == "level":
                inwards = (network.link_ends == network.tanks[first].node) @ [-1.0, 1.0]
                of_flows[:, :, column] = inwards / self._evidence.areas_m2[rows, first, None]
            elif gauge.quantity == "pressure":
                of_heads[:, first, column] = 1.0
            elif gauge.quantity == "flow":
                of_flows[:, first, column] = 1.0
            elif gauge.quantity == "power":
                of_flows[:, network.pump_links[pumps], column] = kw_per_m3s[:, pumps]
        return of_flows, of_heads

    def _add_pumps(self, gauges: Sequence[Gauge], rows: Ints, to_pump: Floats, by_parameter: Floats) -> None:
        columns, count = self._parameters.columns, len(self._network.pumps)
        trusted = ~self._evidence.doubted[rows, :count]
        metered = np.array(
            [[g.quantity == "power" and n in g.elements for n in range(count)] for g in gauges]
        )
        power_kw = metered * (self.states.power_kw[rows] * self.running[rows] * trusted)[:, None]
        per_m = to_pump * (trusted / self.slopes[rows])[:, None]
        per_m += power_kw / np.maximum(self.pump_head_m[rows], 1e-3)[:, None]
        off_duty = self._off_duty[rows, None]
        by_parameter[:, :, columns["head"]] = per_m * self.gained_m[HEAD, rows, None]
        by_parameter[:, :, columns["flow"]] = per_m * self.gained_m[FLOW, rows, None]
        by_parameter[:, :, columns["flow"]] += power_kw * self._elasticity[rows, None]
        for power, kind in enumerate(PUMP_KINDS[EFFICIENCY:]):
            by_parameter[:, :, columns[kind]] = -power_kw * off_duty**power

    def _doubts(self, rows: Ints, to_link: Floats, to_node: Floats) -> Floats:
        """Links that the model's own controls set, unseen, are always in doubt."""
        network, evidence, instruments = self._network, self._evidence, self._evidence.instruments
        doubted = np.zeros((len(evidence.doubted), len(network.link_ids)), dtype=bool)
        doubted[:, sorted(network.controlled_links)] = True
        doubted[:, instruments.link_numbers] = evidence.doubted
        at_tank = (network.link_ends[:, :, None] == network.tank_nodes).any(axis=1)
        doubted |= (evidence.nearly_full @ at_tank.T) & np.isin(np.arange(len(at_tank)), network.pipes)
        links, tanks = np.flatnonzero(doubted.any(axis=0)), np.flatnonzero(evidence.level_doubt_m.any(axis=0))
        holds = self.states.regulating[rows] & np.isin(network.link_kinds, ("PRV", "PSV"))
        doubt_m3s = doubted[rows] * np.where(holds, HOLDING * _SETTING_DOUBT_M, instruments.usual_m3s)
        # A pump's own curve takes back most of a flow that is added at fixed heads.
        pumps, running = network.pump_links, self.running[rows]
        lift_m3s = np.where(running, self.pump_head_m[rows] / self.slopes[rows] / 3, 0.0)
        doubt_m3s[:, pumps] = doubted[rows][:, pumps] * np.maximum(doubt_m3s[:, pumps], lift_m3s)
        by_level = to_node[:, :, network.tank_nodes[tanks]] * evidence.level_doubt_m[rows][:, None, tanks]
        return np.concatenate([to_link[:, :, links] * doubt_m3s[:, None, links], by_level], axis=2)
