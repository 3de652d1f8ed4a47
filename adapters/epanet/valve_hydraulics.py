"""`ValveHydraulics` on EPANET: quick steady states in one open project, and runs of the model as written."""

from collections.abc import Sequence
from contextlib import closing
from ctypes import byref, c_double, c_long, c_void_p
from dataclasses import replace

import numpy as np

from ...models.network.hydraulics import Conditions, Trace
from ...models.network.network import Network
from ...models.numerics.arrays import Floats, Ints
from ...models.studies.valves.hydraulics import Span, Valve
from ...models.units import LITRE_M3
from . import codes as en
from .controls import release
from .describe import describe
from .library import library
from .model_file import ModelFile
from .project import Project
from .solver import Solver
from .valve_writer import ValveWriter

# Probes are small, so they need a finer solution than most models ask for.
_ACCURACY = 1e-6


class EpanetValveHydraulics:
    def __init__(self, model: ModelFile) -> None:
        self._model, project = model, Project(model)
        self.network = describe(project)
        self.writer = ValveWriter(model, self.network, project)
        self.hazen_williams = self.writer.hazen_williams
        self._own_losses: list[float] = project.link_values(en.MINORLOSS).tolist()
        self._accuracy = project.number("getoption", en.ACCURACY)
        project.call("setoption", en.ACCURACY, min(self._accuracy, _ACCURACY))
        release(project, self.network, {link + 1 for link in self.network.controlled_links})
        self._held = Solver(project, self.network, ())
        self._existing = Solver(Project(model), self.network, ())
        self._added: dict[int, float] = {}
        self._moment = Conditions()

    def close(self) -> None:
        self._held.close()
        self._existing.close()

    def run(self, valves: Sequence[Valve], span: Span, step_s: int) -> tuple[Network, Trace]:
        if not valves:
            return self.network, _run(self._existing, span, step_s)
        project = Project(replace(self._model, text=self.writer.text(valves)))
        network = describe(project)
        with closing(Solver(project, network, ())) as solver:
            return network, _run(solver, span, step_s)

    def moment(self, offset_s: int, step_s: int) -> Conditions:
        # A second more lets the controls that are due just then act.
        edges_s = np.unique([*range(0, offset_s, step_s), offset_s, offset_s + 1])
        trace = _run(self._existing, Span(Conditions(), edges_s), step_s)
        return Conditions(offset_s, trace.level_m[-1], trace.end_link_states)

    def hold(self, moment: Conditions) -> None:
        self._set_losses({})
        self._moment = moment
        _run(self._held, Span(moment, np.zeros(2, dtype=np.int64)), 1)

    def solve(self, pipes: Ints, losses: Floats) -> Trace:
        count, network, toolkit, handle = len(pipes), self.network, library(), self._held.project.handle
        pressure_m, flow_lps = (
            np.empty((count, len(network.node_ids))),
            np.empty((count, len(network.link_ids))),
        )
        pressures, flows = pressure_m.ctypes.data, flow_lps.ctypes.data
        balanced, time_s, error = np.empty(count, dtype=bool), c_long(), c_double()
        for row, (links, added) in enumerate(zip(pipes.tolist(), losses.tolist(), strict=True)):
            self._set_losses({link: loss for link, loss in zip(links, added, strict=True) if loss})
            solved = toolkit.EN_runH(handle, byref(time_s)) < en.FIRST_ERROR
            toolkit.EN_getstatistic(handle, en.RELATIVEERROR, byref(error))
            toolkit.EN_getnodevalues(handle, en.PRESSURE, c_void_p(pressures + row * pressure_m.strides[0]))
            toolkit.EN_getlinkvalues(handle, en.FLOW, c_void_p(flows + row * flow_lps.strides[0]))
            balanced[row] = solved and error.value <= self._accuracy
            if not balanced[row]:
                self.hold(self._moment)
        zero_s, level_m = np.zeros(count, dtype=np.int64), pressure_m[:, network.tank_nodes]
        flow_m3s, no_power = flow_lps * LITRE_M3, np.zeros((count, len(network.pumps)))
        return Trace(
            case=np.arange(count),
            offset_s=zero_s,
            duration_s=zero_s,
            pressure_m=pressure_m,
            flow_m3s=flow_m3s,
            level_m=level_m,
            power_kw=no_power,
            balanced=balanced,
            end_level_m=level_m,
            unstable=np.zeros(count, dtype=bool),
            asked_m3s=np.zeros(count),
        )

    def _set_losses(self, losses: dict[int, float]) -> None:
        """The minor loss to add to each link, in place of those added before. An infinite one closes it."""
        set_link, handle, before = library().EN_setlinkvalue, self._held.project.handle, self._added
        for link in before.keys() | losses.keys():
            if (loss := losses.get(link, 0.0)) != (old := before.get(link, 0.0)):
                if np.inf in (loss, old):
                    set_link(handle, link + 1, en.STATUS, c_double(loss < np.inf))
                if loss < np.inf:
                    set_link(handle, link + 1, en.MINORLOSS, c_double(self._own_losses[link] + loss))
        self._added = losses


def _run(solver: Solver, span: Span, step_s: int) -> Trace:
    edges_s = span.edges_s
    return solver.solve(
        span.start, edges_s[:-1], np.diff(edges_s), None, np.empty((len(edges_s) - 1, 0)), step_s
    )
