"""What a site's tags offer to learning: gauges to fit, and the states of the links that are set."""

from dataclasses import dataclass

import numpy as np

from ...network.site_checks import metered_pumps, zone_index
from ...network.site_model import SiteModel
from ...records.plan import ValveValue
from ...site.telemetry import SYSTEM, Quantity, Tag
from ...units import LITRE_M3
from ..plausible import Plausibility

# A fit's work grows with its gauges. Levels and pumps' own meters are taken first.
_MOST_GAUGES = 200
# The states of this many links with no tag are worked out from the gauges, at one more solve a sample each.
MOST_GUESSED = 8
# A pump that the model's own controls run this far off its full-speed curve has a varying speed.
_OFF_THE_CURVE = 0.05
# Under this many times its curve's lowest head, a pump is too near the curve's end for its speed to show.
_NEAR_THE_END = 1.2


@dataclass(frozen=True)
class Gauge:
    tag: str
    quantity: Quantity
    # The number of a tank, link or junction; or those of some pumps or zones.
    elements: tuple[int, ...]


class Instruments:
    def __init__(self, site_model: SiteModel) -> None:
        """`site_model` has no corrections."""
        self.site_model, self.network = site_model, site_model.network
        network, tags, plausibility = self.network, site_model.site.telemetry.tags, Plausibility(site_model)
        self.plausible = {name: plausibility.of(tag) for name, tag in tags.items()}
        gauges = [Gauge(n, tag.quantity, found) for n, tag in tags.items() if (found := self._elements(tag))]
        gauges.sort(key=lambda gauge: gauge.quantity != "level" and not self.pumps_of(gauge))
        self.gauges = gauges[:_MOST_GAUGES]
        # By link: the tag that tells whether it is on, with the reading above which it is; and its setting's.
        self.state_tags = self._state_tags()
        self.setting_tags = {tag.element: name for name, tag in tags.items() if tag.quantity == "setting"}
        self._gates = {a.id for a in site_model.hydraulics.actuators if a.kind == "gate"}
        planned = [actuator.id for actuator in site_model.hydraulics.actuators]
        switched = [
            network.link_ids[n] for n in sorted(network.controlled_links) if network.link_kinds[n] == "pipe"
        ]
        self.links = list(
            dict.fromkeys([*planned, *self.state_tags, *self.setting_tags, *switched[:MOST_GUESSED]])
        )
        self.link_numbers = np.array([network.link_index[name] for name in self.links], dtype=np.int64)
        flow_m3s = np.abs(np.nan_to_num(site_model.existing.flow_m3s))
        self._usually_on = (flow_m3s > 0).mean(axis=0) > 0.5
        self.usual_m3s = np.maximum(flow_m3s.max(axis=0), LITRE_M3)
        for pump in network.pumps:
            if curve := pump.performance.head_curve:
                self.usual_m3s[pump.link] = max(self.usual_m3s[pump.link], curve[len(curve) // 2][0])
        self._varying = self._pumps_of_varying_speed()

    def pumps_of(self, gauge: Gauge) -> list[int]:
        """The numbers of the pumps whose own flow or power it measures."""
        if gauge.quantity == "flow":
            return [n for n, pump in enumerate(self.network.pumps) if pump.link == gauge.elements[0]]
        return list(gauge.elements) if gauge.quantity == "power" else []

    def shows_pump(self, pump: int) -> bool:
        """Whether any gauge shows what it delivers or draws: its own meter, or one in the zone it feeds."""
        network, zone_of = self.network, self.network.zones.of_node
        fed = zone_of[network.link_ends[network.pumps[pump].link, 1]]
        nodes = [network.tanks[g.elements[0]].node for g in self.gauges if g.quantity == "level"]
        nodes += [g.elements[0] for g in self.gauges if g.quantity == "pressure"]
        nodes += [
            n
            for g in self.gauges
            if g.quantity == "flow" and not self.pumps_of(g)
            for n in network.link_ends[g.elements[0]]
        ]
        metered = any(pump in self.pumps_of(gauge) for gauge in self.gauges)
        return network.pumps[pump].id in self.state_tags and (metered or fed in zone_of[nodes])

    def state_of(
        self, name: str, on: bool | None, setting_m: float | None, advised: float | None
    ) -> tuple[ValveValue, bool]:
        """From what was read and what was advised: the link's likeliest state, and whether that is sure."""
        network, link = self.network, self.network.link_index[name]
        kind, initial = network.link_kinds[link], float(network.initial_setting[link])
        fixed = link not in network.controlled_links and name not in self.state_tags
        if kind == "PRV" and name not in self._gates:
            setting_m = advised if setting_m is None else setting_m
            if on is False or (on is None and setting_m is None and network.starts_closed[link]):
                return "closed", on is False or fixed
            return setting_m or initial or "open", setting_m is not None or on is not None or fixed
        sure = on is not None or fixed or (advised is not None and name not in self.state_tags)
        if on is None and advised is not None:
            on = advised > 0
        elif on is None:
            on = not network.starts_closed[link] if fixed else bool(self._usually_on[link])
        if kind == "pump":
            speed_known = not on or bool(advised) or name not in self._varying
            return (advised or initial or 1.0) if on else 0.0, sure and speed_known
        regulates = kind != "pipe" and name not in self._gates and initial > 0
        return (initial if regulates else "open") if on else "closed", sure

    def _elements(self, tag: Tag) -> tuple[int, ...]:
        network, name = self.network, tag.element
        match tag.quantity:
            case "level":
                return tuple(n for n, tank in enumerate(network.tanks) if tank.id == name)
            case "flow":
                return (network.link_index[name],)
            case "pressure" if network.node_kinds[network.node_index[name]] == "junction":
                return (network.node_index[name],)
            case "power":
                return tuple(metered_pumps(self.site_model.site, network, name))
            case "demand":
                zones = range(len(network.zones.names))
                return tuple(zones) if name == SYSTEM else (zone_index(network, name),)
        return ()

    def _state_tags(self) -> dict[str, tuple[str, float]]:
        network = self.network
        found: dict[str, tuple[str, float]] = {}
        planned = {actuator.id for actuator in self.site_model.hydraulics.actuators if actuator.kind != "prv"}
        for name, tag in self.site_model.site.telemetry.tags.items():
            if tag.quantity == "status":
                kind = network.link_kinds[link := network.link_index[tag.element]]
                # A PRV that shows as shut is only regulating, and a check valve is never set.
                passive = kind == "check valve" or (kind == "PRV" and link not in network.controlled_links)
                if tag.element in planned or not passive:
                    found.setdefault(tag.element, (name, self.plausible[name].on_above or 0.0))
        for gauge in sorted(self.gauges, key=lambda gauge: gauge.quantity):
            if len(pumps := self.pumps_of(gauge)) == 1:
                found.setdefault(network.pumps[pumps[0]].id, (gauge.tag, self.on_above(gauge)))
        return found

    def on_above(self, gauge: Gauge) -> float:
        """For a pump's own meter."""
        return self.plausible[gauge.tag].on_above or 0.0

    def _pumps_of_varying_speed(self) -> set[str]:
        site, network, trace = self.site_model.site, self.network, self.site_model.existing
        varying = {name for name, rules in site.pumps.items() if rules.speed}
        for pump, head_m in zip(network.pumps, network.pump_head_m(trace.pressure_m).T, strict=True):
            flow_m3s, speed = trace.flow_m3s[:, pump.link], float(network.initial_setting[pump.link]) or 1.0
            running = trace.balanced & (flow_m3s > 0) & (head_m > 0)
            slower, faster = (
                pump.performance.flow_m3s(head_m[running], speed * (1 + sign * _OFF_THE_CURVE))
                for sign in (-1, 1)
            )
            # Past the last point of its curve, a pump gives more than the curve says at any speed.
            too_fast = (flow_m3s[running] > faster) & (
                head_m[running] > pump.performance.head_range_m[0] * _NEAR_THE_END
            )
            within = flow_m3s[running] < max((q for q, _ in pump.performance.head_curve), default=np.inf)
            if ((flow_m3s[running] < slower) | (too_fast & within)).any():
                varying.add(pump.id)
        return varying
