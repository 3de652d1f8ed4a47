"""What, other than a failure, could be keeping a pump still."""

from collections.abc import Mapping

import numpy as np

from ..network.site_model import SiteModel
from ..simulation.operation import Stretch
from ..units import LITRE_M3
from .memory import Memory

# Shares of a tank's range: where a high- or low-level cut-out may act, and where it has surely let go again.
_CUTS_OUT, _LETS_GO = 0.05, 0.2
# And how far the plant's own controls may switch from where the model's do.
_NEAR_A_SWITCH = 0.1
# The model is asked the same question at most this often.
_RECHECK_S = 60
# A pump that gives less than this in the model delivers nothing.
_TRICKLE_M3S = 0.01 * LITRE_M3


class Standstill:
    def __init__(self, site_model: SiteModel, memory: Memory) -> None:
        self._site_model, self._network, self._memory = site_model, site_model.network, memory
        self._now_s = 0
        self._levels_m: Mapping[str, float] = {}
        self._trials: dict[tuple[str, float, bool], tuple[int, bool]] = {}

    def move_to(self, now_s: int, levels_m: Mapping[str, float]) -> None:
        self._now_s, self._levels_m = now_s, levels_m

    def shut_in(self, pump: str, already: bool) -> bool:
        return self._cut_out(pump, _LETS_GO if already else _CUTS_OUT) or not self._delivers(pump)

    def own_controls_stop(self, pump: str) -> bool:
        return self._delivers(pump, -_NEAR_A_SWITCH) and not self._delivers(pump, _NEAR_A_SWITCH)

    def own_controls_start(self, pump: str) -> bool:
        return self._delivers(pump, _NEAR_A_SWITCH, started=False)

    def _cut_out(self, pump: str, margin: float) -> bool:
        """Whether a tank that it fills is full while none is low, or all that it draws from are empty."""
        network, zone_of = self._network, self._network.zones.of_node
        drawn, filled = (
            [
                (self._levels_m[tank.id] - tank.empty_m) / max(tank.range_m, 1e-9)
                for tank, node in zip(network.tanks, network.tank_nodes, strict=True)
                if zone_of[node] == zone
            ]
            for zone in zone_of[network.link_ends[network.link_index[pump]]]
        )
        full = max(filled, default=0.0) >= 1 - margin and min(filled) > 0.5
        return full or max(drawn, default=1.0) <= margin

    def _delivers(self, pump: str, rise: float = 0.0, *, started: bool = True) -> bool:
        """In the model, now. With a `rise`, under its own controls, with tanks that much fuller."""
        now_s, memory = self._now_s, self._memory
        tried_s, delivers = self._trials.get((pump, rise, started), (-_RECHECK_S, True))
        if 0 <= now_s - tried_s < _RECHECK_S:
            return delivers
        levels_m = [
            np.clip(self._levels_m[t.id] + rise * t.range_m, t.empty_m, t.full_m - _CUTS_OUT * t.range_m)
            for t in self._network.tanks
        ]
        # A pump that is running keeps its speed, and a variable-speed one is tried at its highest.
        states = dict(memory.link_states)
        for name, duty in memory.compliance.duties.items():
            states[name] = (states.get(name) or 1.0) if duty.running else 0.0
        rules = self._site_model.site.pumps.get(pump)
        states[pump] = float(started * (np.max(rules.speed) if rules and rules.speed else 1.0))
        factors = self._site_model.demand_factors(memory.forecast, now_s)
        stretch = Stretch(self._site_model, now_s, 1, np.array(levels_m), states, factors)
        trace = stretch.run(None if rise else stretch.holding({}))
        delivers = not trace.balanced[0] or trace.flow_m3s[0, self._network.link_index[pump]] > _TRICKLE_M3S
        self._trials[pump, rise, started] = now_s, bool(delivers)
        return bool(delivers)
