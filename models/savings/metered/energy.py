"""Each pump's power in each slot: from a power tag, or else from flow and head, or else from run hours."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...network.hydraulics import CUT_OFF_M
from ...network.pump import KW_PER_M_M3S
from ...network.site_checks import metered_pumps
from ...network.site_model import SiteModel
from ...numerics.arrays import Floats
from ...site.telemetry import Quantity
from ...units import HOUR_S
from .equipment import AT_REST, IMPLAUSIBLE, PlantBySlot, usual_duty
from .history import SLOT_S, SlotHistory, bridged

Route = Literal["power", "flow and head", "run hours"]
# A better route is passed over if it has under this share of the days that the next has, before or after.
_ENOUGH_DAYS = 0.6
# A meter is doubted once it has contradicted its pump's state for this long. Less also doubts a sound meter
# on a pump that runs against a closed valve. Under this share of the usual, it reads nothing.
_DOUBTED_AFTER_S, _NOTHING = 6 * HOUR_S, 0.01


@dataclass(frozen=True, eq=False)
class Meter:
    """One route serves both periods, so that its errors fall on both alike."""

    name: str
    pumps: list[int]
    route: Route
    # By day and slot.
    power_kw: Floats


def energy_meters(
    site_model: SiteModel, history: SlotHistory, equipment: PlantBySlot, days_before: int
) -> list[Meter]:
    """A pump whose energy cannot be known is in none."""

    def days(meters: list[Meter]) -> Floats:
        known = np.all([np.isfinite(meter.power_kw[:, 0]) for meter in meters], axis=0)
        return np.array([known[:days_before].sum(), known[days_before:].sum()])

    def serves(better: list[Meter], other: list[Meter]) -> bool:
        return bool(np.all(days(better) >= _ENOUGH_DAYS * days(other)))

    site, network, chosen = site_model.site, site_model.network, {}
    for n in range(len(network.pumps)):
        if routes := list(_routes(site_model, history, equipment, n)):
            chosen[n] = next((m for m in routes if all(serves([m], [o]) for o in routes)), routes[-1])
    for name in (name for name in site.stations if history.tags("power", name)):
        pumps = metered_pumps(site, network, name)
        station = Meter(
            name, pumps, "power", bridged(_metered_kw(site_model, history, equipment, name, pumps))
        )
        own = [chosen[n] for n in pumps if n in chosen]
        if len(own) < len(pumps) or (any(m.route != "power" for m in own) and serves([station], own)):
            chosen |= dict.fromkeys(pumps, station)
    return list(dict.fromkeys(chosen[n] for n in sorted(chosen)))


def _believed(by_slot: Floats, running: Floats, usual: float) -> Floats:
    """NaN where a meter goes on reading nothing for a pump that runs, or something for one that rests."""
    found = by_slot.copy()
    for state, wrong in (
        (running >= 1, np.abs(by_slot) < _NOTHING * usual),
        (running == 0, by_slot > usual / 2),
    ):
        slots = np.flatnonzero(state & np.isfinite(by_slot))
        spell = np.cumsum(~wrong[slots])
        lasted_s = SLOT_S * np.bincount(spell, wrong[slots])[spell]
        found[slots[wrong[slots] & (lasted_s >= _DOUBTED_AFTER_S)]] = np.nan
    return found


def pump_flow_m3s(site_model: SiteModel, history: SlotHistory, equipment: PlantBySlot, n: int) -> Floats:
    usual_m3s = usual_duty(pump := site_model.network.pumps[n])[0]
    flow_m3s = history.mean("flow", pump.id, (-usual_m3s, IMPLAUSIBLE * usual_m3s))
    return _believed(flow_m3s, equipment.running[:, n], usual_m3s)


def _routes(site_model: SiteModel, history: SlotHistory, equipment: PlantBySlot, n: int) -> Iterator[Meter]:
    """The best first. Run hours say nothing of a pump whose speed varies."""
    site, network, pump = site_model.site, site_model.network, site_model.network.pumps[n]
    if history.tags("power", pump.id) and pump.id not in site.stations:
        yield Meter(pump.id, [n], "power", bridged(_metered_kw(site_model, history, equipment, pump.id, [n])))
    suction_m, discharge_m = (_head_m(site_model, history, node) for node in network.link_ends[pump.link])
    if history.tags("flow", pump.id) and np.isfinite(discharge_m).any():
        if not np.isfinite(suction_m).any():
            suction_m = equipment.head_m[:, n, 0]
        flow_m3s, running = pump_flow_m3s(site_model, history, equipment, n), equipment.running[:, n]
        flows_m3s, efficiencies = zip(*pump.performance.efficiency_curve, strict=True)
        efficiency = np.interp(flow_m3s / np.maximum(running, AT_REST), flows_m3s, efficiencies)
        water_kw = KW_PER_M_M3S * pump.performance.specific_gravity * flow_m3s * (discharge_m - suction_m)
        power_kw = np.where(running == 0, 0.0, np.maximum(water_kw, 0) / np.clip(efficiency, 0.01, 1))
        yield Meter(pump.id, [n], "flow and head", bridged(power_kw))
    if np.isfinite(equipment.running[:, n]).any() and not (
        pump.id in site.pumps and site.pumps[pump.id].speed
    ):
        yield Meter(pump.id, [n], "run hours", bridged(equipment.power_kw[:, n]))


def _metered_kw(
    site_model: SiteModel, history: SlotHistory, equipment: PlantBySlot, name: str, pumps: list[int]
) -> Floats:
    usual_kw = [usual_duty(site_model.network.pumps[n])[1] for n in pumps]
    power_kw = history.mean("power", name, (-AT_REST * min(usual_kw), IMPLAUSIBLE * sum(usual_kw)))
    return _believed(power_kw, equipment.running[:, pumps].sum(axis=1), min(usual_kw))


def _head_m(site_model: SiteModel, history: SlotHistory, node: int) -> Floats:
    network = site_model.network
    quantity: Quantity = "level" if network.node_kinds[node] == "tank" else "pressure"
    pressure_m = history.mean(quantity, network.node_ids[node], (-CUT_OFF_M, CUT_OFF_M))
    return pressure_m + float(network.elevation_m[node])
