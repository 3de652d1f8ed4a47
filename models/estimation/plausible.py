"""What each tag can plausibly read, worked out from the model.

The bounds are wide multiples of the model's extremes. Tighter ones would catch more faults of the gauges, and
would also refuse true readings from a plant that differs from its model.
"""

from dataclasses import dataclass

import numpy as np

from ..network.hydraulics import CUT_OFF_M, Conditions, all_on
from ..network.network import Tank
from ..network.site_checks import metered_pumps, zone_index
from ..network.site_model import SiteModel
from ..site.telemetry import MOST_STATUS, SYSTEM, Tag
from ..units import DAY_S, LITRE_M3

# Shares of a tank's range: how far outside it a sound sensor may read, and its noise and ripple.
_OVERSHOOT, _RIPPLE = 0.1, 0.05
_FASTEST_MPS = 10.0
_VACUUM_M = -10.5


@dataclass(frozen=True, slots=True)
class Plausible:
    lowest: float
    highest: float
    # From one reading to the next it moves by at most `jump`, and `rate` for each second between.
    jump: float = np.inf
    rate: float = 0.0
    # A value that stands still while the model moves by this much is frozen.
    moves: float = np.inf
    # Above this, the pump runs or the valve is open.
    on_above: float | None = None


class Plausibility:
    """Extremes are taken over the model's own day, and over solves with every pump on and every pump off."""

    def __init__(self, site_model: SiteModel) -> None:
        network, actuators = site_model.network, site_model.hydraulics.actuators
        self._network, self._tanks = network, {tank.id: tank for tank in network.tanks}
        times_s = np.arange(0, network.cycle_s, min(network.timing.pattern_step_s, DAY_S))
        self._demand_m3s = network.zone_demand_m3s(times_s)
        total_m3s = self._demand_m3s.sum(axis=1)
        pumps_on = all_on(network, actuators)
        pumps_off = pumps_on * np.array([actuator.kind != "pump" for actuator in actuators])
        probes = site_model.hydraulics.batch(
            Conditions(),
            times_s[[total_m3s.argmin(), total_m3s.argmax()]],
            np.zeros(2, dtype=np.int64),
            np.tile([tank.empty_m + tank.range_m / 2 for tank in network.tanks], (2, 1)),
            np.array([pumps_on, pumps_off]),
        )
        flow_m3s = np.nan_to_num(np.vstack([site_model.existing.flow_m3s, probes.flow_m3s]))
        self._most_m3s = np.abs(flow_m3s).max(axis=0)
        power_kw = np.nan_to_num(np.vstack([site_model.existing.power_kw, probes.power_kw]), posinf=0)
        self._site, self._most_kw = site_model.site, power_kw.max(axis=0)
        filling_m3s = np.abs(network.inflow_m3s(network.tank_nodes, flow_m3s)).max(axis=0)
        self._filling_m3s = dict(zip(self._tanks, filling_m3s.tolist(), strict=True))
        pressure_m = np.nan_to_num(np.vstack([site_model.existing.pressure_m, probes.pressure_m]))
        pressure_m = np.where(np.abs(pressure_m) < CUT_OFF_M, np.maximum(pressure_m, 0), pressure_m[:1])
        self._highest_m, self._swing_m = np.maximum(pressure_m.max(axis=0), 0), np.ptp(pressure_m, axis=0)

    def of(self, tag: Tag) -> Plausible:
        match tag.quantity:
            case "level":
                return self._level(self._tanks[tag.element])
            case "flow":
                return self._flow(self._network.link_index[tag.element])
            case "pressure":
                node = self._network.node_index[tag.element]
                highest_m = 2 * float(self._highest_m[node]) + 50
                return Plausible(_VACUUM_M, highest_m, jump=1.5 * float(self._swing_m[node]) + 20, moves=3.0)
            case "demand":
                zones = slice(None) if tag.element == SYSTEM else [zone_index(self._network, tag.element)]
                peak_m3s = max(float(self._demand_m3s[:, zones].sum(axis=1).max()), LITRE_M3)
                return Plausible(-0.02 * peak_m3s, 10 * peak_m3s, jump=peak_m3s, moves=0.25 * peak_m3s)
            case "power":
                pumps = metered_pumps(self._site, self._network, tag.element)
                most_kw = max(float(self._most_kw[pumps].sum()), 1.0)
                return Plausible(-0.02 * most_kw, 5 * most_kw, moves=most_kw / 2, on_above=0.1 * most_kw)
            case "status" | "available":
                return Plausible(0.0, MOST_STATUS, on_above=0.05)
            case "setting":
                return Plausible(0.0, CUT_OFF_M / 3)

    def _level(self, tank: Tank) -> Plausible:
        range_m = max(tank.range_m, 0.1)
        rate = max(2 * self._filling_m3s[tank.id] / max(tank.area_m2, 1e-6), range_m / DAY_S)
        lowest_m = min(tank.empty_m, 0.0) - _OVERSHOOT * range_m / 2
        highest_m = tank.full_m + _OVERSHOOT * range_m
        return Plausible(lowest_m, highest_m, jump=_RIPPLE * range_m, rate=rate, moves=0.1 * range_m)

    def _flow(self, link: int) -> Plausible:
        most_m3s = max(float(self._most_m3s[link]), LITRE_M3)
        if self._network.link_kinds[link] == "pump":
            return Plausible(
                -0.1 * most_m3s, 5 * most_m3s, jump=3 * most_m3s, moves=most_m3s / 2, on_above=0.05 * most_m3s
            )
        bore_m3s = _FASTEST_MPS * float(self._network.bore_m2[link])
        highest_m3s = max(bore_m3s, 3 * most_m3s)
        return Plausible(-highest_m3s, highest_m3s, jump=max(3 * most_m3s, bore_m3s / 3), moves=most_m3s / 2)
