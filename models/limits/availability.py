"""The values that each actuator may take in each step."""

from dataclasses import dataclass

import numpy as np

from ..network.horizon import Horizon
from ..network.hydraulics import Actuator
from ..numerics.arrays import Bools, Floats
from ..records.state import PlantState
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

    def with_bypasses(self, values: Floats) -> Floats:
        """These values, with each bypass open just when its pumps are all stopped."""
        values = values.copy()
        for column, pumps in self.bypasses.items():
            values[..., column] = ~values[..., pumps].any(axis=-1)
        return values


def availability(
    site: Site, actuators: tuple[Actuator, ...], horizon: Horizon, state: PlantState | None
) -> Availability:
    """An operator's override outranks the site's periods, and out of service outranks forced on."""
    must = np.zeros((horizon.step_count, len(actuators)), dtype=bool)
    may, ranges = ~must, np.ones((len(actuators), 2))
    column_of = {actuator.id: column for column, actuator in enumerate(actuators)}
    bypasses: dict[int, list[int]] = {}
    for column, actuator in enumerate(actuators):
        if valve := site.valves.get(actuator.id):
            ranges[column] = valve.setting_m or 1.0
            must[:, column] = "closed" not in (valve.states or ())
            may[:, column] = valve.states is None or "open" in valve.states
        elif actuator.kind == "pump":
            rules = site.pumps.get(actuator.id, PumpRules())
            ranges[column] = rules.speed or 1.0
            overrides = [o for o in state.overrides if o.pump == actuator.id] if state else []
            stopped, forced = (
                _steps(tuple(Period(begin=o.begin, end=o.end) for o in overrides if o.mode == mode), horizon)
                for mode in ("out of service", "forced on")
            )
            may[:, column] = ~stopped & (forced | ~_steps(rules.out_of_service, horizon))
            must[:, column] = may[:, column] & (forced | _steps(rules.forced_on, horizon))
            if rules.bypass:
                bypasses.setdefault(column_of[rules.bypass], []).append(column)
    return Availability(must, may, ranges[:, 0], ranges[:, 1], bypasses)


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
