"""Finds the pumps that plans must not rely on. It is quick, so that it can be asked between cycles."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from ..network.site_model import SiteModel
from ..records.recommendation import Recommendation
from ..records.state import Override
from ..simulation.operation import Stretch, utc
from ..units import DAY_S, LITRE_M3
from .assessment import LostPump
from .compliance import Order, Seen
from .link_states import LinkStates
from .memory import Memory
from .pumps import told_since_s
from .track import NEVER_S, Track
from .wording import clock_time

# By default a pump has three intervals to answer, within these bounds. Longer rides out more protection trips
# and slower operators; shorter leaves a tank less time to drain.
_LEAST_PATIENCE_S, _MOST_PATIENCE_S = 10.0, 900.0
# Shares of a tank's range: where a high- or low-level cut-out may act, and where it has surely let go again.
_CUTS_OUT, _LETS_GO = 0.05, 0.2
# And how near the level at which the model's own controls stop a pump a stop must be, to be put down to them.
_NEAR_A_SWITCH = 0.1
# The model is asked about a still pump at most this often.
_RECHECK_S = 60
_TRICKLE_M3S = 0.01 * LITRE_M3


class PumpWatch:
    def __init__(self, site_model: SiteModel, memory: Memory, states: LinkStates) -> None:
        self._site_model, self._site, self._network = site_model, site_model.site, site_model.network
        self._memory, self._states, tags = memory, states, site_model.site.telemetry.tags
        self._pumps = [pump.id for pump in self._network.pumps]
        self._available: dict[str, list[str]] = {}
        self._levels: dict[str, list[str]] = {}
        for name, tag in tags.items():
            if tag.available is not None or tag.level is not None:
                (self._available if tag.level is None else self._levels).setdefault(tag.element, []).append(
                    name
                )
        # All the tags that `look` needs.
        self.tags = [
            n for by in (states.tags, self._available, self._levels) for ns in by.values() for n in ns
        ]
        usual_s = min(max(3 * self._site.service.interval_s, _LEAST_PATIENCE_S), _MOST_PATIENCE_S)
        self._patience_s = self._site.checks.pump_patience_s or usual_s
        self._holding_out: dict[str, str] = {}
        self._trials: dict[tuple[str, float], tuple[int, bool]] = {}
        known = memory.compliance
        known.failures = {pump: f for pump, f in known.failures.items() if pump in self._pumps}
        known.unavailable_s = {pump: s for pump, s in known.unavailable_s.items() if pump in self._available}

    def look(self, now_s: int, view: Mapping[str, Track], advice: Recommendation | None) -> None:
        self._read_availability(view)
        seen = {}
        for pump in self._pumps:
            if name := self._states.telling(pump, view):
                track = view[name]
                before_s, switched_s, _ = track.last_switch or (NEVER_S, NEVER_S, False)
                seen[pump] = Seen(self._states.is_on(name, track), track.good_s, before_s, switched_s)
        levels_m = {tank.id: self._level_m(tank.id, tank.initial_m, view) for tank in self._network.tanks}
        self._memory.compliance.judge(
            seen,
            _orders(advice, now_s),
            self._patience_s,
            lambda pump, already: (
                self._cut_out(pump, levels_m, _LETS_GO if already else _CUTS_OUT)
                or not self._would_deliver(pump, now_s, levels_m)
            ),
            lambda pump: (
                self._would_deliver(pump, now_s, levels_m, -_NEAR_A_SWITCH)
                and not self._would_deliver(pump, now_s, levels_m, _NEAR_A_SWITCH)
            ),
        )

    def lost(self) -> dict[str, LostPump]:
        known, found = self._memory.compliance, {}
        for pump, failure in known.failures.items():
            what = "stopped unasked" if failure.kind == "stopped" else "did not start when asked"
            cause = f"it {what} at {clock_time(self._site, failure.since_s)}"
            found[pump] = LostPump(kind=failure.kind, since=utc(failure.since_s), cause=cause)
        for pump, since_s in known.unavailable_s.items():
            name = self._holding_out.get(pump, self._available[pump][0])
            cause = f"its tag {name} says that it is not available"
            found[pump] = LostPump(kind="unavailable", since=utc(since_s), cause=cause)
        return dict(sorted(found.items()))

    def overrides(self, now_s: int) -> tuple[Override, ...]:
        """They outlast any plan that is made now."""
        now = utc(now_s)
        end = now + timedelta(seconds=self._site.planning.horizon_s + DAY_S)
        return tuple(
            Override(pump=pump, mode="out of service", begin=min(lost.since, now), end=end, cause=lost.cause)
            for pump, lost in self.lost().items()
        )

    def _read_availability(self, view: Mapping[str, Track]) -> None:
        """Any one tag holds a pump out, and goes on doing so until it is believed to say otherwise."""
        known = self._memory.compliance
        for pump, names in self._available.items():
            if against := [name for name in names if view[name].good_s != NEVER_S and not view[name].good]:
                self._holding_out[pump] = against[0]
                known.unavailable_s.setdefault(pump, view[against[0]].changed_s)
            elif known.unavailable_s.pop(pump, None) is not None:
                known.forgive(pump)

    def _level_m(self, tank: str, initial_m: float, view: Mapping[str, Track]) -> float:
        believed = (view[name].good for name in self._levels.get(tank, ()) if view[name].flag == "good")
        return next(believed, self._memory.levels_m.get(tank, initial_m))

    def _cut_out(self, pump: str, levels_m: Mapping[str, float], margin: float) -> bool:
        """Whether a tank that it fills is full while none is low, or all that it draws from are empty."""
        network, zone_of = self._network, self._network.zones.of_node
        drawn, filled = (
            [
                (levels_m[tank.id] - tank.empty_m) / max(tank.range_m, 1e-9)
                for tank, node in zip(network.tanks, network.tank_nodes, strict=True)
                if zone_of[node] == zone
            ]
            for zone in zone_of[network.link_ends[network.link_index[pump]]]
        )
        full = max(filled, default=0.0) >= 1 - margin and min(filled) > 0.5
        return full or max(drawn, default=1.0) <= margin

    def _would_deliver(self, pump: str, now_s: int, levels_m: Mapping[str, float], rise: float = 0.0) -> bool:
        """In the model, started now. With a `rise`, under its own controls, with tanks that much fuller."""
        tried_s, delivers = self._trials.get((pump, rise), (-_RECHECK_S, True))
        if 0 <= now_s - tried_s < _RECHECK_S:
            return delivers
        tried_m = [
            np.clip(
                levels_m[tank.id] + rise * tank.range_m, tank.empty_m, tank.full_m - _CUTS_OUT * tank.range_m
            )
            for tank in self._network.tanks
        ]
        duties = self._memory.compliance.duties
        states = self._memory.link_states | {n: float(bool(duty.running)) for n, duty in duties.items()}
        states[pump] = 1.0
        factors = self._site_model.demand_factors(self._memory.forecast, now_s)
        stretch = Stretch(self._site_model, now_s, 1, np.array(tried_m), states, factors)
        trace = stretch.run(None if rise else stretch.holding({}))
        delivers = not trace.balanced[0] or trace.flow_m3s[0, self._network.link_index[pump]] > _TRICKLE_M3S
        self._trials[pump, rise] = now_s, bool(delivers)
        return bool(delivers)


def _orders(advice: Recommendation | None, now_s: int) -> dict[str, Order]:
    """What the pumps have been asked up to now. A change that falls due this instant has had no answer."""
    if advice is None or advice.followed is None or utc(now_s) > advice.expires:
        return {}
    plan, issued_s, orders = advice.followed, advice.time.timestamp(), {}
    for pump in plan.steps[0].pumps:
        for run in (True, False):
            if (since_s := told_since_s(plan, pump, run, max(now_s, issued_s + 1))) is not None:
                orders[pump] = Order(run, max(since_s, issued_s))
    return orders
