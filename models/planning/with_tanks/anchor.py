"""A schedule that has been run in full, whose steps can be solved again under other settings.

Each step is solved on its own, from the anchor's levels. A step of many hydraulic solutions is solved only at
its moment of least pressure. So the outputs (outputs.py) serve only for their differences from the anchor's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...limits.limit import Run
from ...numerics.arrays import Floats, Ints
from ..problem import Evaluation
from .outputs import Outputs
from .responses import Responses

# From this many hydraulic solutions in a step, one stands for them all. Fewer is quicker, and less true.
_MANY_SOLUTIONS = 6
# An anchor serves until a level would move by this share of its range. More spares runs, and is less true.
_MOST_DRIFT = 0.1


class Point(NamedTuple):
    run: Run
    # By [step, output].
    outputs: Floats


class Anchor:
    def __init__(self, outputs: Outputs, responses: Responses, evaluation: Evaluation) -> None:
        self.outputs, self.responses, self.evaluation = outputs, responses, evaluation
        self.constraints = outputs.constraints_of(evaluation)
        trace = evaluation.run.trace
        self._at_instants = len(trace.case) >= _MANY_SOLUTIONS * len(evaluation.values)
        by_pressure = np.lexsort((trace.pressure_m.sum(axis=1), trace.case))
        self._rows = by_pressure[trace.first_rows] if self._at_instants else trace.first_rows
        self.point = self.at(evaluation.values)

    def at(self, values: Floats) -> Point:
        return self.solved(np.arange(len(values)), values)

    def solved(self, steps: Ints, values: Floats) -> Point:
        outputs, problem, trace = self.outputs, self.outputs.problem, self.evaluation.run.trace
        rows = self._rows[steps]
        if not self._at_instants:
            run = problem.try_steps(steps, trace.level_m[rows], values)
            return Point(run, np.hstack([outputs.of_steps(run), outputs.constraints(run)]))
        instants = problem.site_model.hydraulics.batch(
            problem.conditions, trace.offset_s[rows], np.zeros_like(steps), trace.level_m[rows], values
        )
        run = Run(replace(instants, offset_s=problem.horizon.edges_s[steps]), values, steps)
        return Point(run, np.hstack([outputs.of_instants(run), outputs.constraints(run)]))

    def shortfall(self, point: Point) -> Floats:
        """A column of each step's worst breach of a limit that holds at each instant."""
        change = (point.outputs - self.point.outputs)[:, self.outputs.first_constraint :]
        return np.asarray(-(self.constraints + change).min(axis=1, keepdims=True, initial=0))

    def serves(self, point: Point) -> bool:
        """Whether to go on from that point without a run. Where whole steps are solved, one is as quick."""
        moved_m = (point.outputs - self.point.outputs)[:, : self.outputs.tank_count].cumsum(axis=0)
        range_m = np.array([tank.range_m for tank in self.outputs.network.tanks])
        return self._at_instants and bool((np.abs(moved_m) <= _MOST_DRIFT * range_m).all())
