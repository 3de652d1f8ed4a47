"""One project, kept ready to be run again and again."""

import sys
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...models.network.hydraulics import Actuator, Conditions, Trace
from ...models.network.network import Network
from ...models.numerics.arrays import Floats, Ints
from ...models.units import LITRE_M3
from . import codes as en
from .controls import read_states, release, set_states, timed_controls, timed_states
from .demand_patterns import DemandPatterns
from .project import Project, ToolkitError
from .stepping import Cases, Indices, Rows, step_cases, toolkit_functions

# The room first given to a trace: tanks and controls add solutions between the hydraulic steps.
# Too little costs a second run, and too much costs memory.
_ROWS_PER_STEP, _SPARE_ROWS = 3, 16


class Solver:
    """With no actuators it runs the model's own controls. Not safe to share between threads."""

    def __init__(self, project: Project, network: Network, actuators: tuple[Actuator, ...]) -> None:
        self.project, self._network = project, network
        links = [actuator.link + 1 for actuator in actuators]
        release(project, network, set(links))
        self._timed, own_controls = timed_controls(project), project.integer("getcount", en.CONTROLCOUNT)
        for link in links:
            project.integer("addcontrol", en.TIMER, link, en.SET_CLOSED, 0, float(en.NEVER_S))
        project.set_time(en.DURATION, en.NEVER_S)
        project.set_time(en.REPORTSTEP, en.NEVER_S)
        # The row is marked as unbalanced instead.
        project.continue_if_unbalanced()
        project.call("openH")
        self._indices = Indices(
            handle=project.handle.value or 0,
            accuracy=project.number("getoption", en.ACCURACY),
            trials=int(project.number("getoption", en.TRIALS)),
            tanks=network.tank_nodes + 1,
            pumps=network.pump_links + 1,
            actuators=np.array(links, dtype=np.int64),
            first_control=own_controls + 1,
            customers=network.customers if network.outflow_follows_pressure else np.empty(0, np.int64),
        )
        self._gates = np.array([actuator.kind == "gate" for actuator in actuators], dtype=bool)
        self._planned = dict.fromkeys(actuator.id for actuator in actuators)
        self._patterns = DemandPatterns(project, network)
        self._initial_m, self._empty_m, self._full_m = (
            np.array([(tank.initial_m, tank.empty_m, tank.full_m) for tank in network.tanks]).reshape(-1, 3).T
        )
        self._empty_m, self._full_m = self._settable(self._empty_m, +1), self._settable(self._full_m, -1)

    def close(self) -> None:
        self.project.call("closeH")
        self.project.close()

    def solve(
        self,
        conditions: Conditions,
        offset_s: Ints,
        duration_s: Ints,
        levels_m: Floats | None,
        values: Floats,
        step_s: int,
        most_solves: int | None = None,
    ) -> Trace:
        """Independent cases where `levels_m` is given, otherwise the steps of one run."""
        # A timed control fires only as its moment passes, so cases at each offset get a start of their own.
        if self._timed and levels_m is not None and len(cuts := np.flatnonzero(np.diff(offset_s)) + 1):
            parts = []
            for part in np.split(np.arange(len(offset_s)), cuts):
                trace = self.solve(
                    conditions, offset_s[part], duration_s[part], levels_m[part], values[part], step_s
                )
                parts.append(replace(trace, case=trace.case + part[0]))
            return Trace.joined(parts)
        if conditions.locked_off:
            values = np.where([name in conditions.locked_off for name in self._planned], 0.0, values)
        settings = np.where(self._gates, np.where(values > 0, en.SET_OPEN, en.SET_CLOSED), values)
        cases = Cases(
            np.asarray(conditions.model_time_s + offset_s, dtype=np.int64),
            np.array(duration_s, dtype=np.int64),
            np.empty((0, 0)) if levels_m is None else np.ascontiguousarray(self._inside(levels_m)),
            np.ascontiguousarray(settings, dtype=np.float64),
            int(step_s),
            sys.maxsize if most_solves is None else most_solves,
        )
        self._patterns.follow(conditions, int((offset_s + duration_s).max(initial=0)))
        steps = int(np.maximum(-(-duration_s // step_s), 1).sum())
        capacity = steps * (_ROWS_PER_STEP if duration_s.any() else 1) + _SPARE_ROWS
        used = -1
        while used < 0:
            self._start(conditions, int(offset_s[0]) if len(offset_s) else 0)
            rows = self._empty_rows(capacity, len(offset_s))
            used = step_cases(self._indices, cases, rows, *toolkit_functions())
            capacity = 4 * capacity if most_solves is None else most_solves + len(offset_s)
        end_link_states = read_states(self.project, self._network) if levels_m is None else {}
        if levels_m is None and duration_s.any():
            rows.balanced[used - 1] &= self._balances_at(int(cases.model_time_s[-1] + duration_s[-1]))
        pressure_m, flow_m3s = rows.pressure_m[:used], rows.flow_lps[:used]
        flow_m3s *= LITRE_M3
        return Trace(
            case=rows.case[:used],
            offset_s=rows.model_time_s[:used] - conditions.model_time_s,
            duration_s=rows.duration_s[:used],
            pressure_m=pressure_m,
            flow_m3s=flow_m3s,
            level_m=pressure_m[:, self._network.tank_nodes],
            power_kw=rows.power_kw[:used],
            balanced=rows.balanced[:used],
            end_level_m=rows.end_level_m,
            unstable=rows.unstable[:used],
            asked_m3s=rows.asked_lps[:used] * LITRE_M3,
            end_link_states=end_link_states,
        )

    def _balances_at(self, model_time_s: int) -> bool:
        """A run's last instant has no row, but a state that cannot be solved is no place to end."""
        self.project.set_time(en.HTIME, model_time_s)
        try:
            self.project.outputs("runH", kinds="l")
        except ToolkitError:
            return False
        return self.project.number("getstatistic", en.RELATIVEERROR) <= self._indices.accuracy

    def _settable(self, edge_m: Floats, inwards: int) -> Floats:
        """EPANET keeps levels in feet, where a tank's own edge can round to just outside it."""
        levels_m = edge_m.tolist()
        for n, tank in enumerate(self._network.tanks):
            for nudge_m in (0.0, *np.logspace(-15, -9, 25)):
                levels_m[n] = float(edge_m[n] + inwards * nudge_m)
                with suppress(ToolkitError):
                    self.project.call("setnodevalue", tank.node + 1, en.TANKLEVEL, levels_m[n])
                    break
        return np.array(levels_m)

    def _inside(self, levels_m: Floats) -> Floats:
        return np.clip(levels_m, self._empty_m, self._full_m)

    def _start(self, conditions: Conditions, offset_s: int) -> None:
        project, network = self.project, self._network
        levels_m = self._inside(self._initial_m if conditions.levels_m is None else conditions.levels_m)
        for tank, level_m in zip(network.tanks, levels_m.tolist(), strict=True):
            project.call("setnodevalue", tank.node + 1, en.TANKLEVEL, level_m)
        project.call("initH", en.INITFLOW)
        begin_s = conditions.model_time_s
        states = timed_states(self._timed, network, -np.inf, begin_s) | dict(conditions.link_states)
        states |= timed_states(self._timed, network, begin_s, begin_s + offset_s)
        set_states(project, network, {name: v for name, v in states.items() if name not in self._planned})

    def _empty_rows(self, capacity: int, case_count: int) -> Rows:
        network = self._network
        return Rows(
            case=np.empty(capacity, np.int64),
            model_time_s=np.empty(capacity, np.int64),
            duration_s=np.empty(capacity, np.int64),
            pressure_m=np.empty((capacity, len(network.node_ids))),
            flow_lps=np.empty((capacity, len(network.link_ids))),
            power_kw=np.empty((capacity, len(network.pumps))),
            balanced=np.empty(capacity, np.bool_),
            end_level_m=np.empty((case_count, len(network.tanks))),
            unstable=np.empty(capacity, np.bool_),
            asked_lps=np.empty(capacity),
        )
