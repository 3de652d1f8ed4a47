"""`Hydraulics` on EPANET: the model is kept open, once for its own controls and once for each thread."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from queue import SimpleQueue
from typing import Self

import numpy as np

from ...models.network.hydraulics import LANES, Actuator, Conditions, Trace
from ...models.network.network import Network
from ...models.numerics.arrays import Floats, Ints
from .describe import describe
from .ideal_pumps import ideal_pumps
from .model_file import ModelFile
from .project import Project
from .solver import Solver

# Below this many node solutions, a second thread costs more than it saves.
_WORTH_SPLITTING = 4_000


class Engine:
    def __init__(
        self,
        model: ModelFile,
        choose_actuators: Callable[[Network], tuple[Actuator, ...]],
        open_planned: Callable[[ModelFile], Project] = Project,
    ) -> None:
        self._model = model
        self._ideal: Engine | None = None
        self._locked: tuple[frozenset[str], Solver] | None = None
        project = Project(model)
        try:
            self.network = describe(project)
            self.actuators = choose_actuators(self.network)
        except BaseException:
            project.close()
            raise
        self._solvers = [Solver(project, self.network, ())]
        self._solvers += [Solver(open_planned(model), self.network, self.actuators) for _ in range(LANES)]
        self._existing: SimpleQueue[Solver] = SimpleQueue()
        self._planned: SimpleQueue[Solver] = SimpleQueue()
        self._existing.put(self._solvers[0])
        for solver in self._solvers[1:]:
            self._planned.put(solver)
        self._threads = ThreadPoolExecutor(LANES, thread_name_prefix="epanet")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._threads.shutdown()
        if self._ideal:
            self._ideal.close()
        while self._solvers:
            self._solvers.pop().close()

    def run(
        self,
        conditions: Conditions,
        edges_s: Ints,
        values: Floats | None,
        step_s: int | None = None,
        most_solves: int | None = None,
    ) -> Trace:
        with self._borrowed(self._existing if values is None else self._planned) as solver:
            if values is None:
                values = np.zeros((len(edges_s) - 1, len(conditions.locked_off)))
                solver = self._without(conditions.locked_off) if conditions.locked_off else solver
            step_s = step_s or self.network.timing.hydraulic_step_s
            return solver.solve(conditions, edges_s[:-1], np.diff(edges_s), None, values, step_s, most_solves)

    def _without(self, pumps: frozenset[str]) -> Solver:
        """The model's own controls, less those on these pumps. Only the last such solver is kept open."""
        if self._locked and self._locked[0] != pumps:
            self._solvers.remove(self._locked[1])
            self._locked[1].close()
            self._locked = None
        if self._locked is None:
            stopped = tuple(Actuator(name, self.network.link_index[name], "pump") for name in sorted(pumps))
            self._locked = pumps, Solver(Project(self._model), self.network, stopped)
            self._solvers.append(self._locked[1])
        return self._locked[1]

    def with_ideal_pumps(self) -> "Engine":
        if self._ideal is None:
            self._ideal = Engine(self._model, lambda _: self.actuators, partial(ideal_pumps, self.network))
        return self._ideal

    def batch(
        self, conditions: Conditions, offset_s: Ints, duration_s: Ints, levels_m: Floats, values: Floats
    ) -> Trace:
        def solve(part: slice) -> Trace:
            step_s = self.network.timing.hydraulic_step_s
            with self._borrowed(self._planned) as solver:
                trace = solver.solve(
                    conditions, offset_s[part], duration_s[part], levels_m[part], values[part], step_s
                )
            return replace(trace, case=trace.case + part.start)

        count = len(offset_s)
        if count < LANES or count * len(self.network.node_ids) < _WORTH_SPLITTING:
            return solve(slice(0, count))
        parts = [slice(count * lane // LANES, count * (lane + 1) // LANES) for lane in range(LANES)]
        return Trace.joined(list(self._threads.map(solve, parts)))

    @contextmanager
    def _borrowed(self, pool: SimpleQueue[Solver]) -> Iterator[Solver]:
        if not self._solvers:
            raise RuntimeError("the engine is closed")
        solver = pool.get()
        try:
            yield solver
        finally:
            pool.put(solver)
