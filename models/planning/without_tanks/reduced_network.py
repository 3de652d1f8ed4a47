"""A network cut down to its pumps and valves, quick enough to search thousands of combinations on.

The pumps and valves are its elements, with flows Q (m³/s). Every other link's loss r·q^1.852 is replaced by
its tangent at one solution q₀ of the full model, so that continuity at the junctions reads

    (Aᵀ G A + ε I) · Δh = −Aᵀ S · ΔQ,    G = diag(1 / (1.852 · r · |q₀|^0.852))
    Δq = G A · Δh + S · ΔQ

h are the junctions' heads (m), q the links' flows (m³/s), and A the incidence of links on junctions. G is the
conductance (m²/s), and zero for elements and shut links. S shares an element's flow among its links, and ε
is a slight leak. Aᵀ G A is the matrix of the gradient method (Todini and Pilati, 1988). Each r comes from the
link's own solved loss and flow, so it includes minor losses, and stands in for other laws of friction.

One factorisation gives every head and flow, and from them each limit's slack and the cost, as a linear figure

    f(Q) = f[CONSTANT] + f[SLOPES:] · Q

`reduced_solver.py` adds the elements' own laws, and solves for Q.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from ...economics.leakage import excess_pressure_m
from ...limits.limit import Run
from ...limits.pressure import NETWORK_LIMITS
from ...network.combinations import HEAD_STEP_M
from ...network.hazen_williams import FLOW_EXPONENT, resistance
from ...network.hydraulics import CUT_OFF_M, Trace
from ...network.network import Network
from ...numerics.arrays import Floats, Ints
from ...units import HOUR_S
from .trials import Trial, TrialLog

# The Hazen-Williams coefficient of a pipe whose flow is too small to show its own.
_ASSUMED_C = 120
# A pipe's tangent is taken at no less than this speed. A lower one is truer for small changes, but lets a
# still pipe carry a large flow for nothing.
_SLOWEST_MPS = 0.15
# A slower pipe still shows its own resistance if it loses this much. Less would trust the solver's noise.
_TELLING_LOSS_M = 0.05
# A link with no flow and this much head across it is shut.
_SHUT_LOSS_M = 1e-3
# No link loses less than this, in m for each m³/s. Less is truer for open valves, and worse conditioned.
_LEAST_SLOPE = 1e-3
# ε: a zone fed only by pumps and valves has no head of its own, so a metre leaks this share of the flow.
# More blurs every slope, and less leaves such a zone's matrix nearly singular.
_LEAK = 1e-5
# Limits and costs are differenced over a flow that moves no head by more than the first, and is no more than
# the second. Larger nudges cross their kinks; smaller ones drown in rounding.
_NUDGE_M, _NUDGE_M3S = 0.01, 1e-4
# Beyond its rows a pump's curve runs on at these multiples of its mean slope, above and below, for this many
# rows. Steeper leads Newton's method back sooner, but makes a sharper corner for it to circle.
_SLOPE_ABOVE, _SLOPE_BELOW, _ROWS_BEYOND = 3, 0.3, 3

# The last axis of a linear figure: its constant, and from `SLOPES` on a slope for each element's flow.
CONSTANT, SLOPES = 0, 1


class PumpCurves(NamedTuple):
    """A row for each type: one pump's flow and power at top speed, every `HEAD_STEP_M` from no head."""

    flow_m3s: Floats
    power_kw: Floats
    top_speed: Floats
    lowest_head_m: Floats
    highest_head_m: Floats
    station: Ints
    # One for each station.
    max_running: Ints
    max_power_kw: Floats


class ReducedNetwork(NamedTuple):
    """Elements are the pump types, the planned PRVs, and then valves that the plan does not set. Each
    array has a row for each moment. `inlet_m`, `outlet_m`, `slack` and `cost` are linear figures."""

    # Q₀.
    flow_m3s: Floats
    # Heads at each element's ends, above its outlet.
    inlet_m: Floats
    outlet_m: Floats
    # Of each limit on the network, the least pressures first.
    slack: Floats
    # Over the step: what is paid for apart from energy, and the price of a kW at each type.
    cost: Floats
    price_per_kw: Floats


class ShadowPrices(NamedTuple):
    """Prices that steer a search: of a metre's excess pressure, a kW, and a m³ in each span."""

    per_m: float
    per_kw: float
    per_m3: Floats


def pump_curves(trials: TrialLog) -> PumpCurves:
    site_model, choices = trials.problem.site_model, trials.choices
    alone = [
        next((mix for mix in mixes if sum(mix.counts) == mix.counts[n] == 1 and len(mix.head_m) > 1), None)
        for station, mixes in zip(site_model.stations, site_model.combinations, strict=True)
        for n in range(len(station.types))
    ]
    head_m = np.arange(
        0, max((mix.head_m[-1] for mix in alone if mix), default=0) + _ROWS_BEYOND * HEAD_STEP_M, HEAD_STEP_M
    )
    flow_m3s, power_kw = np.zeros((2, len(alone), len(head_m)))
    for n, mix in enumerate(alone):
        if mix:
            # Beyond its rows the curve runs on, so that a solver is led back to them.
            slope = -mix.flow_m3s[0] / mix.head_m[-1]
            beyond_m = head_m - np.clip(head_m, mix.head_m[0], mix.head_m[-1])
            flow_m3s[n] = np.interp(head_m, mix.head_m, mix.flow_m3s) + slope * beyond_m * np.where(
                beyond_m > 0, _SLOPE_ABOVE, _SLOPE_BELOW
            )
            power_kw[n] = np.interp(head_m, mix.head_m, mix.power_kw)
    rules = [station.rules for station in site_model.stations]
    heads_m = np.array(
        [rules[s].head_m or (-CUT_OFF_M, CUT_OFF_M) for s in choices.station_of], dtype=float
    ).reshape(-1, 2)
    return PumpCurves(
        flow_m3s,
        power_kw,
        choices.highest[: len(alone)].copy(),
        heads_m[:, 0].copy(),
        heads_m[:, 1].copy(),
        choices.station_of,
        choices.max_running,
        np.array([np.inf if r.max_power_kw is None else r.max_power_kw for r in rules], dtype=float),
    )


def reduced(
    trials: TrialLog, step: int, about: Trial, prices: ShadowPrices
) -> tuple[ReducedNetwork, Floats] | None:
    """At the step's lowest and highest demand, with the settings of the valves that the plan does not set.
    None where the full model gives no sound solution to start from."""
    evaluator, network, choices = trials.evaluator, trials.evaluator.network, trials.choices
    row, demand_m3s = trials.rows(step, [about.choice]), evaluator.demand_m3s[step]
    moments = dict.fromkeys([demand_m3s.argmin(), demand_m3s.argmax()])
    traces = [evaluator.at_moment(step, row, evaluator.moments_s[step][moment]) for moment in moments]
    solved = Trace.joined(traces)
    cut_off = ~(np.abs(solved.pressure_m) < CUT_OFF_M)
    if not solved.balanced.all() or cut_off[:, network.link_ends[network.pump_links]].any():
        return None
    actuators = trials.problem.context.actuators
    planned = {actuator.link for actuator in actuators}
    shut = np.flatnonzero((solved.flow_m3s == 0).any(axis=0))
    others = [*evaluator.prvs, *np.intersect1d(evaluator.check_valves, shut)]
    others = [int(link) for link in others if link not in planned and not network.starts_closed[link]]
    elements = [
        [actuators[m].link for m in members if row[0, m]] or [actuators[members[0]].link]
        for members in choices.groups[: len(choices.types)]
    ]
    elements += [[actuators[column].link] for column in choices.prvs] + [[link] for link in others]
    if not elements:
        return None
    parts = [_linearised(trials, Run(trace, row, np.array([step])), elements, prices) for trace in traces]
    regulating = [network.link_kinds[link] == "PRV" for link in others]
    outlet_m = solved.pressure_m[-1, network.link_ends[others, 1]]
    held_m = np.where(
        solved.flow_m3s[-1, others] > 0,
        np.maximum(outlet_m, network.initial_setting[others]),
        network.initial_setting[others],
    )
    whole = ReducedNetwork(
        *(np.nan_to_num(np.array(arrays, order="C"), posinf=CUT_OFF_M) for arrays in zip(*parts, strict=True))
    )
    return whole, np.where(regulating, held_m, CUT_OFF_M)


def _linearised(
    trials: TrialLog, run: Run, elements: list[list[int]], prices: ShadowPrices
) -> ReducedNetwork:
    evaluator, network, trace = trials.evaluator, trials.evaluator.network, run.trace
    share = np.zeros((len(network.link_ids), len(elements)))
    for n, links in enumerate(elements):
        share[links, n] = 1 / len(links)
    flow_m3s = trace.flow_m3s[0] @ (share > 0)
    head_slopes, flow_slopes = _slopes(network, evaluator.reservoirs, trace, share)
    # The limits and costs themselves are asked what a nudge to each element's flow does to them.
    nudge_m3s = np.minimum(_NUDGE_M / np.maximum(np.abs(head_slopes).max(axis=0), 1e-9), _NUDGE_M3S)
    count = len(elements) + 1
    nudged = replace(
        Trace.joined([trace] * count),
        case=np.arange(count),
        pressure_m=np.vstack([trace.pressure_m, trace.pressure_m + (head_slopes * nudge_m3s).T]),
        flow_m3s=np.vstack([trace.flow_m3s, trace.flow_m3s + (flow_slopes * nudge_m3s).T]),
        power_kw=np.zeros((count, len(network.pumps))),
    )

    def linear(figures: Floats) -> Floats:
        slopes = (figures[1:] - figures[0]).T / nudge_m3s
        return np.concatenate([(figures[0] - slopes @ flow_m3s)[..., None], slopes], axis=-1)

    nudged_run = Run(nudged, np.repeat(run.values, count, axis=0), np.repeat(run.steps, count))
    slacks = [limit.slack(nudged_run) for limit in trials.problem.limits if limit.name in NETWORK_LIMITS]
    duration_s = float(trace.duration_s[0])
    cost = evaluator.money.rates(nudged) * duration_s
    cost += prices.per_m * excess_pressure_m(network, evaluator.money.site, nudged.pressure_m)
    if prices.per_m3.any():
        cost += duration_s * evaluator.spanning.rates_m3s(nudged) @ prices.per_m3
    used = np.flatnonzero(share.any(axis=1))
    inlets, outlets = network.link_ends[used].T
    inlet_m = nudged.pressure_m[:, inlets] + network.elevation_m[inlets] - network.elevation_m[outlets]
    tariff = evaluator.money.prices.with_carbon(trace.offset_s, trace.duration_s)[0]
    return ReducedNetwork(
        flow_m3s,
        linear(inlet_m @ share[used]),
        linear(nudged.pressure_m[:, outlets] @ share[used]),
        linear(np.hstack([np.zeros((count, 0)), *slacks])),
        linear(cost),
        tariff[[kind.members[0] for kind in trials.choices.types]] * duration_s / HOUR_S + prices.per_kw,
    )


def _slopes(network: Network, reservoirs: Ints, trace: Trace, share: Floats) -> tuple[Floats, Floats]:
    """How each node's head and each link's flow move with each element's flow."""
    link_count, node_count = len(network.link_ids), len(network.node_ids)
    signs, links = np.tile([1.0, -1.0], link_count), np.repeat(np.arange(link_count), 2)
    drop = csr_array((signs, (links, network.link_ends.ravel())), shape=(link_count, node_count))
    conductance = _conductance(network, trace.flow_m3s[0], drop @ (trace.pressure_m[0] + network.elevation_m))
    conductance[share.any(axis=1)] = 0
    conductance[network.pump_links] = 0
    free = np.ones(node_count, dtype=bool)
    free[reservoirs] = False
    to_free = drop[:, free]
    leak = _LEAK * max(np.abs(trace.flow_m3s).max(), 1e-3) / node_count
    system = to_free.T @ diags_array(conductance) @ to_free + leak * eye_array(int(free.sum()))
    factors = splu(system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    head_slopes = np.zeros((node_count, share.shape[1]))
    head_slopes[free] = factors.solve(-(to_free.T @ share))
    return head_slopes, conductance[:, None] * (drop @ head_slopes) + share


def _conductance(network: Network, flow_m3s: Floats, loss_m: Floats) -> Floats:
    """Flow for each metre of further loss, by each link's own solved flow and loss."""
    flow_m3s, loss_m, diameter_m = np.abs(flow_m3s), np.abs(loss_m), np.maximum(network.diameter_m, 1e-3)
    slowest_m3s = _SLOWEST_MPS * np.pi / 4 * diameter_m**2
    r = np.where(
        (flow_m3s > slowest_m3s) | (loss_m > _TELLING_LOSS_M),
        loss_m / np.maximum(flow_m3s, 1e-9) ** FLOW_EXPONENT,
        resistance(network.length_m, diameter_m, _ASSUMED_C),
    )
    slope = FLOW_EXPONENT * r * np.maximum(flow_m3s, slowest_m3s) ** (FLOW_EXPONENT - 1)
    shut = (flow_m3s == 0) & ((loss_m > _SHUT_LOSS_M) | network.starts_closed)
    return np.where(shut, 0.0, 1 / np.maximum(slope, _LEAST_SLOPE))
