"""Figures in a model that EPANET accepts and that cannot be right. An optimiser would make use of them."""

from collections.abc import Iterator

import numpy as np

from ...models.limits.reference import filled_reservoirs, flows_past
from ...models.network.hydraulics import CUT_OFF_M
from ...models.network.network import Network
from ...models.simulation.survey import Survey
from ...models.site.planning import Leakage
from ...models.units import LITRE_M3
from ...models.wording import listed

# EPANET takes no efficiency for less than this.
_LEAST_EFFICIENCY = 0.01
# Distribution pipe is seldom rated above 25 bar, or a rising main above 64. Water boils at a full vacuum.
_MOST_AT_A_TAP_M, _MOST_IN_A_MAIN_M, _FULL_VACUUM_M = 250.0, 650.0, -10.3
# A swapped curve runs to a "level" of many times the tank's height, and leaves it the bore of a pipe.
_SWAPPED_HEIGHTS, _SMALLEST_TANK_M2 = 3.0, 1.0
# Above this share of supply, leakage that nobody has measured is worth a warning.
_USUAL_LEAKAGE = 0.25
_WORTH_NAMING_M3 = 1.0


def bad_data(survey: Survey) -> Iterator[str]:
    yield from _efficiencies(survey.network)
    yield from _volume_curves(survey.network)
    yield from _pressures(survey)
    if not survey.failed:
        yield from _emitters(survey)
        yield from _clearwells(survey)


def leakage_doubt(leakage: Leakage, leaked_m3: float, survey: Survey) -> Iterator[str]:
    default = leakage.coefficient == Leakage().coefficient
    if survey.demand_m3 and (share := leaked_m3 / survey.demand_m3) > (_USUAL_LEAKAGE if default else 1):
        yield (
            f"With {'the default' if default else 'this'} leakage.coefficient, leakage is {share:.0%} of "
            f"supply ({leaked_m3:,.0f} of {survey.demand_m3:,.0f} m³). Fit it to your measured losses before "
            "you trust a leakage figure or give it a price: each 10% of supply is a coefficient of "
            f"{0.1 * leakage.coefficient / share:.2g}."
        )


def _efficiencies(network: Network) -> Iterator[str]:
    faults: dict[str, list[str]] = {}
    for pump in network.pumps:
        curve = pump.performance.efficiency_curve
        best = max(efficiency for _, efficiency in curve)
        # A curve may well begin and end at zero.
        zeros = [flow for flow, efficiency in curve[1:-1] if efficiency <= _LEAST_EFFICIENCY]
        if best <= 0:
            fault = "is zero at every flow. EPANET takes that for 1%, so energy is vastly overstated"
        elif best <= _LEAST_EFFICIENCY:
            fault = "is at most 1%, so energy is vastly overstated. EPANET wants 75, not 0.75"
        elif best > 1:
            fault = f"reaches {best:.0%}. Its curve may be a head curve, or have its axes swapped"
        elif zeros:
            fault = f"is zero at {zeros[-1] / LITRE_M3:g} L/s, so energy is overstated near that flow"
        else:
            continue
        faults.setdefault(fault, []).append(pump.id)
    for fault, pumps in faults.items():
        yield f"The efficiency of pump {listed(pumps)} {fault}. Mend it in the model."


def _volume_curves(network: Network) -> Iterator[str]:
    for tank in network.tanks:
        held = f"{tank.area_m2 * tank.range_m:,.3g} m³"
        if tank.curve_level_m[-1] > _SWAPPED_HEIGHTS * tank.full_m and tank.area_m2 < _SMALLEST_TANK_M2:
            yield (
                f"The volume curve of tank {tank.id} seems to have its axes swapped: it runs to a level of "
                f"{tank.curve_level_m[-1]:,.0f} m, and the tank holds {held}. Give each point as a level, "
                "then a volume."
            )
        elif tank.area_m2 * tank.range_m <= 0:
            yield f"Tank {tank.id} holds no water between its lowest and highest levels. Mend its size."


def _pressures(survey: Survey) -> Iterator[str]:
    network, trace = survey.network, survey.existing
    nodes = np.arange(len(network.node_ids))
    customer = np.isin(nodes, network.customers)
    # Where no water moves, a junction may be shut in, and then EPANET's figure means nothing.
    pressure_m = np.where(flows_past(network, trace, nodes) | customer, np.nan_to_num(trace.pressure_m), 0)
    highest_m = pressure_m.max(axis=0)
    # Customers who are short or cut off are reported as such.
    lowest_m = np.where(pressure_m > -CUT_OFF_M, pressure_m, 0).min(axis=0)

    def named(nodes: list[int], metres: list[float]) -> str:
        worst_first = sorted(nodes, key=lambda node: -abs(metres[node]))
        return listed(f"{network.node_ids[node]} ({metres[node]:,.0f} m)" for node in worst_first)

    if high := np.flatnonzero(highest_m > np.where(customer, _MOST_AT_A_TAP_M, _MOST_IN_A_MAIN_M)).tolist():
        zones = network.zones.of_node
        unbounded = [
            pump.id
            for pump in network.pumps
            if not pump.performance.head_curve and zones[network.link_ends[pump.link, 1]] in zones[high]
        ]
        mend = (
            f"A constant-power pump has no highest head: give {listed(unbounded)} a head curve."
            if unbounded
            else "Check elevations, units and pump curves."
        )
        yield f"The model gives an absurd pressure at {named(high, highest_m.tolist())}. {mend}"
    if not survey.failed and (low := np.flatnonzero(lowest_m < _FULL_VACUUM_M).tolist()):
        yield (
            f"The model gives less than a full vacuum at {named(low, lowest_m.tolist())}, so water could not "
            "really flow there. Check elevations and pipe sizes."
        )


def _emitters(survey: Survey) -> Iterator[str]:
    names = [survey.network.node_ids[node] for node in survey.network.emitters]
    fed_m3 = dict(zip(names, survey.emitted_inwards_m3.tolist(), strict=True))
    if feeding := sorted((n for n in names if fed_m3[n] > _WORTH_NAMING_M3), key=lambda n: -fed_m3[n]):
        yield (
            f"The emitter at {listed(feeding)} feeds the network {sum(fed_m3.values()):,.0f} m³ a day, since "
            "EPANET runs it backwards below zero pressure. That water does not exist. Mend the elevation, or "
            "add BACKFLOW ALLOWED NO to the model's [OPTIONS]."
        )


def _clearwells(survey: Survey) -> Iterator[str]:
    network = survey.network
    for filled in filled_reservoirs(network, survey.existing):
        daily_m3 = survey.daily_m3(np.maximum(survey.existing.flow_m3s[:, filled.links] * filled.signs, 0))
        yield (
            f"Reservoir {network.node_ids[filled.node]} takes in {daily_m3.sum():,.0f} m³ a day through "
            f"{listed(network.link_ids[link] for link in filled.links)}, so it may really be a clearwell. A "
            "reservoir never empties or overflows, so plans can only keep the day's total. Model it as a "
            "tank."
        )
