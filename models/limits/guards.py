"""The guards of `limits.do_no_harm` that hold at each instant. docs/reference/guards.md gives their meaning.

The ceiling on customers' pressure is in pressure.py, and the guards on a day's volumes in volumes.py.
"""

from collections.abc import Iterator

import numpy as np

from ..network.hydraulics import CUT_OFF_M, Trace
from ..numerics.arrays import Floats, Ints
from ..units import LITRE_M3
from .equipment import TRICKLE_M3S
from .limit import Context, Extreme, Limit, Run
from .pressure import FULL_DEMAND, MAX_PRESSURE, MOST_RISE_M, SOLVER_NOISE_M, VACUUM
from .reference import STILL_M3S, flows_past, lowest_while_flowing_m, mean_demand_m3s

MAIN_PRESSURE, CURVE_END, DEAD_HEAD = "main_pressure", "curve_end", "dead_head"
BACKFLOW, OVERFLOW = "backflow", "overflow"
INSTANT_GUARDS = MAX_PRESSURE, MAIN_PRESSURE, VACUUM, FULL_DEMAND, CURVE_END, DEAD_HEAD, BACKFLOW, OVERFLOW

_MOST_VACUUM_M = 1.0
# Mains are commonly tested to this multiple of their working pressure. Less would keep a second pump off a
# long rising main.
_TEST_PRESSURE_FACTOR = 1.5
# A pump that existing operation runs past its curve may pass its highest flow there by this factor, since a
# plan cannot repeat the same levels exactly.
_SAME_FLOW_FACTOR = 1.01
# Below this share of its curve's range of flow, about a fifth of its duty, a pump is nearly dead-headed.
_LEAST_FLOW_SHARE = 0.1
# This share of a curve's range weighs the same as a metre. Less mends a pump's duty before a pressure.
_FLOW_SHARE_PER_M = 0.1
# A stopped pump is taken to stand here on its curve, so that starting it is a small change to the search.
_IDLE_FLOW_SHARE = 0.5
# Backflow or spill up to this share of mean demand is let pass, and the second weighs the same as a metre.
# Less of the first would take the solver's rounding for a flow.
_STRAY_FLOW_SHARE, _STRAY_SHARE_PER_M = 0.01, 0.05
# A tank this near its top is full.
_AT_TOP_M = 1e-4


def guard_limits(context: Context) -> Iterator[Limit]:
    if context.site.limits.do_no_harm:
        yield from _pump_duties(context)
    if context.guarded:
        yield from (_main_pressure(context), _vacuum(context), _backflow(context), _overflow(context))
        yield from _full_demand(context)


def _node_names(context: Context, nodes: Ints) -> tuple[str, ...]:
    return tuple(context.network.node_ids[node] for node in nodes)


def _main_pressure(context: Context) -> Limit:
    """A pump's outlet rightly gains its whole head when it starts, so the whole network sets this ceiling."""
    network = context.network
    junctions = network.nodes_of("junction")
    nodes = np.setdiff1d(junctions, np.union1d(network.customers, network.inflows))
    nodes = nodes[context.ordinary.pressure_m[:, nodes].max(axis=0) < CUT_OFF_M]
    peak_m = context.reference.pressure_m.max(axis=0)
    working_m = peak_m[junctions].max(initial=0.0, where=peak_m[junctions] < CUT_OFF_M)
    common_m = max(
        _TEST_PRESSURE_FACTOR * working_m, working_m + MOST_RISE_M, context.site.limits.max_pressure_m or 0.0
    )
    return Limit(
        MAIN_PRESSURE,
        _node_names(context, nodes),
        lambda run: run.highest(run.trace.pressure_m[:, nodes]),
        np.maximum(peak_m[nodes] + MOST_RISE_M, common_m),
        "junction {element} has {value:.1f} m, against at most {bound:.1f} m",
        sense=-1,
        noise=SOLVER_NOISE_M,
    )


def _vacuum(context: Context) -> Limit:
    network, limits = context.network, context.site.limits
    usual_m = lowest_while_flowing_m(network, context.ordinary)
    # A customer who is held to a pressure of zero or more needs no second limit.
    held = network.customers[context.ordinary.pressure_m[:, network.customers].min(axis=0) > _MOST_VACUUM_M]
    if min([limits.min_pressure_m or 0.0, *limits.node_pressure_m.values()]) < 0:
        held = held[:0]
    nodes = np.setdiff1d(network.nodes_of("junction"), held)
    nodes = nodes[usual_m[nodes] > -CUT_OFF_M]
    floor_m = np.minimum(lowest_while_flowing_m(network, context.reference)[nodes], 0) - _MOST_VACUUM_M

    def pressure_m(run: Run) -> Floats:
        found_m = run.trace.pressure_m[:, nodes]
        # Few junctions come near the floor, and only for those is it asked whether water flows.
        if len(low := np.flatnonzero(found_m.min(axis=0, initial=np.inf) < floor_m + _MOST_VACUUM_M)):
            shut_in_m = np.maximum(found_m[:, low], floor_m[low] + _MOST_VACUUM_M)
            found_m[:, low] = np.where(flows_past(network, run.trace, nodes[low]), found_m[:, low], shut_in_m)
        return run.lowest(found_m)

    return Limit(
        VACUUM,
        _node_names(context, nodes),
        pressure_m,
        floor_m,
        "junction {element} has {value:.2f} m, against at least {bound:.2f} m",
        noise=SOLVER_NOISE_M,
        extreme=Extreme(np.full(len(nodes), -CUT_OFF_M), "junction {element} is cut off"),
    )


def _full_demand(context: Context) -> Iterator[Limit]:
    """As a pressure it holds whatever the day's demand, and shows the search how near a shortfall is."""
    network = context.network
    if network.required_pressure_m is not None:
        nodes = network.customers[context.ordinary.pressure_m[:, network.customers].max(axis=0) > -CUT_OFF_M]
        yield Limit(
            FULL_DEMAND,
            _node_names(context, nodes),
            lambda run: run.lowest(run.trace.pressure_m[:, nodes]),
            np.minimum(context.reference.pressure_m[:, nodes].min(axis=0), network.required_pressure_m),
            "junction {element} has {value:.2f} m, and gets less water below {bound:.2f} m",
            noise=SOLVER_NOISE_M,
        )


def _pump_duties(context: Context) -> Iterator[Limit]:
    """A curve holds whatever the controls do, so these apply even where existing operation fails."""
    network, existing = context.network, context.existing
    pumps = [n for n, pump in enumerate(network.pumps) if pump.performance.head_curve]
    names, links = tuple(network.pumps[n].id for n in pumps), network.pump_links[pumps]
    curves = [network.pumps[n].performance for n in pumps]
    end_lps = np.array([curve.end_flow_m3s for curve in curves]) / LITRE_M3
    range_lps = np.array([curve.charted_flow_m3s for curve in curves]) / LITRE_M3
    existing_lps = existing.flow_m3s[existing.balanced][:, network.pump_links] / LITRE_M3
    excused_lps = _SAME_FLOW_FACTOR * existing_lps[:, pumps].max(axis=0, initial=0.0)
    least_lps = existing_lps.min(axis=0, initial=np.inf, where=existing_lps > TRICKLE_M3S / LITRE_M3)
    for alike in (list(kind.members) for station in context.stations for kind in station.types):
        least_lps[alike] = least_lps[alike].min()
    floor_lps = np.where(least_lps[pumps] < _LEAST_FLOW_SHARE * range_lps, 0.0, _LEAST_FLOW_SHARE * range_lps)

    def duty_lps(run: Run) -> tuple[Floats, Floats]:
        """Each row's flows, and the same at full speed. A pump that gives nothing breaks `delivery`."""
        flow_lps, speed = run.trace.flow_m3s[:, links] / LITRE_M3, run.values[:, pumps][run.trace.case]
        delivers = (speed > 0) & (flow_lps > TRICKLE_M3S / LITRE_M3)
        idle_lps = _IDLE_FLOW_SHARE * range_lps
        return flow_lps, np.where(delivers, flow_lps / np.where(delivers, speed, 1.0), idle_lps)

    ceiling_lps = np.maximum(end_lps, excused_lps)

    def highest_lps(run: Run) -> Floats:
        flow_lps, at_full_speed_lps = duty_lps(run)
        # A pump is sound if it is on its curve, or else gives no more than it does today.
        spare_lps = np.where((excused_lps > 0) & (flow_lps > 0), excused_lps - flow_lps, -np.inf)
        return run.highest(ceiling_lps - np.maximum(end_lps - at_full_speed_lps, spare_lps))

    yield Limit(
        CURVE_END,
        names,
        highest_lps,
        ceiling_lps,
        "pump {element} is past the end of its curve, with {value:.1f} L/s against at most {bound:.1f} L/s",
        sense=-1,
        scale=_FLOW_SHARE_PER_M * range_lps,
    )
    yield Limit(
        DEAD_HEAD,
        names,
        lambda run: run.lowest(duty_lps(run)[1]),
        floor_lps,
        "pump {element} is nearly dead-headed, with {value:.1f} L/s against at least {bound:.1f} L/s",
        scale=_FLOW_SHARE_PER_M * range_lps,
    )


def _backflow(context: Context) -> Limit:
    """Into a source, or through a flow control valve, which EPANET opens when it cannot deliver."""
    network, planned = context.network, {actuator.link for actuator in context.actuators}
    reservoirs = network.nodes_of("reservoir")
    valves = np.array([link for link in network.links_of("FCV") if link not in planned], dtype=np.int64)
    names = [*_node_names(context, reservoirs), *(network.link_ids[link] for link in valves)]

    def back_m3s(trace: Trace) -> Floats:
        return np.hstack([network.inflow_m3s(reservoirs, trace.flow_m3s), -trace.flow_m3s[:, valves]])

    one_way = np.flatnonzero(back_m3s(context.ordinary).max(axis=0) <= STILL_M3S)
    existing_m3s = back_m3s(context.reference)[:, one_way].max(axis=0, initial=0.0)
    demand_m3s = mean_demand_m3s(network, context.ordinary)
    return Limit(
        BACKFLOW,
        tuple(names[n] for n in one_way),
        lambda run: run.highest(back_m3s(run.trace)[:, one_way]) / LITRE_M3,
        (existing_m3s + _STRAY_FLOW_SHARE * demand_m3s) / LITRE_M3,
        "{value:.1f} L/s runs backwards at {element}, against at most {bound:.1f} L/s",
        sense=-1,
        scale=_STRAY_SHARE_PER_M * demand_m3s / LITRE_M3,
    )


def _overflow(context: Context) -> Limit:
    network = context.network
    full_m = np.array([tank.full_m for tank in network.tanks])

    def spill_m3s(trace: Trace, tanks: Ints) -> Floats:
        inflow_m3s = np.maximum(network.inflow_m3s(network.tank_nodes[tanks], trace.flow_m3s), 0)
        return inflow_m3s * (trace.level_m[:, tanks] >= full_m[tanks] - _AT_TOP_M)

    tanks = np.flatnonzero([tank.overflows for tank in network.tanks])
    tanks = tanks[spill_m3s(context.ordinary, tanks).max(axis=0) <= STILL_M3S]
    demand_m3s = mean_demand_m3s(network, context.ordinary)
    return Limit(
        OVERFLOW,
        tuple(network.tanks[n].id for n in tanks),
        lambda run: run.highest(spill_m3s(run.trace, tanks)) / LITRE_M3,
        (spill_m3s(context.reference, tanks).max(axis=0) + _STRAY_FLOW_SHARE * demand_m3s) / LITRE_M3,
        "tank {element} spills {value:.1f} L/s",
        sense=-1,
        scale=_STRAY_SHARE_PER_M * demand_m3s / LITRE_M3,
    )
