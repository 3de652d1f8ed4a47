"""Compiled: solves a reduced network for one choice of pumps and settings, and weighs the result.

The heads at each element's inlet and outlet, h_in and h_out (m), are linear in the elements' flows Q (m³/s).
Newton's method finds the Q at which

    pumps:     Q = n · s · q((h_out − h_in) / s²)
    valves:    min(k · Q, h_out − min(u, h_in)) = 0

n pumps of a type run at the share s of their top speed, at which one gives the flow q(head) and draws the
power p(head); they draw n · s³ · p(head / s²) together (the affinity laws). A valve with setting u (m) is
shut, regulating or open; a check valve has a setting out of reach. k (`m_per_m3s`) weighs a flow as a head,
so that every error is in metres. Then, with v the worst breach of any limit (m),

    merit = mean cost over the moments / scale + a · v + b · min(max(v − v₀, 0)², v)

where `scale` is the step's usual cost, and a, b and v₀ are `_PENALTY`, `_STEEP_PENALTY` and `_TRUSTED_M`.
"""

from typing import NamedTuple

import numpy as np

from ...network.combinations import HEAD_STEP_M
from ...numerics.arrays import Floats, Ints
from ...numerics.compiled import compiled_part
from .reduced_network import CONSTANT, SLOPES, PumpCurves, ReducedNetwork

# The merit of a choice that has no solution.
UNSOLVED = 1e6
# In `Workspace.loss_m`, a valve that holds its setting.
REGULATING = -1.0
# More iterations rescue a few hard choices, and waste time on the hopeless.
_ITERATIONS = 25
# No iteration moves a head further. Longer steps converge sooner, or jump between a valve's states.
_LONGEST_STEP_M = 20.0
# A solution errs by less than the first; tighter costs iterations. A step of the second has diverged.
_SOLVED_M, _DIVERGED_M = 2e-3, 1e15
# An open valve loses this share of k · Q, which settles the flows of open valves side by side.
_OPEN_LOSS = 1e-5
# A metre outside a limit weighs this share of a step's cost. The first decimetres may be the reduced
# network's own error, so they weigh little. Heavier penalties miss choices that lie just at a limit.
_PENALTY, _TRUSTED_M, _STEEP_PENALTY = 0.06, 0.3, 1.0
# A pump with less than this share of its greatest flow is dead-headed, which weighs as this many metres.
_DEAD_HEADED, _DEAD_HEADED_M = 0.02, 5.0
# Twice a station's power limit weighs as this many metres. A smaller limit than the second is read as that.
_OVERLOAD_M, _LEAST_POWER_LIMIT_KW = 20, 2.0
# The most limits that are checked at every move. More are slower; with fewer, a breach may go unseen.
_MOST_WATCHED = 48


class Candidate(NamedTuple):
    """A choice, and the flows that solve it or that its solution starts from."""

    # For each type.
    counts: Ints
    # For each element: a speed, or a pressure in metres.
    settings: Floats
    # For each moment and element.
    flow_m3s: Floats


class Workspace(NamedTuple):
    """The solver's arrays, made beforehand since compiled code here cannot allocate."""

    # Augmented with the right-hand side.
    jacobian: Floats
    # The head that each valve loses whatever its setting, or `REGULATING`.
    loss_m: Floats
    station_kw: Floats
    # The rows of the reduced network's slack that have been seen to matter, and one figure for how many.
    watched: Ints
    watched_count: Ints


def workspace(elements: int, stations: int) -> Workspace:
    return Workspace(
        jacobian=np.empty((elements, elements + 1)),
        loss_m=np.full(elements, REGULATING),
        station_kw=np.empty(stations),
        watched=np.zeros(_MOST_WATCHED, dtype=np.int64),
        watched_count=np.zeros(1, dtype=np.int64),
    )


@compiled_part
def linear(terms: Floats, flow_m3s: Floats) -> float:
    total: float = terms[CONSTANT]
    for n in range(len(flow_m3s)):
        total += terms[SLOPES + n] * flow_m3s[n]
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
def balance(
    curves: PumpCurves,
    inlets: Floats,
    outlets: Floats,
    candidate: Candidate,
    work: Workspace,
    flow: Floats,
    m_per_m3s: float,
) -> bool:
    """Newton's method on the elements' flows. Each one's error is in metres."""
    system, size = work.jacobian, len(flow)
    for _ in range(_ITERATIONS):
        worst_m = 0.0
        for n in range(size):
            inlet_m, outlet_m, setting = (
                linear(inlets[n], flow),
                linear(outlets[n], flow),
                candidate.settings[n],
            )
            error_m, by_flow, by_inlet, by_outlet = m_per_m3s * flow[n], m_per_m3s, 0.0, 0.0
            if n < len(curves.station):
                speed, weight = setting / curves.top_speed[n], m_per_m3s * candidate.counts[n]
                flow_m3s, slope = _look_up(curves.flow_m3s[n], (outlet_m - inlet_m) / speed**2)
                error_m -= weight * speed * flow_m3s
                by_inlet = weight * slope / speed
                by_outlet = -by_inlet
            else:
                is_open = work.loss_m[n] >= 0 or inlet_m < setting
                above_m = outlet_m - (inlet_m - max(work.loss_m[n], 0.0) if is_open else setting)
                if above_m < error_m:
                    # Not shut.
                    by_flow, by_inlet, by_outlet = _OPEN_LOSS * m_per_m3s, -1.0 * is_open, 1.0
                    error_m = above_m + by_flow * flow[n]
            for other in range(size):
                system[n, other] = (
                    by_inlet * inlets[n, SLOPES + other] + by_outlet * outlets[n, SLOPES + other]
                )
            system[n, n] += by_flow
            system[n, size] = -error_m
            worst_m = max(worst_m, abs(error_m))
        if worst_m < _SOLVED_M:
            return True
        _eliminate(system)
        step_m = _LONGEST_STEP_M
        for n in range(size):
            inlet_m = outlet_m = 0.0
            for other in range(size):
                inlet_m += inlets[n, SLOPES + other] * system[other, size]
                outlet_m += outlets[n, SLOPES + other] * system[other, size]
            step_m = max(step_m, abs(inlet_m), abs(outlet_m))
        if not step_m < _DIVERGED_M:
            return False
        for n in range(size):
            flow[n] += system[n, size] * _LONGEST_STEP_M / step_m
    return False


@compiled_part
def merit_of(
    curves: PumpCurves,
    reduced: ReducedNetwork,
    candidate: Candidate,
    work: Workspace,
    scale: float,
    m_per_m3s: float,
) -> float:
    """Solves the candidate at each moment. Of the network's limits, only the watched ones count."""
    cost = outside_m = 0.0
    for moment in range(len(reduced.cost)):
        flow, inlets, outlets = candidate.flow_m3s[moment], reduced.inlet_m[moment], reduced.outlet_m[moment]
        if not balance(curves, inlets, outlets, candidate, work, flow, m_per_m3s):
            return UNSOLVED
        cost += linear(reduced.cost[moment], flow)
        for station in range(len(work.station_kw)):
            work.station_kw[station] = 0
        for n in range(len(curves.station)):
            if candidate.counts[n]:
                head_m, speed = (
                    linear(outlets[n], flow) - linear(inlets[n], flow),
                    candidate.settings[n] / curves.top_speed[n],
                )
                power_kw = candidate.counts[n] * speed**3 * _look_up(curves.power_kw[n], head_m / speed**2)[0]
                cost += reduced.price_per_kw[moment, n] * power_kw
                work.station_kw[curves.station[n]] += power_kw
                dead_headed = flow[n] < _DEAD_HEADED * candidate.counts[n] * curves.flow_m3s[n, 0]
                outside_m = max(
                    outside_m,
                    curves.lowest_head_m[n] - head_m,
                    head_m - curves.highest_head_m[n],
                    _DEAD_HEADED_M * dead_headed,
                )
        for station in range(len(work.station_kw)):
            outside_m = max(
                outside_m,
                _OVERLOAD_M
                * (work.station_kw[station] / max(curves.max_power_kw[station], _LEAST_POWER_LIMIT_KW) - 1),
            )
        for n in range(work.watched_count[0]):
            outside_m = max(outside_m, -linear(reduced.slack[moment, work.watched[n]], flow))
    penalty = _PENALTY * outside_m + _STEEP_PENALTY * min(max(outside_m - _TRUSTED_M, 0.0) ** 2, outside_m)
    return cost / len(reduced.cost) / scale + penalty


@compiled_part
def watch_worst(reduced: ReducedNetwork, candidate: Candidate, work: Workspace) -> bool:
    """Looks at every limit, which is too slow to do for every move. True if one more is now watched."""
    worst, least = -1, 0.0
    for moment in range(len(reduced.cost)):
        for row in range(reduced.slack.shape[1]):
            slack = linear(reduced.slack[moment, row], candidate.flow_m3s[moment])
            if slack < least:
                worst, least = row, slack
    for n in range(work.watched_count[0]):
        if work.watched[n] == worst:
            return False
    if worst < 0 or work.watched_count[0] == len(work.watched):
        return False
    work.watched[work.watched_count[0]] = worst
    work.watched_count[0] += 1
    return True
