"""A linear program whose constraints may fall short, at a price, so that it always has an answer.

    minimise    cᵀx + pᵀs
    subject to  A x + s ≥ b,    lowest ≤ x ≤ highest,    s ≥ 0

x are the variables and c their costs. Row i falls short by sᵢ, at a penalty of pᵢ for each unit; a row with
no penalty has no sᵢ, and must hold. Units are the caller's. HiGHS takes costs under about 1e-7 for zero, so
the caller scales those that matter to well above that.
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np

from .arrays import Floats, Ints

# Making a solver takes longer than solving a small program, so each thread reuses one.
_THREAD = threading.local()


class _Rows(NamedTuple):
    """Rows of A and b, with their entries end to end."""

    lengths: Ints
    variables: Ints
    weights: Floats
    bounds: Floats


class ElasticProgram:
    """Rows may be added after a solve. The next one then starts from the last answer."""

    def __init__(self, *, presolve: bool = False) -> None:
        """Presolving pays only in programs of hundreds of rows."""
        self._presolve = presolve
        self._costs: list[float] = []
        self._lowest: list[float] = []
        self._highest: list[float] = []
        self._rows: list[_Rows] = []
        self._variables_loaded = self._rows_loaded = 0

    def add_variable(self, cost: float, lowest: float = 0.0, highest: float = np.inf) -> int:
        """Returns its place in the solution."""
        self._costs.append(cost)
        self._lowest.append(lowest)
        self._highest.append(highest)
        return len(self._costs) - 1

    def add_variables(self, costs: Floats, lowest: Floats, highest: Floats) -> list[int]:
        return [self.add_variable(*terms) for terms in zip(costs, lowest, highest, strict=True)]

    def at_least(
        self,
        variables: Sequence[int],
        weights: Sequence[float] | Floats,
        bound: float | Floats,
        penalty: float | None = None,
    ) -> None:
        """That `weights @ x[variables] >= bound`, for one row or for a matrix of them."""
        bounds = np.atleast_1d(bound)
        height, own = len(bounds), len(variables)
        width = own + (penalty is not None)
        places, matrix = np.empty((height, width), dtype=np.int64), np.ones((height, width))
        places[:, :own], matrix[:, :own] = variables, weights
        if penalty is not None:
            places[:, own] = [self.add_variable(penalty) for _ in range(height)]
        self._rows.append(_Rows(np.full(height, width), places.ravel(), matrix.ravel(), bounds))

    def solve(self) -> Floats | None:
        """Every variable's value. None if a figure is not a number, or the solver proves no optimum."""
        if not self._costs:
            return np.zeros(0)
        solver = self._solver()
        if not self._load(solver):
            _THREAD.program = None
            return None
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return np.asarray(np.clip(solver.getSolution().col_value, self._lowest, self._highest))

    def _solver(self) -> highspy.Highs:
        """This thread's, emptied unless it still holds this program."""
        if not hasattr(_THREAD, "solver"):
            _THREAD.solver, _THREAD.program = highspy.Highs(), None
            _THREAD.solver.silent()
            _THREAD.solver.setOptionValue("threads", 1)
        solver: highspy.Highs = _THREAD.solver
        if _THREAD.program is not self or solver.getNumCol() != self._variables_loaded:
            solver.clearModel()
            solver.setOptionValue("presolve", "on" if self._presolve else "off")
            _THREAD.program, self._variables_loaded, self._rows_loaded = self, 0, 0
        return solver

    def _load(self, solver: highspy.Highs) -> bool:
        """Passes on what is new. HiGHS would go on to solve without whatever it has refused."""
        first, new_rows, statuses = self._variables_loaded, self._rows[self._rows_loaded :], []
        self._variables_loaded, self._rows_loaded = len(self._costs), len(self._rows)
        if count := len(self._costs) - first:
            terms = np.array([self._costs[first:], self._lowest[first:], self._highest[first:]], dtype=float)
            if np.isnan(terms).any():
                return False
            costs, lowest, highest = terms
            statuses.append(solver.addVars(count, lowest, highest))
            statuses.append(solver.changeColsCost(count, np.arange(first, first + count), costs))
        if new_rows:
            lengths, variables, weights, bounds = map(np.concatenate, zip(*new_rows, strict=True))
            if np.isnan(weights).any() or np.isnan(bounds).any():
                return False
            starts, no_limit = lengths.cumsum() - lengths, np.full(len(bounds), np.inf)
            statuses.append(
                solver.addRows(len(bounds), bounds, no_limit, len(weights), starts, variables, weights)
            )
        return highspy.HighsStatus.kError not in statuses
