"""Tank and pressure limits that are broken now, or that the newest plan cannot keep."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np

from ..estimation.assessment import Assessment
from ..limits.pressure import MAX_PRESSURE, MIN_PRESSURE
from ..limits.storage import RESERVE, TOP, level_bounds_m
from ..network.network import Tank
from ..network.site_model import SiteModel
from ..numerics.arrays import Floats
from ..planning.problem import Problem
from ..records.plan import LimitNote, Plan
from .alarm import Condition

_TANK_ACTIONS = {
    RESERVE: "Check that its pumps are running and available, and look for a burst in its zone.",
    TOP: "Stop or throttle what fills it, and check its inlet valve and level sensor.",
}
_PRESSURE_ACTIONS = {
    MIN_PRESSURE: "Check the zone's pumps and valves, raise its supply pressure, and look for a burst.",
    MAX_PRESSURE: "Check the zone's PRVs and pumps, and lower its supply pressure.",
}


@dataclass(frozen=True, eq=False)
class SupplyLimits:
    """The planner's own bounds, so that an alarm and a plan never disagree about a limit."""

    site_model: SiteModel

    @cached_property
    def pressure_m(self) -> dict[str, Floats]:
        """Each node's floor and ceiling, by the limit's name. NaN where it has none."""
        network = self.site_model.network
        bounds_m = {name: np.full(len(network.node_ids), np.nan) for name in _PRESSURE_ACTIONS}
        for limit in Problem.pose(self.site_model, None, datetime(2001, 1, 1, tzinfo=UTC), None, ()).limits:
            if limit.name in bounds_m:
                bounds_m[limit.name][[network.node_index[name] for name in limit.elements]] = limit.bound
        return bounds_m

    def short_of_pressure(self, pressure_m: Floats) -> list[int]:
        trip_m = self.pressure_m[MIN_PRESSURE] - self.site_model.site.alarms.pressure_deadband_m
        return [int(node) for node in np.flatnonzero(pressure_m < trip_m)]

    def conditions(self, assessment: Assessment, predicted: list[Condition]) -> list[Condition]:
        """One for each tank and each zone: what is so now, or else what is predicted."""
        found: dict[str, Condition] = {}
        for condition in (*self._tanks(assessment), *self._pressures(assessment), *predicted):
            if condition.id not in found or (condition.tripped and not found[condition.id].tripped):
                found[condition.id] = condition
        return list(found.values())

    def predicted(self, plan: Plan | None, causes: tuple[str, ...]) -> list[Condition]:
        """The earliest first. It explains the rest, as when a tank that empties takes pressures down."""
        if plan is None or plan.status != "infeasible":
            return []
        found: dict[str, Condition] = {}
        for condition in sorted(self._breaches(plan), key=lambda condition: condition.onset or plan.start):
            found.setdefault(condition.id, replace(condition, causes=(*causes, *found)))
        return list(found.values())

    def _breaches(self, plan: Plan) -> Iterator[Condition]:
        network = self.site_model.network
        for note in plan.breaches:
            if note.limit in _TANK_ACTIONS:
                onset = self._tank_onset(plan, note)
                passing = "fall below its reserve" if note.limit == RESERVE else "reach its top level"
                message = f"Tank {note.element} will {passing} at {self._clock(onset)}"
                action = f"No plan avoids it. {_TANK_ACTIONS[note.limit]}"
                yield Condition("tank", note.element, "medium", message, action, onset=onset)
            elif note.limit in _PRESSURE_ACTIONS and note.element in network.node_index:
                onset = self._pressure_onset(plan, note)
                side = "low" if note.limit == MIN_PRESSURE else "high"
                message = f"Pressure at {note.element} will be too {side} from {self._clock(onset)}"
                action = f"No plan avoids it. {_PRESSURE_ACTIONS[note.limit]}"
                yield Condition("pressure", self._zone(note.element), "medium", message, action, onset=onset)

    def _tanks(self, assessment: Assessment) -> Iterator[Condition]:
        site_model = self.site_model
        measured = {tag.element for tag in site_model.site.telemetry.tags.values() if tag.quantity == "level"}
        bounds_m = zip(*level_bounds_m(site_model.site, site_model.network, site_model.existing), strict=True)
        for tank, (lowest_m, highest_m) in zip(site_model.network.tanks, bounds_m, strict=True):
            level_m = assessment.state.levels_m.get(tank.id)
            if tank.id not in measured:
                continue
            if level_m is None or tank.id in assessment.estimated_levels:
                yield Condition.unknown("tank", tank.id)
            else:
                yield from self._tank(tank, level_m, lowest_m, highest_m)

    def _tank(self, tank: Tank, level_m: float, lowest_m: float, highest_m: float) -> Iterator[Condition]:
        """Plans run close to the limits, so the alarm trips a deadband beyond a limit and clears at it. Where
        that would be outside the tank, it trips at the limit and clears a deadband inside."""
        band_m = self.site_model.site.alarms.level_deadband_m
        low_m = lowest_m - band_m if lowest_m - band_m > tank.empty_m else lowest_m
        high_m = highest_m + band_m if highest_m + band_m < tank.full_m else highest_m
        stands = f"Tank {tank.id} is at {level_m:.2f} m"
        if level_m < low_m + band_m:
            message = (
                f"{stands}, {'below' if level_m < lowest_m else 'just above'} its reserve of {lowest_m:.2f} m"
            )
            yield Condition("tank", tank.id, "high", message, _TANK_ACTIONS[RESERVE], bool(level_m < low_m))
        elif level_m > high_m - band_m and highest_m < tank.full_m:
            message = f"{stands}, against a top level of {highest_m:.2f} m"
            yield Condition("tank", tank.id, "high", message, _TANK_ACTIONS[TOP], bool(level_m > high_m))

    def _pressures(self, assessment: Assessment) -> list[Condition]:
        """The worst first."""
        found: list[tuple[float, Condition]] = []
        for name, tag in self.site_model.site.telemetry.tags.items():
            if tag.quantity != "pressure":
                continue
            sensor, zone = assessment.sensors.get(name), self._zone(tag.element)
            if sensor is None or sensor.flag != "good" or sensor.value is None:
                found.append((0.0, Condition.unknown("pressure", zone)))
                continue
            for limit, sense, words in (
                (MIN_PRESSURE, 1, "below its minimum"),
                (MAX_PRESSURE, -1, "above its maximum"),
            ):
                bound_m = self.pressure_m[limit][self.site_model.network.node_index[tag.element]]
                if (beyond_m := float(sense * (bound_m - sensor.value))) > 0:
                    message = f"Pressure at {tag.element} is {sensor.value:.1f} m, {words} of {bound_m:.1f} m"
                    condition = Condition("pressure", zone, "high", message, _PRESSURE_ACTIONS[limit])
                    tripped = beyond_m > self.site_model.site.alarms.pressure_deadband_m
                    found.append((beyond_m, replace(condition, tripped=tripped)))
        return [condition for _, condition in sorted(found, key=lambda pair: -pair[0])]

    def _tank_onset(self, plan: Plan, note: LimitNote) -> datetime:
        """A note has the worst moment; this is where the planned level first crosses the limit."""
        offset_s: float = note.offset_s
        if plan.outlook:
            lowest_m, highest_m = plan.outlook.level_limits_m[note.element]
            levels_m = np.array(plan.outlook.levels_m[note.element])
            inside_m = levels_m - lowest_m if note.limit == RESERVE else highest_m - levels_m
            crossings = np.flatnonzero((inside_m[:-1] >= 0) & (inside_m[1:] < 0))
            if len(crossings):
                n, step = crossings[0], plan.steps[crossings[0]]
                offset_s = step.offset_s + step.duration_s * inside_m[n] / (inside_m[n] - inside_m[n + 1])
            elif inside_m[0] < 0:
                offset_s = 0
        return plan.start + timedelta(seconds=round(offset_s))

    def _pressure_onset(self, plan: Plan, note: LimitNote) -> datetime:
        """The first step in which a customer is under even the lowest floor, or else the worst one."""
        offsets_s = [note.offset_s]
        if plan.outlook and note.limit == MIN_PRESSURE:
            floor_m = np.nanmin(self.pressure_m[MIN_PRESSURE], initial=np.inf)
            lowest = zip(plan.steps, plan.outlook.lowest_pressure_m, strict=True)
            offsets_s += [step.offset_s for step, lowest_m in lowest if lowest_m < floor_m]
        return plan.start + timedelta(seconds=min(offsets_s))

    def _zone(self, node: str) -> str:
        network = self.site_model.network
        return network.zones.names[int(network.zones.of_node[network.node_index[node]])]

    def _clock(self, time: datetime) -> str:
        return f"{time.astimezone(self.site_model.site.zone):%a %H:%M}"
