"""Compiled: solves a sketch for a choice, and anneals over the combination database on it."""

from typing import NamedTuple

import numpy as np

from ...network.combinations import HEAD_STEP_M
from ...numerics.arrays import Floats, Ints
from ...numerics.compiled import compiled_bare, compiled_part
from .reduced_network import Curves, ReducedNetwork

_ITERATIONS, _LONGEST_STRIDE_M, _SOLVED_M = 25, 20.0, 2e-3
UNSOLVED = 1e6
# Flows are weighed as metres, the whole flow as about a hundred. A valve that passes less than this is shut.
_SHUT_M = 0.01
# A metre outside a limit weighs this share of a step's cost. The first decimetres may be the sketch's error.
_PENALTY, _TRUSTED_M, _STEEP_PENALTY = 0.06, 0.3, 1.0


class SearchSpace(NamedTuple):
    """What a search may choose. Settings have a figure for each element."""

    fewest: Ints
    most: Ints
    lowest: Floats
    highest: Floats
    per_m: Floats
    # Every station's combinations, each in its types' columns, and the first row of each station.
    database: Ints
    first_rows: Ints
    # The elements whose settings can move.
    adjustable: Ints
    # How many of the first rows of the sketch's slack are least pressures.
    floors: int


class Walk(NamedTuple):
    """Row 0 is where the search stands, and row 1 what it is trying. The rest is room to work in."""

    counts: Ints
    settings: Floats
    flow_m3s: Floats
    system: Floats
    # A valve with a figure of 0 or more here loses that much, whatever its setting.
    loss_m: Floats
    station_kw: Floats
    # The rows of the sketch's slack that have been seen to matter; the first entry says how many.
    watched: Ints


class Finds(NamedTuple):
    """The best settings for each of the best counts. Merit is cost and penalty, as a share of `scale`."""

    counts: Ints
    settings: Floats
    merit: Floats


@compiled_part
def _linear(terms: Floats, flow_m3s: Floats) -> float:
    total: float = terms[0]
    for n in range(len(flow_m3s)):
        total += terms[n + 1] * flow_m3s[n]
    return total


@compiled_part
def _look_up(rows: Floats, head_m: float) -> tuple[float, float]:
    """A figure of the database at this head, and its slope."""
    place = head_m / HEAD_STEP_M
    row = int(min(max(place, 0.0), len(rows) - 2.0))
    rise = rows[row + 1] - rows[row]
    return rows[row] + rise * (place - row), rise / HEAD_STEP_M


@compiled_part
def _eliminate(system: Floats) -> None:
    """Gauss's method. The last column becomes the solution."""
    size = len(system)
    for n in range(size):
        pivot = n
        for row in range(n + 1, size):
            if abs(system[row, n]) > abs(system[pivot, n]):
                pivot = row
        if pivot != n:
            for column in range(n, size + 1):
                system[n, column], system[pivot, column] = system[pivot, column], system[n, column]
        for row in range(n + 1, size):
            if system[row, n] != 0:
                factor = system[row, n] / system[n, n]
                for column in range(n + 1, size + 1):
                    system[row, column] -= factor * system[n, column]
    for n in range(size - 1, -1, -1):
        for column in range(n + 1, size):
            system[n, size] -= system[n, column] * system[column, size]
        system[n, size] /= system[n, n]


@compiled_part
def _balance(
    curves: Curves, inlets: Floats, outlets: Floats, walk: Walk, flow: Floats, m_per_m3s: float
) -> bool:
    """Newton's method on the elements' flows. Each one's error is in metres."""
    system, size = walk.system, len(flow)
    for _ in range(_ITERATIONS):
        worst_m = 0.0
        for n in range(size):
            inlet_m, outlet_m, setting = (
                _linear(inlets[n], flow),
                _linear(outlets[n], flow),
                walk.settings[1, n],
            )
            error_m, by_flow, by_inlet, by_outlet = m_per_m3s * flow[n], m_per_m3s, 0.0, 0.0
            if n < len(curves.station):
                speed, weight = setting / curves.top_speed[n], m_per_m3s * walk.counts[1, n]
                flow_m3s, slope = _look_up(curves.flow_m3s[n], (outlet_m - inlet_m) / speed**2)
                error_m -= weight * speed * flow_m3s
                by_inlet = weight * slope / speed
                by_outlet = -by_inlet
            else:
                follows = walk.loss_m[n] >= 0 or inlet_m < setting
                above_m = outlet_m - (inlet_m - max(walk.loss_m[n], 0.0) if follows else setting)
                if above_m < error_m:
                    # Not shut. A trace of loss settles the flows of open valves side by side.
                    by_flow, by_inlet, by_outlet = 1e-5 * m_per_m3s, -1.0 * follows, 1.0
                    error_m = above_m + by_flow * flow[n]
            for other in range(size):
                system[n, other] = by_inlet * inlets[n, other + 1] + by_outlet * outlets[n, other + 1]
            system[n, n] += by_flow
            system[n, size] = -error_m
            worst_m = max(worst_m, abs(error_m))
        if worst_m < _SOLVED_M:
            return True
        _eliminate(system)
        stride_m = _LONGEST_STRIDE_M
        for n in range(size):
            inlet_m = outlet_m = 0.0
            for other in range(size):
                inlet_m += inlets[n, other + 1] * system[other, size]
                outlet_m += outlets[n, other + 1] * system[other, size]
            stride_m = max(stride_m, abs(inlet_m), abs(outlet_m))
        if not stride_m < 1e15:
            return False
        for n in range(size):
            flow[n] += system[n, size] * _LONGEST_STRIDE_M / stride_m
    return False


@compiled_part
def _merit(curves: Curves, reduced: ReducedNetwork, walk: Walk, scale: float, m_per_m3s: float) -> float:
    cost = outside_m = 0.0
    for moment in range(len(reduced.cost)):
        flow, inlets, outlets = walk.flow_m3s[1, moment], reduced.inlet_m[moment], reduced.outlet_m[moment]
        if not _balance(curves, inlets, outlets, walk, flow, m_per_m3s):
            return UNSOLVED
        cost += _linear(reduced.cost[moment], flow)
        for station in range(len(walk.station_kw)):
            walk.station_kw[station] = 0
        for n in range(len(curves.station)):
            if walk.counts[1, n]:
                head_m, speed = (
                    _linear(outlets[n], flow) - _linear(inlets[n], flow),
                    walk.settings[1, n] / curves.top_speed[n],
                )
                power_kw = walk.counts[1, n] * speed**3 * _look_up(curves.power_kw[n], head_m / speed**2)[0]
                cost += reduced.price_per_kw[moment, n] * power_kw
                walk.station_kw[curves.station[n]] += power_kw
                dry = flow[n] < 0.02 * walk.counts[1, n] * curves.flow_m3s[n, 0]
                outside_m = max(
                    outside_m, curves.lowest_head_m[n] - head_m, head_m - curves.highest_head_m[n], 5.0 * dry
                )
        for station in range(len(walk.station_kw)):
            outside_m = max(
                outside_m, 20 * (walk.station_kw[station] / max(curves.max_power_kw[station], 2.0) - 1)
            )
        for n in range(1, walk.watched[0] + 1):
            outside_m = max(outside_m, -_linear(reduced.slack[moment, walk.watched[n]], flow))
    penalty = _PENALTY * outside_m + _STEEP_PENALTY * min(max(outside_m - _TRUSTED_M, 0.0) ** 2, outside_m)
    return cost / len(reduced.cost) / scale + penalty


@compiled_part
def _watch_worst(reduced: ReducedNetwork, walk: Walk) -> bool:
    """Looks at every limit, which is too slow to do for every move. True if one more is now watched."""
    worst, least = -1, 0.0
    for moment in range(len(reduced.cost)):
        for row in range(reduced.slack.shape[1]):
            slack = _linear(reduced.slack[moment, row], walk.flow_m3s[1, moment])
            if slack < least:
                worst, least = row, slack
    for n in range(1, walk.watched[0] + 1):
        if walk.watched[n] == worst:
            return False
    if worst < 0 or walk.watched[0] + 1 == len(walk.watched):
        return False
    walk.watched[0] += 1
    walk.watched[walk.watched[0]] = worst
    return True


@compiled_part
def _below(count: int) -> int:
    return int(np.random.random() * count)


@compiled_part
def _move_pumps(curves: Curves, space: SearchSpace, counts: Ints) -> None:
    """One station goes to any of its combinations, or to one that is a pump away."""
    kind = _below(len(curves.station))
    station = curves.station[kind]
    if np.random.random() < 0.25:
        row = space.first_rows[station] + _below(space.first_rows[station + 1] - space.first_rows[station])
        for n in range(len(curves.station)):
            if curves.station[n] == station:
                counts[n] = min(max(space.database[row, n], space.fewest[n]), space.most[n])
        return
    change = (
        1 if counts[kind] <= space.fewest[kind] or (counts[kind] < space.most[kind] and _below(2)) else -1
    )
    counts[kind] += change
    other = kind + _below(5) - 2
    if 0 <= other < len(curves.station) and other != kind and curves.station[other] == station:
        counts[other] = min(max(counts[other] - change, space.fewest[other]), space.most[other])


@compiled_part
def _move_settings(curves: Curves, reduced: ReducedNetwork, space: SearchSpace, walk: Walk) -> None:
    """One setting moves, or all of its kind do. A valve may start from the pressure that it really gives."""
    one, together, afresh = space.adjustable[_below(len(space.adjustable))], _below(3) == 0, _below(2) == 0
    is_speed = one < len(curves.station)
    move_m = (2 * np.random.random() - 1) * 10 ** (2.8 * np.random.random() - 1.4)
    for n in space.adjustable:
        if n == one or (together and is_speed == (n < len(curves.station))):
            if afresh and not together and n >= len(curves.station):
                walk.settings[1, n] = _linear(reduced.outlet_m[-1, n], walk.flow_m3s[1, -1])
            walk.settings[1, n] = min(
                max(walk.settings[1, n] + move_m * space.per_m[n], space.lowest[n]), space.highest[n]
            )


@compiled_part
def _follow(
    curves: Curves,
    reduced: ReducedNetwork,
    space: SearchSpace,
    walk: Walk,
    share_flow: bool,
    m_per_m3s: float,
) -> None:
    """Good choices lie on a narrow ridge, so the settings are brought along after a move. With `share_flow`,
    PRVs keep their losses while the flows find their own level. Then all rise or fall until the lowest
    pressure is at its limit."""
    flow, inlets, outlets = walk.flow_m3s[1, -1], reduced.inlet_m[-1], reduced.outlet_m[-1]
    for n in space.adjustable:
        if share_flow and n >= len(curves.station) and flow[n] * m_per_m3s > _SHUT_M:
            loss_m = _linear(inlets[n], flow) - _linear(outlets[n], flow)
            walk.loss_m[n] = max(loss_m + walk.settings[0, n] - walk.settings[1, n], 0.0)
    solved, spare_m = _balance(curves, inlets, outlets, walk, flow, m_per_m3s), UNSOLVED
    for n in range(1, walk.watched[0] + 1):
        if walk.watched[n] < space.floors:
            spare_m = min(spare_m, _linear(reduced.slack[-1, walk.watched[n]], flow))
    # With PRVs to set, it is mostly they that hold the pressure.
    by_speeds = space.adjustable[-1] < len(curves.station) or _below(4) == 0
    for n in space.adjustable:
        if solved and (by_speeds or n >= len(curves.station)):
            setting = _linear(outlets[n], flow) if walk.loss_m[n] >= 0 else walk.settings[1, n]
            setting -= space.per_m[n] * (spare_m if spare_m < UNSOLVED else 0.0)
            walk.settings[1, n] = min(max(setting, space.lowest[n]), space.highest[n])
        walk.loss_m[n] = -1


@compiled_part
def _permitted(curves: Curves, space: SearchSpace, counts: Ints) -> bool:
    running = 0
    for n in range(len(curves.station)):
        running = counts[n] + (running if n and curves.station[n - 1] == curves.station[n] else 0)
        if (
            running > curves.max_running[curves.station[n]]
            or not space.fewest[n] <= counts[n] <= space.most[n]
        ):
            return False
    return True


@compiled_part
def _copy(walk: Walk, source: int, target: int) -> None:
    for n in range(walk.counts.shape[1]):
        walk.counts[target, n] = walk.counts[source, n]
    for n in range(walk.settings.shape[1]):
        walk.settings[target, n] = walk.settings[source, n]
        for moment in range(walk.flow_m3s.shape[1]):
            walk.flow_m3s[target, moment, n] = walk.flow_m3s[source, moment, n]


@compiled_part
def _place(finds: Finds, counts: Ints) -> int:
    """The find with these counts, or else the worst."""
    worst = 0
    for row in range(len(finds.merit)):
        same = finds.merit[row] < UNSOLVED
        for n in range(len(counts)):
            same = same and finds.counts[row, n] == counts[n]
        if same:
            return row
        if finds.merit[row] > finds.merit[worst]:
            worst = row
    return worst


@compiled_bare
def anneal(
    curves: Curves, reduced: ReducedNetwork, space: SearchSpace, walk: Walk, finds: Finds,
    scale: float, m_per_m3s: float,
    heat: float, moves: int, seed: int,
) -> None:  # fmt: skip
    np.random.seed(seed)
    merit, has_pumps, has_settings = 2 * UNSOLVED, len(curves.station) > 0, len(space.adjustable) > 0
    for move in range(moves):
        _copy(walk, 0, 1)
        if move and has_pumps and (not has_settings or _below(2)):
            for _ in range(1 + _below(3)):
                _move_pumps(curves, space, walk.counts[1])
            if has_settings and _below(2):
                _move_settings(curves, reduced, space, walk)
        elif move and has_settings:
            _move_settings(curves, reduced, space, walk)
        for n in range(len(curves.station)):
            if not walk.counts[1, n]:
                walk.settings[1, n] = space.highest[n]
        if not _permitted(curves, space, walk.counts[1]):
            continue
        if move and has_settings and _below(3):
            _follow(curves, reduced, space, walk, _below(3) > 0, m_per_m3s)
        tried, place = _merit(curves, reduced, walk, scale, m_per_m3s), _place(finds, walk.counts[1])
        if tried < finds.merit[place] and _watch_worst(reduced, walk):
            tried = _merit(curves, reduced, walk, scale, m_per_m3s)
        if tried < finds.merit[place]:
            finds.merit[place] = tried
            for n in range(walk.counts.shape[1]):
                finds.counts[place, n] = walk.counts[1, n]
            for n in range(walk.settings.shape[1]):
                shut = (
                    n >= len(curves.station)
                    and max(walk.flow_m3s[1, 0, n], walk.flow_m3s[1, -1, n]) * m_per_m3s < _SHUT_M
                )
                finds.settings[place, n] = space.lowest[n] if shut else walk.settings[1, n]
        if tried < UNSOLVED and tried < merit - heat * 0.03 ** (move / moves) * np.log(
            np.random.random() + 1e-300
        ):
            merit = tried
            _copy(walk, 1, 0)
