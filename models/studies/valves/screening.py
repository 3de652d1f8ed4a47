"""Which pipes are worth trying for one more valve.

Each is probed once with the loss coefficient K = 2g · Δh / v², which would take Δh = 1 m at its present speed
v (m/s). One linear program of `tuning.py` then gives the leakage to expect with every valve set anew.
"""

from dataclasses import replace

import numpy as np

from ...numerics.arrays import Floats, Ints
from .hydraulics import Layout, ValvePlace
from .kinds import TWO_G_MPS2
from .steady_state import STILL_MPS, SteadyState, ValveStates, pipes_of
from .study import Study
from .tuning import FIRST_REACH_M, full_ranges, next_losses, probes

# Each pipe screened costs a solve and a linear program. With fewer, the best may be passed over.
_MOST_SCREENED = 400
# The head that a probe takes. A smaller one is truer to the tangent, but tells less of a real valve.
_PROBE_M = 1.0
# Two effects on pressure whose cosine is above this are one. Lower gives a more varied shortlist.
_SAME_EFFECT = 0.995


def places_to_screen(study: Study, layout: Layout, state: ValveStates) -> list[ValvePlace]:
    """On a large network: the pipes that carry most, and those that carry most to where pressure is spare."""
    network, pipes = study.network, np.setdiff1d(study.candidates, pipes_of(layout))
    flow_m3s = state.flow_m3s
    ends = (flow_m3s[pipes] > 0).astype(np.int64)
    if study.kind == "prv":
        outlets = [network.link_ends[place] for place in layout]
        free = study.may_stand[pipes, ends] & ~np.isin(network.link_ends[pipes, ends], outlets)
        pipes, ends = pipes[free], ends[free]
    else:
        ends = np.where(study.may_stand[pipes, ends], ends, 1 - ends)
    chosen = np.arange(len(pipes))
    if len(pipes) > _MOST_SCREENED:
        carried = np.abs(flow_m3s[pipes])
        spare_m = _spare_downstream_m(study, state)[network.link_ends[pipes, ends]]
        ranks = [np.argsort(np.argsort(-merit, kind="stable")) for merit in (carried, carried * spare_m)]
        chosen = np.sort(np.argsort(np.minimum(*ranks), kind="stable")[:_MOST_SCREENED])
    return [ValvePlace(int(pipes[n]), int(ends[n])) for n in chosen]


def _spare_downstream_m(study: Study, state: ValveStates) -> Floats:
    """For each node, the least pressure above the minimum among the customers that its water reaches."""
    network = study.network
    spare_m = np.full(len(network.node_ids), FIRST_REACH_M)
    above_m = state.pressure_m[network.customers] - (study.site.limits.min_pressure_m or 0.0)
    spare_m[network.customers] = np.clip(above_m, 0, FIRST_REACH_M)
    ends = network.link_ends[network.pipes]
    source, sink = np.where(state.flow_m3s[network.pipes, None] > 0, ends, ends[:, ::-1]).T
    while (spare_m[sink] < spare_m[source]).any():
        np.minimum.at(spare_m, source, spare_m[sink])
    return spare_m


def forecasts(
    steady: SteadyState, layout: Layout, losses: Floats, places: list[ValvePlace]
) -> tuple[Floats, Floats, Floats]:
    """For a valve added at each place, from one probe: the leakage to expect with all valves set anew, the
    losses to start from, and how the probe moved each pressure."""
    state, pipes, count = steady.state(layout, losses), pipes_of(tuple(places)), len(layout)
    own, ranges = probes(steady, layout, state), full_ranges(steady, count + 1)
    area_m2 = steady.study.network.bore_m2[pipes]
    added = TWO_G_MPS2 * _PROBE_M / np.maximum(np.abs(state.flow_m3s[pipes] / area_m2), STILL_MPS) ** 2
    tried = steady.states(
        np.column_stack([np.tile(pipes_of(layout), (len(pipes), 1)), pipes]),
        np.column_stack([np.tile(state.losses, (len(pipes), 1)), added]),
    )
    leakage, starts = np.empty(len(places)), np.empty((len(places), count + 1))
    for n, place in enumerate(places):
        before = _with_open_valve(state[None], place.pipe, area_m2[n])[0]
        probed = _joined(_with_open_valve(own, place.pipe, area_m2[n]), tried[n : n + 1])
        starts[n], leakage[n] = next_losses(steady, (*layout, place), before, probed, ranges, FIRST_REACH_M)
    if state.shortfall:
        # While a limit is broken, what counts is how far a valve goes to mend it.
        leakage = -np.minimum(tried.slack, 0).sum(axis=1)
    return leakage, starts, np.nan_to_num(tried.pressure_m - state.pressure_m)


def _with_open_valve(states: ValveStates, pipe: int, area_m2: float) -> ValveStates:
    none = np.zeros(len(states.losses))
    return replace(
        states,
        losses=np.column_stack([states.losses, none]),
        loss_m=np.column_stack([states.loss_m, none]),
        speed_mps=np.column_stack([states.speed_mps, states.flow_m3s[:, pipe] / area_m2]),
    )


def _joined(first: ValveStates, second: ValveStates) -> ValveStates:
    return ValveStates(*map(np.concatenate, zip(vars(first).values(), vars(second).values(), strict=True)))


def unlike_best(scores: Floats, effects: Floats, count: int) -> Ints:
    """The lowest scores, passing over any whose effect is that of a better one, as for pipes in series."""
    unit = effects / np.maximum(np.linalg.norm(effects, axis=1, keepdims=True), 1e-12)
    chosen: list[int] = []
    for n in np.argsort(scores, kind="stable").tolist():
        if len(chosen) < count and not (unit[chosen] @ unit[n] > _SAME_EFFECT).any():
            chosen.append(n)
    return np.array(chosen, dtype=np.int64)
