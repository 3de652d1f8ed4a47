"""The best settings for given valves at one moment, by successive linear programs.

A valve with loss coefficient K takes a head Δh = K v² / 2g (m) at speed v (m/s). Pressures are far from
linear in K, but nearly so in Δh and v. Each step therefore probes each valve, and mixes the probes' effects:

    minimise    100 · Lᵀw + price · s
    subject to  slack + S w + s ≥ 0,    K_lowest ≤ 2g Δh(w) / v(w)² ≤ K_highest,    |w| ≤ radius,    s ≥ 0

w are the probes' weights, each scaled to the largest head that it moves (m). L and S are their effects on
leakage (a share of that without valves) and on the limits' slack, and s is the worst shortfall. The range of
K enters by its tangents, and the new K is read from the mix's Δh and v.
"""

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.elastic import ElasticProgram
from .hydraulics import Layout
from .kinds import TWO_G_MPS2, loss_range
from .steady_state import STILL_MPS, SteadyState, ValveStates, directions, pipes_of

# The first trust radius: the most that a step may move any pressure. Wider is quicker, but overshoots.
FIRST_REACH_M = 30.0
# The most programs solved. In the later half the radius only shrinks, so that the settings come to rest.
_STEPS = 14
# A step that adds this much shortfall is taken back, and the radius becomes that step divided by the second.
_SETBACK_M, _SETBACK_DIVISOR = 3, 3
# The radius stays this many times the shortfall. Less would settle sooner, but might not mend it.
_REACH_PER_SHORTFALL = 4
# A probe changes a valve's head by the first, or its speed by the factor and the last. Smaller probes are
# truer to the tangent, but show more of the solver's noise.
_PROBE_M, _PROBE_FACTOR, _PROBE_MPS = 0.02, 1.01, 0.005
# Heads under the first are no change at all. A probe that moves one by over the second cut customers off.
_NO_HEAD_M, _CUT_OFF_M = 1e-6, 1e3
# Gains below this share of the leakage are not pursued, nor is a shortfall by steps shorter than this.
_SETTLED, _STUCK_M = 2e-6, 1e-5
# A loss above this share of the valve's highest closes it, which saves creeping up on that.
_AS_GOOD_AS_SHUT = 0.999
# In the program, leakage counts in per cent, and a metre's shortfall as this many.
_SHORTFALL_PRICE = 1e4
# Limits that enter the program together. More make fewer but slower solves.
_ROWS_AT_A_TIME = 24


def tuned(steady: SteadyState, layout: Layout, losses: Floats, ranges: Floats | None = None) -> ValveStates:
    """The best state met on the way from these losses. `ranges` holds each one's lowest and highest."""
    ranges = full_ranges(steady, len(layout)) if ranges is None else ranges
    best = state = steady.state(layout, np.clip(losses, *ranges.T))
    reach_m, last_move = FIRST_REACH_M, np.zeros_like(state.pressure_m)
    for step in range(_STEPS if layout else 0):
        losses, leakage = next_losses(steady, layout, state, probes(steady, layout, state), ranges, reach_m)
        if not state.shortfall and state.leakage - leakage < _SETTLED:
            break
        moved = steady.state(layout, losses)
        move = moved.pressure_m - state.pressure_m
        size_m = min(reach_m, float(np.nan_to_num(np.abs(move).max(), nan=reach_m)))
        if moved.shortfall > state.shortfall + _SETBACK_M:
            reach_m = size_m / _SETBACK_DIVISOR
            continue
        if moved.shortfall and state.shortfall and size_m < _STUCK_M:
            break
        if (move @ last_move < 0 and not state.shortfall > 2 * moved.shortfall) or step >= _STEPS // 2:
            reach_m = max(size_m / 2, _REACH_PER_SHORTFALL * float(moved.shortfall))
        state, last_move = moved, move
        best = min(best, state, key=lambda each: float(each.score))
    return best


def full_ranges(steady: SteadyState, count: int) -> Floats:
    return np.tile(loss_range(steady.study.kind), (count, 1))


def probes(steady: SteadyState, layout: Layout, state: ValveStates) -> ValveStates:
    """Each valve in turn a little more open; or a little more shut, if it takes next to no head."""
    loss_m, speed_mps = np.abs(state.loss_m), np.abs(state.speed_mps)
    opened = loss_m / (_PROBE_FACTOR * speed_mps + _PROBE_MPS) ** 2
    shut = (loss_m + _PROBE_M) / np.maximum(speed_mps, STILL_MPS) ** 2
    probed = TWO_G_MPS2 * np.where((loss_m > _PROBE_M) | (speed_mps < _PROBE_MPS), opened, shut)
    losses = np.where(np.eye(len(layout), dtype=bool), probed, state.losses)
    return steady.states(np.tile(pipes_of(layout), (len(layout), 1)), losses)


def next_losses(
    steady: SteadyState,
    layout: Layout,
    state: ValveStates,
    probed: ValveStates,
    ranges: Floats,
    reach_m: float,
) -> tuple[Floats, float]:
    """The losses of the best mix of the probes, none moving any pressure more than `reach_m`; and the
    leakage expected there."""
    own = np.where(np.where(np.isinf(state.losses), state.loss_m, state.speed_mps) < 0, -1.0, 1.0)
    sign = directions(layout) if steady.study.kind == "prv" else own
    free = sign == own
    size_m = np.maximum(
        np.abs(probed.pressure_m - state.pressure_m).max(axis=1),
        np.abs(probed.loss_m - state.loss_m).max(axis=1),
    )
    # A probe that changed nothing says nothing, nor does one that cut customers off or was not solved.
    usable = free & (size_m > _NO_HEAD_M) & (size_m < _CUT_OFF_M) & (probed.slack[:, 0] > 0)
    scale = np.where(usable, 1 / np.maximum(size_m, _NO_HEAD_M), 0.0)

    def slopes(before: Floats, after: Floats) -> Floats:
        return np.asarray(np.where(usable, (after - before).T, 0.0) * scale)

    loss_m, speed_mps = np.abs(state.loss_m), np.abs(state.speed_mps)
    by_loss, by_speed = (
        sign[:, None] * slopes(a, b)
        for a, b in ((state.loss_m, probed.loss_m), (state.speed_mps, probed.speed_mps))
    )
    rows, valve_slack = _valve_rows(loss_m, speed_mps, by_loss, by_speed, ranges / TWO_G_MPS2)
    gain, both = slopes(state.leakage, probed.leakage), np.tile(free, 2)
    mix = _best_mix(
        gain, rows[both], valve_slack[both], slopes(state.slack, probed.slack), state.slack, reach_m
    )
    loss_m, speed_mps = loss_m + by_loss @ mix, speed_mps + by_speed @ mix
    losses = TWO_G_MPS2 * loss_m / np.maximum(speed_mps, STILL_MPS) ** 2
    shut = (speed_mps < STILL_MPS) | (losses > _AS_GOOD_AS_SHUT * ranges[:, 1])
    losses = np.where(loss_m < _NO_HEAD_M, 0.0, np.where(shut, np.inf, losses))
    return np.clip(np.where(free, losses, np.inf), *ranges.T), float(state.leakage + gain @ mix)


def _valve_rows(
    loss_m: Floats, speed_mps: Floats, by_loss: Floats, by_speed: Floats, ranges: Floats
) -> tuple[Floats, Floats]:
    """`valve_slack + rows @ mix >= 0` keeps Δh / v² within each valve's range, by tangents."""
    low, high = ranges.T
    touch_mps = np.minimum(speed_mps, np.sqrt(np.maximum(loss_m, 1.0) / high))
    mps_per_m = np.where(np.isinf(high), 0.0, 0.5 / np.minimum(high, 1e30) / np.maximum(touch_mps, 1e-9))
    rows = [by_loss - (2 * low * speed_mps)[:, None] * by_speed, by_speed - mps_per_m[:, None] * by_loss]
    valve_slack = [loss_m - low * speed_mps**2, speed_mps - touch_mps / 2 - mps_per_m * loss_m]
    return np.vstack(rows), np.maximum(np.concatenate(valve_slack), 0)


def _best_mix(
    gain: Floats, rows: Floats, valve_slack: Floats, by_slack: Floats, slack: Floats, reach: float
) -> Floats:
    """Few of the limits can bind, so they enter the program only as its answers break them."""
    program, count = ElasticProgram(), len(gain)
    weights = program.add_variables(100 * gain, np.full(count, -reach), np.full(count, reach))
    # The limits share one shortfall, since it is the worst that counts.
    with_shortfall = [*weights, program.add_variable(_SHORTFALL_PRICE)]
    program.at_least(weights, rows, -valve_slack)
    by_variable = np.column_stack([by_slack, np.ones(len(slack))])
    waiting = np.ones(len(slack), dtype=bool)
    urgency = slack / (np.abs(by_slack).sum(axis=1) + 1e-9)
    entering = np.argsort(urgency, kind="stable")[:_ROWS_AT_A_TIME]
    while True:
        program.at_least(with_shortfall, by_variable[entering], -slack[entering])
        waiting[entering] = False
        if (solution := program.solve()) is None:
            return np.zeros(count)
        mix, shortfall = solution[:count], solution[count]
        left = np.where(waiting, slack + by_slack @ mix + shortfall, 0.0)
        broken = np.flatnonzero(left < -_NO_HEAD_M)
        if not len(broken):
            return mix
        entering = broken[np.argsort(left[broken], kind="stable")[:_ROWS_AT_A_TIME]]
