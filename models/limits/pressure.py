"""Limits on the network as a whole: a sound solution, pressure and velocity."""

from collections.abc import Iterator

import numpy as np

from ..network.hydraulics import CUT_OFF_M, Trace
from ..network.network import Network
from ..numerics.arrays import Floats, Ints
from .limit import Context, Extreme, Limit, Run

MIN_PRESSURE, MAX_PRESSURE, MAX_VELOCITY = "min_pressure_m", "max_pressure_m", "max_velocity_mps"
BALANCE, VACUUM, FULL_DEMAND = "balance", "vacuum", "full_demand"
# Those that follow from the pipes' pressures and flows alone, whichever pumps make them.
NETWORK_LIMITS = MIN_PRESSURE, MAX_PRESSURE, MAX_VELOCITY, VACUUM, FULL_DEMAND
# Unless the site sets a ceiling, a junction may pass its peak under existing operation by this much.
MOST_RISE_M = 20.0
# Two solutions of one state, reached from different starting flows, differ by about this much.
SOLVER_NOISE_M = 1e-3


def run_failed(network: Network, trace: Trace) -> bool:
    """Whether the solver failed, or customers who had water at some time were cut off at another."""
    cut_off = np.abs(trace.pressure_m[:, network.customers]) > CUT_OFF_M
    at_times, always = cut_off.any(axis=0), cut_off.all(axis=0)
    nobody_supplied = always.size and always.all()
    return bool(not trace.balanced.all() or (at_times & ~always).any() or nobody_supplied)


def pressure_limits(context: Context) -> Iterator[Limit]:
    network, limits = context.network, context.site.limits

    def names(nodes: Ints) -> tuple[str, ...]:
        return tuple(network.node_ids[node] for node in nodes)

    must_be_stable = context.guarded and not (
        context.ordinary.unstable.any() or context.existing.unstable.any()
    )

    def solved(run: Run) -> Floats:
        sound = run.trace.balanced & ~(run.trace.unstable & must_be_stable)
        return run.lowest(sound[:, None].astype(float))

    yield Limit(
        BALANCE,
        ("the network",),
        solved,
        np.array([0.5]),
        "EPANET cannot balance {element}",
        scale=0.1,
    )
    nodes, floor_m, margin_m = _floors(context)
    yield Limit(
        MIN_PRESSURE,
        names(nodes),
        lambda run: run.lowest(run.trace.pressure_m[:, nodes]),
        floor_m,
        "junction {element} has {value:.2f} m, against at least {bound:.2f} m",
        noise=SOLVER_NOISE_M,
        margin=margin_m,
        extreme=Extreme(np.full(len(nodes), -CUT_OFF_M), "junction {element} is cut off"),
    )
    capped, ceiling_m, aim_inside_m = _ceilings(context)
    by_default = context.guarded and limits.max_pressure_m is None
    origin = f" ({MOST_RISE_M:.0f} m above its peak under the model's own controls)" if by_default else ""
    yield Limit(
        MAX_PRESSURE,
        names(capped),
        lambda run: run.highest(run.trace.pressure_m[:, capped]),
        ceiling_m,
        "junction {element} has {value:.2f} m, against at most {bound:.2f} m" + origin,
        sense=-1,
        noise=SOLVER_NOISE_M,
        margin=aim_inside_m,
        extreme=Extreme(np.full(len(capped), CUT_OFF_M), "junction {element} is cut off"),
    )
    if limits.max_velocity_mps is not None:
        area_m2 = network.bore_m2[network.pipes]

        def velocity_mps(run: Run) -> Floats:
            return run.highest(np.abs(run.trace.flow_m3s[:, network.pipes])) / area_m2

        yield Limit(
            MAX_VELOCITY,
            tuple(network.link_ids[pipe] for pipe in network.pipes),
            velocity_mps,
            np.full(len(area_m2), limits.max_velocity_mps),
            "pipe {element} runs at {value:.2f} m/s, against at most {bound:.2f} m/s",
            sense=-1,
            scale=0.1,
        )


def _floors(context: Context) -> tuple[Ints, Floats, Floats]:
    """With no limit set, customers must still have pressure wherever existing operation gives them some."""
    network, limits = context.network, context.site.limits
    customers, wanted_m = network.customers, limits.min_pressure_m
    existing_m = context.existing.pressure_m[:, customers]
    floor_m = np.full(len(network.node_ids), -np.inf)
    floor_m[customers] = wanted_m or 0.0
    margin_m = np.full(len(network.node_ids), 0.0 if wanted_m is None else limits.pressure_margin_m)
    doubt_m = np.zeros(len(network.node_ids))
    for name, metres in context.state.pressure_margin_m.items() if context.state else ():
        doubt_m[network.node_index[name]] = metres
    margin_m += doubt_m
    if context.no_worse or wanted_m is None:
        lowest_m = np.where(existing_m > -CUT_OFF_M, existing_m, np.inf).min(axis=0)
        never_supplied = np.isinf(lowest_m) & ~np.isinf(lowest_m).all()
        margin_m[customers] = np.clip(lowest_m - floor_m[customers], 0, margin_m[customers])
        floor_m[customers] = np.where(never_supplied, -np.inf, np.minimum(floor_m[customers], lowest_m))
    for name, metres in limits.node_pressure_m.items():
        node = network.node_index[name]
        floor_m[node], margin_m[node] = metres, limits.pressure_margin_m + doubt_m[node]
    for name, bias_m in context.state.pressure_bias_m.items() if context.state else ():
        floor_m[network.node_index[name]] -= bias_m
    nodes = np.union1d(customers, np.flatnonzero(np.isfinite(floor_m)))
    return nodes, floor_m[nodes], margin_m[nodes]


def _ceilings(context: Context) -> tuple[Ints, Floats, Floats]:
    """A junction with an inflow is always watched: EPANET forces the water in at any pressure."""
    network, limits = context.network, context.site.limits
    customers, inflows, wanted_m = network.customers, network.inflows, limits.max_pressure_m
    peak_m = (context.reference if context.guarded else context.existing).pressure_m.max(axis=0)
    ceiling_m, margin_m = np.full(len(network.node_ids), np.inf), np.zeros(len(network.node_ids))
    sound = inflows[peak_m[inflows] < CUT_OFF_M]
    ceiling_m[sound] = CUT_OFF_M
    if context.guarded:
        ceiling_m[sound] = np.maximum(peak_m[sound] + MOST_RISE_M, wanted_m or -np.inf)
        rise_m = np.where(peak_m[customers] > -CUT_OFF_M, peak_m[customers] + MOST_RISE_M, CUT_OFF_M)
        ceiling_m[customers] = rise_m if wanted_m is None else np.maximum(peak_m[customers], wanted_m)
        if wanted_m is not None and not context.no_worse:
            # Where existing operation is under the site's ceiling at times, a plan may be able to stay there.
            in_reach = customers[context.ordinary.pressure_m[:, customers].min(axis=0) <= wanted_m]
            margin_m[in_reach] = ceiling_m[in_reach] - wanted_m
    elif wanted_m is not None:
        excused_m = np.minimum(peak_m[customers], CUT_OFF_M) if context.no_worse else 0.0
        ceiling_m[customers] = np.maximum(wanted_m, excused_m)
    nodes = np.union1d(inflows, np.flatnonzero(np.isfinite(ceiling_m)))
    return nodes, ceiling_m[nodes], margin_m[nodes]
