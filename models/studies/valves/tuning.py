"""The best settings for given valves at one moment, by successive linear programs.

Pressures are far from linear in a valve's opening, but nearly so in the head that it takes and the flow that
it passes. Each step therefore mixes the effects of small probes, and reads the new openings from the mix.
"""

import threading

import highspy
import numpy as np

from ...numerics.arrays import Floats
from .hydraulics import Layout
from .kinds import TWO_G_MPS2, loss_range
from .steady_state import STILL_MPS, States, SteadyState, directions, pipes_of

FIRST_REACH_M = 30.0
_STEPS = 14
_PROBE_M, _PROBE_MPS = 0.02, 0.005
# Gains below this share of the leakage are not pursued.
_SETTLED = 2e-6
# In the program, leakage counts in per cent, and a metre's shortfall as this many.
_SHORTFALL_PRICE = 1e4
_ROWS_AT_A_TIME = 24
_SOLVERS = threading.local()


def tuned(moment: SteadyState, layout: Layout, losses: Floats, ranges: Floats | None = None) -> States:
    """The best state met on the way from these losses. `ranges` holds each one's lowest and highest."""
    ranges = full_ranges(moment, len(layout)) if ranges is None else ranges
    best = state = moment.state(layout, np.clip(losses, *ranges.T))
    reach_m, last_move = FIRST_REACH_M, np.zeros_like(state.pressure_m)
    for step in range(_STEPS if layout else 0):
        losses, leakage = next_losses(moment, layout, state, probes(moment, layout, state), ranges, reach_m)
        if not state.shortfall and state.leakage - leakage < _SETTLED:
            break
        moved = moment.state(layout, losses)
        move = moved.pressure_m - state.pressure_m
        size_m = min(reach_m, float(np.nan_to_num(np.abs(move).max(), nan=reach_m)))
        if moved.shortfall > state.shortfall + 3:
            reach_m = size_m / 3
            continue
        if moved.shortfall and state.shortfall and size_m < 1e-5:
            break
        if (move @ last_move < 0 and not state.shortfall > 2 * moved.shortfall) or step >= _STEPS // 2:
            reach_m = max(size_m / 2, 4 * float(moved.shortfall))
        state, last_move = moved, move
        best = min(best, state, key=lambda each: float(each.score))
    return best


def full_ranges(moment: SteadyState, count: int) -> Floats:
    return np.tile(loss_range(moment.study.kind), (count, 1))


def probes(moment: SteadyState, layout: Layout, state: States) -> States:
    """Each valve in turn a little more open; or a little more shut, if it takes next to no head."""
    loss_m, speed_mps = np.abs(state.loss_m), np.abs(state.speed_mps)
    opened = loss_m / (1.01 * speed_mps + _PROBE_MPS) ** 2
    shut = (loss_m + _PROBE_M) / np.maximum(speed_mps, STILL_MPS) ** 2
    probed = TWO_G_MPS2 * np.where((loss_m > _PROBE_M) | (speed_mps < _PROBE_MPS), opened, shut)
    losses = np.where(np.eye(len(layout), dtype=bool), probed, state.losses)
    return moment.states(np.tile(pipes_of(layout), (len(layout), 1)), losses)


def next_losses(
    moment: SteadyState, layout: Layout, state: States, probed: States, ranges: Floats, reach_m: float
) -> tuple[Floats, float]:
    """The losses of the best mix of the probes, none moving any pressure more than `reach_m`; and the
    leakage expected there."""
    own = np.where(np.where(np.isinf(state.losses), state.loss_m, state.speed_mps) < 0, -1.0, 1.0)
    sign = directions(layout) if moment.study.kind == "prv" else own
    free = sign == own
    size_m = np.maximum(
        np.abs(probed.pressure_m - state.pressure_m).max(axis=1),
        np.abs(probed.loss_m - state.loss_m).max(axis=1),
    )
    # A probe that changed nothing says nothing, nor does one that cut customers off or was not solved.
    usable = free & (size_m > 1e-6) & (size_m < 1e3) & (probed.slack[:, 0] > 0)
    scale = np.where(usable, 1 / np.maximum(size_m, 1e-6), 0.0)

    def slopes(before: Floats, after: Floats) -> Floats:
        return np.asarray(np.where(usable, (after - before).T, 0.0) * scale)

    loss_m, speed_mps = np.abs(state.loss_m), np.abs(state.speed_mps)
    by_loss, by_speed = (
        sign[:, None] * slopes(a, b)
        for a, b in ((state.loss_m, probed.loss_m), (state.speed_mps, probed.speed_mps))
    )
    rows, room = _valve_rows(loss_m, speed_mps, by_loss, by_speed, ranges / TWO_G_MPS2)
    gain, both = slopes(state.leakage, probed.leakage), np.tile(free, 2)
    mix = _best_mix(gain, rows[both], room[both], slopes(state.slack, probed.slack), state.slack, reach_m)
    loss_m, speed_mps = loss_m + by_loss @ mix, speed_mps + by_speed @ mix
    losses = TWO_G_MPS2 * loss_m / np.maximum(speed_mps, STILL_MPS) ** 2
    shut = (speed_mps < STILL_MPS) | (losses > 0.999 * ranges[:, 1])
    losses = np.where(loss_m < 1e-6, 0.0, np.where(shut, np.inf, losses))
    return np.clip(np.where(free, losses, np.inf), *ranges.T), float(state.leakage + gain @ mix)


def _valve_rows(
    loss_m: Floats, speed_mps: Floats, by_loss: Floats, by_speed: Floats, ranges: Floats
) -> tuple[Floats, Floats]:
    """`room + rows @ mix >= 0` keeps head over speed squared within each valve's range, by tangents."""
    low, high = ranges.T
    touch_mps = np.minimum(speed_mps, np.sqrt(np.maximum(loss_m, 1.0) / high))
    mps_per_m = np.where(np.isinf(high), 0.0, 0.5 / np.minimum(high, 1e30) / np.maximum(touch_mps, 1e-9))
    rows = [by_loss - (2 * low * speed_mps)[:, None] * by_speed, by_speed - mps_per_m[:, None] * by_loss]
    room = [loss_m - low * speed_mps**2, speed_mps - touch_mps / 2 - mps_per_m * loss_m]
    return np.vstack(rows), np.maximum(np.concatenate(room), 0)


def _best_mix(
    gain: Floats, rows: Floats, room: Floats, by_slack: Floats, slack: Floats, reach: float
) -> Floats:
    """Few of the limits can bind, so they enter the program only as its answers break them."""
    program, count = _program(), len(gain)
    program.addVars(
        count + 1, np.append(np.full(count, -reach), 0.0), np.append(np.full(count, reach), np.inf)
    )
    program.changeColsCost(
        count + 1, np.arange(count + 1, dtype=np.int32), np.append(100 * gain, _SHORTFALL_PRICE)
    )
    _add_rows(program, rows, room, elastic=0.0)
    waiting = np.ones(len(slack), dtype=bool)
    urgency = slack / (np.abs(by_slack).sum(axis=1) + 1e-9)
    entering = np.argsort(urgency, kind="stable")[:_ROWS_AT_A_TIME]
    while True:
        _add_rows(program, by_slack[entering], slack[entering], elastic=1.0)
        waiting[entering] = False
        program.run()
        if program.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return np.zeros(count)
        *mix, shortfall = program.getSolution().col_value
        left = np.where(waiting, slack + by_slack @ mix + shortfall, 0.0)
        broken = np.flatnonzero(left < -1e-6)
        if not len(broken):
            return np.array(mix)
        entering = broken[np.argsort(left[broken], kind="stable")[:_ROWS_AT_A_TIME]]


def _add_rows(program: highspy.Highs, rows: Floats, room: Floats, elastic: float) -> None:
    matrix = np.column_stack([rows, np.full(len(rows), elastic)])
    height, width = matrix.shape
    starts, columns = (
        np.arange(height, dtype=np.int32) * width,
        np.tile(np.arange(width, dtype=np.int32), height),
    )
    program.addRows(height, -room, np.full(height, np.inf), matrix.size, starts, columns, matrix.ravel())


def _program() -> highspy.Highs:
    """Empty. Setting one up takes longer than solving these, so each thread keeps its own."""
    if not hasattr(_SOLVERS, "program"):
        _SOLVERS.program = highspy.Highs()
        _SOLVERS.program.silent()
        _SOLVERS.program.setOptionValue("presolve", "off")
    _SOLVERS.program.clearModel()
    return _SOLVERS.program
