"""`CorrectedModels` on EPANET."""

import weakref
from collections.abc import Callable
from contextlib import closing

import numpy as np

from ...models.network.network import Network
from ...models.network.steady import SteadyCases, SteadyStates
from ...models.records.corrections import Corrections
from ...models.units import LITRE_M3
from . import codes as en
from .controls import release, set_levels, set_states
from .corrected_file import corrected_file
from .demand_patterns import patterns_by_zone
from .engine import Engine
from .model_file import ModelFile
from .project import Project, ToolkitError

# A fit compares solutions that differ little, so they are solved more finely than most models ask.
_ACCURACY = 1e-4
# EPANET keeps levels in feet, where a tank's own edge can round to just outside it.
_INSIDE_M = 1e-6
# Given to a case that has not balanced, with its links' states then fixed.
_FURTHER_TRIALS = 10.0


class CorrectedEngines:
    def __init__(self, model: ModelFile, engine: Engine) -> None:
        self._model, self._network, self._actuators = model, engine.network, engine.actuators
        self._closers: weakref.WeakKeyDictionary[object, Callable[[], object]] = weakref.WeakKeyDictionary()

    @property
    def digest(self) -> str:
        return self._model.digest

    def file(self, corrections: Corrections) -> ModelFile:
        return corrected_file(self._model, self._network, corrections)

    def hydraulics(self, corrections: Corrections, owner: object) -> Engine:
        engine = Engine(self.file(corrections), lambda _: self._actuators)
        self._closers[owner] = closer = weakref.finalize(owner, engine.close)
        closer.atexit = False
        return engine

    def close(self) -> None:
        for close in list(self._closers.values()):
            close()

    def steady_states(self, corrections: Corrections, cases: SteadyCases) -> SteadyStates:
        with closing(Project(self.file(corrections))) as project:
            network = self._network
            release(project, network, {network.link_index[name] + 1 for name in cases.link_states[0]})
            return _solve(project, network, cases)


def _solve(project: Project, network: Network, cases: SteadyCases) -> SteadyStates:
    count, patterns = len(cases.model_time_s), patterns_by_zone(project, network)
    head_m, power_kw = np.zeros((count, len(network.node_ids))), np.zeros((count, len(network.pumps)))
    flow_lps, status = np.zeros((2, count, len(network.link_ids)))
    balanced, accuracy = np.zeros(count, dtype=bool), project.number("getoption", en.ACCURACY)
    project.call("setoption", en.ACCURACY, min(accuracy, _ACCURACY))
    project.call("setoption", en.UNBALANCED, _FURTHER_TRIALS)
    project.set_time(en.DURATION, en.NEVER_S)
    project.call("openH")
    try:
        for case in range(count):
            if not (case and balanced[case - 1]):
                project.call("initH", en.INITFLOW)
            set_levels(project, network, cases.levels_m[case], _INSIDE_M)
            for (zone, pattern), index in patterns.items():
                factor = cases.multipliers[case, pattern] * cases.zone_factors[case, zone]
                project.call("setpatternvalue", index, 1, float(factor))
            before = cases.link_states[case - 1] if case and balanced[case - 1] else {}
            set_states(project, network, dict(sorted(cases.link_states[case].items() - before.items())))
            project.set_time(en.HTIME, int(cases.model_time_s[case]))
            try:
                project.outputs("runH", kinds="l")
            except ToolkitError:
                continue
            head_m[case], flow_lps[case] = project.node_values(en.HEAD), project.link_values(en.FLOW)
            status[case] = project.link_values(en.PUMP_STATE)
            power_kw[case] = [project.number("getlinkvalue", p.link + 1, en.ENERGY) for p in network.pumps]
            balanced[case] = project.number("getstatistic", en.RELATIVEERROR) <= max(accuracy, _ACCURACY)
    finally:
        project.call("closeH")
    balanced &= np.isfinite(head_m).all(axis=1) & np.isfinite(flow_lps).all(axis=1)
    for figures in (head_m, flow_lps, power_kw):
        figures[~balanced] = 0.0
    closed = (status <= en.PUMP_CLOSED) | ~balanced[:, None]
    return SteadyStates(head_m, flow_lps * LITRE_M3, power_kw, closed, status == en.VALVE_ACTIVE, balanced)
