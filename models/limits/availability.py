"""The values that each actuator may take in each step."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..network.horizon import Horizon
from ..network.hydraulics import Actuator
from ..numerics.arrays import Bools, Floats
from ..records.state import Override, PlantState
from ..site import Site
from ..site.equipment import Period, PumpRules
from ..units import DAY_S


@dataclass(frozen=True, eq=False)
class Availability:
    # For each step and actuator: whether a pump must run or a gate be open, and whether it may.
    must: Bools
    may: Bools
    # For each actuator: the range of a running pump's speed, or of a PRV's setting.
    lowest: Floats
    highest: Floats
    # Each bypass's column, and the columns of the pumps that shut it.
    bypasses: dict[int, list[int]]
    # The same for each valve that opens with pumps.
    opened: dict[int, list[int]]
    # For each step and actuator: the setting at which an operator holds a PRV, or else NaN.
    held_m: Floats
    # The column of each pump that runs only with another, and that other's.
    only_with: dict[int, int]

    @property
    def followers(self) -> set[int]:
        """The gates that follow pumps, and so are not chosen."""
        return {*self.bypasses, *self.opened}

    @property
    def may_jump(self) -> Bools:
        """For each step and actuator. A hold outranks a PRV's largest change, as it begins and as it ends."""
        held = ~np.isnan(self.held_m)
        return np.asarray(held | np.vstack([held[:1], held[:-1]]))

    def with_bypasses(self, values: Floats) -> Floats:
        """These values, with each gate that follows pumps set as they require."""
        values = values.copy()
        for column, pumps in self.bypasses.items():
            values[..., column] = ~values[..., pumps].any(axis=-1)
        for column, pumps in self.opened.items():
            values[..., column] = values[..., pumps].any(axis=-1)
        return values

    def nearest(self, values: Floats) -> Floats:
        """The nearest schedule that keeps to the ranges, outages, holds and bypasses."""
        on = ((values > 0) | self.must) & self.may
        values = np.where(on, np.clip(values, self.lowest, self.highest), 0.0)
        return self.with_bypasses(np.where(np.isnan(self.held_m), values, self.held_m))


def availability(
    site: Site, actuators: tuple[Actuator, ...], horizon: Horizon, state: PlantState | None
) -> Availability:
    """An operator's override outranks the site's periods, and out of service outranks forced on."""
    must = np.zeros((horizon.step_count, len(actuators)), dtype=bool)
    may, ranges, held_m = ~must, np.ones((len(actuators), 2)), np.full(must.shape, np.nan)
    column_of = {actuator.id: column for column, actuator in enumerate(actuators)}
    bypasses: dict[int, list[int]] = {}
    opened: dict[int, list[int]] = {}
    overrides = state.overrides if state else ()
    for column, actuator in enumerate(actuators):
        if actuator.kind == "pump":
            rules = site.pumps.get(actuator.id, PumpRules())
            ranges[column] = rules.speed or 1.0
            stopped, forced = (
                _steps(_periods(o for o in overrides if (o.pump, o.mode) == (actuator.id, mode)), horizon)
                for mode in ("out of service", "forced on")
            )
            may[:, column] = ~stopped & (forced | ~_steps(rules.out_of_service, horizon))
            must[:, column] = may[:, column] & (forced | _steps(rules.forced_on, horizon))
            if rules.bypass:
                bypasses.setdefault(column_of[rules.bypass], []).append(column)
            for name in rules.opens:
                opened.setdefault(column_of[name], []).append(column)
        elif (valve := site.valves.get(actuator.id)) and column not in bypasses and column not in opened:
            ranges[column] = valve.setting_m or 1.0
            must[:, column] = "closed" not in (valve.states or ())
            may[:, column] = valve.states is None or "open" in valve.states
            # A hold made before the site file changed may no longer fit the valve.
            for hold in (o for o in overrides if o.valve == actuator.id):
                steps = _steps(_periods([hold]), horizon)
                if hold.setting in (valve.states or ()):
                    must[steps, column] = may[steps, column] = hold.setting == "open"
                elif valve.setting_m and isinstance(hold.setting, float):
                    held_m[steps, column] = np.clip(hold.setting, *valve.setting_m)
    only_with = {column_of[name]: column_of[r.only_with] for name, r in site.pumps.items() if r.only_with}
    # A pump is out of service with the pump that it needs, and else takes that one along when forced on.
    for pump, lead in [*only_with.items()] * len(only_with):
        may[:, pump] &= may[:, lead]
    must[:, list(only_with)] &= may[:, list(only_with)]
    for pump, lead in [*only_with.items()] * len(only_with):
        must[:, lead] |= must[:, pump]
    return Availability(must, may, ranges[:, 0], ranges[:, 1], bypasses, opened, held_m, only_with)


def _periods(overrides: Iterable[Override]) -> tuple[Period, ...]:
    return tuple(Period(begin=override.begin, end=override.end) for override in overrides)


def _steps(periods: tuple[Period, ...], horizon: Horizon) -> Bools:
    """Every step that one of the periods touches."""
    touched = np.zeros(horizon.step_count, dtype=bool)
    for period in periods:
        begin, end = period.begin, period.end
        if isinstance(begin, int) and isinstance(end, int):
            touched |= horizon.steps_touching(
                (horizon.wall_s - begin) % DAY_S < ((end - begin) % DAY_S or DAY_S)
            )
        elif not isinstance(begin, int) and not isinstance(end, int):
            begin_s = horizon.offset_s(begin) if begin else 0
            end_s = horizon.offset_s(end) if end else horizon.length_s
            touched |= (horizon.edges_s[1:] > begin_s) & (horizon.edges_s[:-1] < end_s)
    return touched
