"""Finds the pumps that plans must not rely on. It is quick, so that it can be asked between cycles."""

from collections.abc import Mapping
from datetime import timedelta

from ..network.site_model import SiteModel
from ..records.recommendation import Recommendation
from ..records.state import Override
from ..simulation.operation import utc
from ..units import DAY_S
from .assessment import LostPump
from .compliance import Order, Seen
from .link_states import LinkStates
from .memory import Memory
from .pumps import told_since_s
from .standstill import Standstill
from .track import NEVER_S, Track

# By default a pump has three intervals to answer, within these bounds. Longer rides out more protection trips
# and slower operators; shorter leaves a tank less time to drain.
_LEAST_PATIENCE_S, _MOST_PATIENCE_S = 10.0, 900.0
# A PRV that has moved by twice this, to within this of its setpoint, has followed advice.
_SETTING_TOLERANCE_M = 0.2


class PumpWatch:
    def __init__(self, site_model: SiteModel, memory: Memory, states: LinkStates) -> None:
        self._site, self._network = site_model.site, site_model.network
        self._memory, self._states, tags = memory, states, site_model.site.telemetry.tags
        self._pumps = [pump.id for pump in self._network.pumps]
        by_element: dict[str, dict[str, list[str]]] = {"available": {}, "level": {}, "setting": {}}
        for name, tag in tags.items():
            if tag.quantity in by_element:
                by_element[tag.quantity].setdefault(tag.element, []).append(name)
        self._available, self._levels, self._settings = by_element.values()
        # All the tags that `look` needs.
        self.tags = [n for by in (states.tags, *by_element.values()) for names in by.values() for n in names]
        usual_s = min(max(3 * self._site.service.interval_s, _LEAST_PATIENCE_S), _MOST_PATIENCE_S)
        self._patience_s = self._site.checks.pump_patience_s or usual_s
        self._holding_out: dict[str, str] = {}
        self._settings_m: dict[str, float] = {}
        self._standstill = Standstill(site_model, memory)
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
        self._standstill.move_to(now_s, levels_m)
        self._credit_valves(now_s, view, advice)
        self._memory.compliance.judge(seen, _orders(advice, now_s), self._patience_s, self._standstill)

    def lost(self) -> dict[str, LostPump]:
        known, found = self._memory.compliance, {}
        for pump, failure in known.failures.items():
            what = "stopped unasked" if failure.kind == "stopped" else "did not start when asked"
            when = utc(failure.since_s).astimezone(self._site.zone)
            cause = f"it {what} at {when:%H:%M on %a %d %b}"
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

    def _credit_valves(self, now_s: int, view: Mapping[str, Track], advice: Recommendation | None) -> None:
        step = advice.followed.step_at(utc(now_s - 1)) if advice and advice.followed else None
        for valve, (name, *_) in self._settings.items():
            if view[name].flag == "good":
                setting_m, asked_m = view[name].good, step.valves.get(valve) if step else None
                moved = abs(setting_m - self._settings_m.get(valve, setting_m)) > 2 * _SETTING_TOLERANCE_M
                if (
                    moved
                    and isinstance(asked_m, float | int)
                    and abs(setting_m - asked_m) <= _SETTING_TOLERANCE_M
                ):
                    self._memory.compliance.credit_valve()
                self._settings_m[valve] = setting_m

    def _level_m(self, tank: str, initial_m: float, view: Mapping[str, Track]) -> float:
        believed = (view[name].good for name in self._levels.get(tank, ()) if view[name].flag == "good")
        return next(believed, self._memory.levels_m.get(tank, initial_m))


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
