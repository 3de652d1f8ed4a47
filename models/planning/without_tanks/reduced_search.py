"""Compiled: anneals over the combination database, speeds and PRV settings, on a reduced network.

Move m of M changes some pumps or settings of the current choice, and is accepted (Metropolis's rule) if

    merit(candidate) < merit(current) − T · ln U,    T = temperature · `_COOLING` ^ (m / M)

with U uniform on (0, 1). Merit and T are shares of the step's cost; `reduced_solver.py` defines merit.
The result is a shortlist, since only the full model can tell which of the best few is really best.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...numerics.compiled import compiled_bare, compiled_part
from ...numerics.draws import log_uniform, one_in, random_below
from .reduced_network import PumpCurves, ReducedNetwork
from .reduced_solver import REGULATING, UNSOLVED, Candidate, Workspace, balance, linear, merit_of, watch_worst

# The last temperature, as a share of the first. Colder polishes one choice; warmer shortlists more kinds.
_COOLING = 0.03
# A valve whose flow, weighed as a head, is less than this is shut.
_SHUT_M = 0.01
# This share of pump moves jump to any combination. Jumps leave a local optimum, but are seldom accepted.
_JUMP_SHARE = 0.25
# A move makes up to this many changes of pumps, each against a type up to this many places away. More of
# either reaches further, and is accepted less often.
_MOST_PUMP_CHANGES, _EXCHANGE_REACH = 3, 2
# A setting moves by up to a length drawn from this many decades about a metre: 4 cm to 25 m.
_DECADES = 2.8
# One move of settings in this many moves all of a kind, which shifts pressure but not the sharing of flow.
_TOGETHER_ODDS = 3
# One move in the first is not repaired, which saves a solve. One repair in the second keeps the PRVs'
# settings and not their losses, and one in the third moves speeds as well as PRVs.
_UNREPAIRED_ODDS, _KEEP_SETTINGS_ODDS, _BY_SPEEDS_ODDS = 3, 3, 4


class SearchSpace(NamedTuple):
    """What a search may choose. Counts have a figure for each type, and settings for each element."""

    fewest: Ints
    most: Ints
    lowest: Floats
    highest: Floats
    # The change of each setting that moves a head by about a metre.
    per_m: Floats
    # Every station's combinations, each in its types' columns, and the first row of each station.
    database: Ints
    first_rows: Ints
    # The elements whose settings can move.
    adjustable: Ints
    # How many of the first rows of the reduced network's slack are least pressures.
    min_pressure_rows: int


class Shortlist(NamedTuple):
    """The best settings for each of the best counts, in no order. An empty row's merit is `UNSOLVED`."""

    counts: Ints
    settings: Floats
    merit: Floats


@compiled_part
def _move_pumps(curves: PumpCurves, space: SearchSpace, counts: Ints) -> None:
    """One station goes to any of its combinations, or to one that is a pump away."""
    kind = random_below(len(curves.station))
    station = curves.station[kind]
    if np.random.random() < _JUMP_SHARE:
        row = space.first_rows[station] + random_below(
            space.first_rows[station + 1] - space.first_rows[station]
        )
        for n in range(len(curves.station)):
            if curves.station[n] == station:
                counts[n] = min(max(space.database[row, n], space.fewest[n]), space.most[n])
        return
    change = (
        1
        if counts[kind] <= space.fewest[kind] or (counts[kind] < space.most[kind] and random_below(2))
        else -1
    )
    counts[kind] += change
    other = kind + random_below(2 * _EXCHANGE_REACH + 1) - _EXCHANGE_REACH
    if 0 <= other < len(curves.station) and other != kind and curves.station[other] == station:
        counts[other] = min(max(counts[other] - change, space.fewest[other]), space.most[other])


@compiled_part
def _move_settings(
    curves: PumpCurves, reduced: ReducedNetwork, space: SearchSpace, candidate: Candidate
) -> None:
    """One setting moves, or all of its kind do. A valve may start from the pressure that it really gives."""
    one, together, afresh = (
        space.adjustable[random_below(len(space.adjustable))],
        one_in(_TOGETHER_ODDS),
        one_in(2),
    )
    is_speed = one < len(curves.station)
    move_m = (2 * np.random.random() - 1) * 10 ** (_DECADES * np.random.random() - _DECADES / 2)
    for n in space.adjustable:
        if n == one or (together and is_speed == (n < len(curves.station))):
            if afresh and not together and n >= len(curves.station):
                candidate.settings[n] = linear(reduced.outlet_m[-1, n], candidate.flow_m3s[-1])
            candidate.settings[n] = min(
                max(candidate.settings[n] + move_m * space.per_m[n], space.lowest[n]), space.highest[n]
            )


@compiled_part
def _repair(
    curves: PumpCurves,
    reduced: ReducedNetwork,
    space: SearchSpace,
    current: Candidate,
    candidate: Candidate,
    work: Workspace,
    share_flow: bool,
    m_per_m3s: float,
) -> None:
    """Good choices lie just at the least pressure, so settings follow a move. With `share_flow`,
    PRVs keep their losses while the flows find their own level. Then all rise or fall until the lowest
    pressure is at its limit."""
    flow, inlets, outlets = candidate.flow_m3s[-1], reduced.inlet_m[-1], reduced.outlet_m[-1]
    for n in space.adjustable:
        if share_flow and n >= len(curves.station) and flow[n] * m_per_m3s > _SHUT_M:
            loss_m = linear(inlets[n], flow) - linear(outlets[n], flow)
            work.loss_m[n] = max(loss_m + current.settings[n] - candidate.settings[n], 0.0)
    solved, spare_m = balance(curves, inlets, outlets, candidate, work, flow, m_per_m3s), UNSOLVED
    for n in range(work.watched_count[0]):
        if work.watched[n] < space.min_pressure_rows:
            spare_m = min(spare_m, linear(reduced.slack[-1, work.watched[n]], flow))
    # With PRVs to set, it is mostly they that hold the pressure.
    by_speeds = space.adjustable[-1] < len(curves.station) or one_in(_BY_SPEEDS_ODDS)
    for n in space.adjustable:
        if solved and (by_speeds or n >= len(curves.station)):
            setting = linear(outlets[n], flow) if work.loss_m[n] >= 0 else candidate.settings[n]
            setting -= space.per_m[n] * (spare_m if spare_m < UNSOLVED else 0.0)
            candidate.settings[n] = min(max(setting, space.lowest[n]), space.highest[n])
        work.loss_m[n] = REGULATING


@compiled_part
def _permitted(curves: PumpCurves, space: SearchSpace, counts: Ints) -> bool:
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
def _copy(source: Candidate, target: Candidate) -> None:
    for n in range(len(source.counts)):
        target.counts[n] = source.counts[n]
    for n in range(len(source.settings)):
        target.settings[n] = source.settings[n]
        for moment in range(len(source.flow_m3s)):
            target.flow_m3s[moment, n] = source.flow_m3s[moment, n]


@compiled_part
def _row_for(shortlist: Shortlist, counts: Ints) -> int:
    """The row with these counts, or else the worst."""
    worst = 0
    for row in range(len(shortlist.merit)):
        same = shortlist.merit[row] < UNSOLVED
        for n in range(len(counts)):
            same = same and shortlist.counts[row, n] == counts[n]
        if same:
            return row
        if shortlist.merit[row] > shortlist.merit[worst]:
            worst = row
    return worst


@compiled_bare
def anneal(
    curves: PumpCurves, reduced: ReducedNetwork, space: SearchSpace,
    current: Candidate, candidate: Candidate, work: Workspace, shortlist: Shortlist,
    scale: float, m_per_m3s: float,
    temperature: float, moves: int, seed: int,
) -> None:  # fmt: skip
    """From `current`, filling `shortlist`. `candidate` only has to be of the same shape."""
    np.random.seed(seed)
    merit, has_pumps, has_settings = 2 * UNSOLVED, len(curves.station) > 0, len(space.adjustable) > 0
    for move in range(moves):
        _copy(current, candidate)
        if move and has_pumps and (not has_settings or random_below(2)):
            for _ in range(1 + random_below(_MOST_PUMP_CHANGES)):
                _move_pumps(curves, space, candidate.counts)
            if has_settings and random_below(2):
                _move_settings(curves, reduced, space, candidate)
        elif move and has_settings:
            _move_settings(curves, reduced, space, candidate)
        for n in range(len(curves.station)):
            if not candidate.counts[n]:
                candidate.settings[n] = space.highest[n]
        if not _permitted(curves, space, candidate.counts):
            continue
        if move and has_settings and not one_in(_UNREPAIRED_ODDS):
            _repair(
                curves, reduced, space, current, candidate, work, not one_in(_KEEP_SETTINGS_ODDS), m_per_m3s
            )
        tried, row = (
            merit_of(curves, reduced, candidate, work, scale, m_per_m3s),
            _row_for(shortlist, candidate.counts),
        )
        if tried < shortlist.merit[row] and watch_worst(reduced, candidate, work):
            tried = merit_of(curves, reduced, candidate, work, scale, m_per_m3s)
        if tried < shortlist.merit[row]:
            shortlist.merit[row] = tried
            for n in range(len(candidate.counts)):
                shortlist.counts[row, n] = candidate.counts[n]
            for n in range(len(candidate.settings)):
                shut = (
                    n >= len(curves.station)
                    and max(candidate.flow_m3s[0, n], candidate.flow_m3s[-1, n]) * m_per_m3s < _SHUT_M
                )
                shortlist.settings[row, n] = space.lowest[n] if shut else candidate.settings[n]
        if tried < UNSOLVED and tried < merit - temperature * _COOLING ** (move / moves) * log_uniform():
            merit = tried
            _copy(candidate, current)
