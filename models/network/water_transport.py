"""Compiled: carries the water's age through the network, period by period. water_age.py gives the method."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Bools, Floats, Ints
from ..numerics.compiled import compiled, compiled_bare, compiled_inline

# Water that is never renewed tends to this age, so that its figure is finite. A 10-day age reads 1% young.
OLDEST_H = 24_000.0
# A pipe holds this many slices. More keep its contents from mixing where its flow turns, and take longer.
SLICES = 11


class Periods(NamedTuple):
    duration_h: Floats
    # By [period, link]: the signed volume that passes, and the links in the order of the flow.
    passed_m3: Floats
    order: Ints
    # By [period, node]: what a tank holds at the start, and what a junction takes in from outside.
    held_m3: Floats
    link_ends: Ints
    slice_m3: Floats
    tank_nodes: Ints
    is_reservoir: Bools


class Water(NamedTuple):
    # By [link, slice], from its first node. One slice is in two parts, which lie at the link's two ends.
    slices_h: Floats
    # For each link: the share of that slice which is at its first node.
    entered: Floats
    tanks_h: Floats


class Tally(NamedTuple):
    # By [period, tank]: its age at the end, and the volume and volume times age that came in.
    end_h: Floats
    inflow_m3: Floats
    inflow_m3h: Floats
    # Working space: the last two, for what each node has to mix.
    node_m3: Floats
    node_m3h: Floats


@compiled
def flow_order(passed_m3: Floats, link_ends: Ints, first_link: Ints, links_at: Ints, roots: Ints) -> Ints:
    """Each period's links, every one after those that feed it: a depth-first search's postorder, reversed."""
    order, node_count = np.empty(passed_m3.shape, np.int64), len(first_link) - 1
    path, next_link = np.empty(node_count, np.int64), np.empty(node_count, np.int64)
    for period in range(len(passed_m3)):
        place = passed_m3.shape[1]
        next_link[:] = -1
        for root in roots:
            depth = int(next_link[root] < 0)
            if depth:
                path[0], next_link[root] = root, first_link[root]
            while depth:
                node = path[depth - 1]
                if next_link[node] == first_link[node + 1]:
                    depth -= 1
                    for at in range(first_link[node], first_link[node + 1]):
                        if link_ends[links_at[at], int(passed_m3[period, links_at[at]] < 0)] == node:
                            place -= 1
                            order[period, place] = links_at[at]
                    continue
                link = links_at[next_link[node]]
                next_link[node] += 1
                downstream = link_ends[link, int(passed_m3[period, link] > 0)]
                if passed_m3[period, link] != 0 and next_link[downstream] < 0:
                    path[depth], next_link[downstream] = downstream, first_link[downstream]
                    depth += 1
    return order


@compiled_inline
def _push(water: Water, link: int, moved: float, inflow_h: float) -> float:
    """Moves a link's water on by this signed number of slices. Returns the mean age of what leaves."""
    slices_h, way = water.slices_h[link], 1 if moved > 0 else -1
    inlet, outlet = (0, SLICES) if moved > 0 else (SLICES, 0)
    entered = water.entered[link] if moved > 0 else 1 - water.entered[link]
    # First the slice in two parts moves wholly in. Whole slices follow it, and then a part of one more.
    part = min(abs(moved), 1 - entered)
    slices_h[inlet] += (inflow_h - slices_h[inlet]) * part / (entered + part)
    left_h: float = part * slices_h[outlet]
    crossed = int(entered + abs(moved))
    entered, shift = entered + abs(moved) - crossed, min(crossed, SLICES + 1)
    if crossed:
        left_h += (crossed - shift) * inflow_h
        for n in range(1, shift):
            left_h += slices_h[outlet - way * n]
        for n in range(SLICES + 1 - shift):
            slices_h[outlet - way * n] = slices_h[outlet - way * (n + shift)]
        for n in range(shift):
            slices_h[inlet + way * n] = inflow_h
        left_h += entered * slices_h[outlet]
    water.entered[link] = entered if moved > 0 else 1 - entered
    return left_h / abs(moved)


@compiled_bare
def carry(periods: Periods, water: Water, tally: Tally) -> None:
    """Takes `water` from the first period's start to the last one's end, and fills `tally`."""
    node_m3, node_m3h = tally.node_m3, tally.node_m3h
    for period, duration_h in enumerate(periods.duration_h):
        ageing = 1 - duration_h / OLDEST_H
        for node in range(len(node_m3)):
            node_m3[node], node_m3h[node] = periods.held_m3[period, node], 0.0
        for tank, node in enumerate(periods.tank_nodes):
            node_m3h[node] = node_m3[node] * (ageing * water.tanks_h[tank] + duration_h)
            tally.inflow_m3h[period, tank] = -node_m3h[node]
        for link in periods.order[period]:
            for n in range(SLICES + 1):
                water.slices_h[link, n] = ageing * water.slices_h[link, n] + duration_h
            passed_m3 = periods.passed_m3[period, link]
            upstream, downstream = (
                periods.link_ends[link, int(passed_m3 < 0)],
                periods.link_ends[link, int(passed_m3 > 0)],
            )
            if passed_m3 == 0 or node_m3[upstream] == 0:
                continue
            age_h = _push(
                water, link, passed_m3 / periods.slice_m3[link], node_m3h[upstream] / node_m3[upstream]
            )
            if not periods.is_reservoir[downstream]:
                node_m3[downstream] += abs(passed_m3)
                node_m3h[downstream] += abs(passed_m3) * age_h
        for tank, node in enumerate(periods.tank_nodes):
            water.tanks_h[tank] = tally.end_h[period, tank] = node_m3h[node] / node_m3[node]
            tally.inflow_m3[period, tank] = node_m3[node] - periods.held_m3[period, node]
            tally.inflow_m3h[period, tank] += node_m3h[node]
