"""A linear program whose constraints may be broken, at a fine."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...numerics.arrays import Floats

# Lifts costs that only break ties above the solver's tolerance.
_SCALE = 1e4


class ElasticProgram:
    def __init__(self, cost: Floats, bounds: Floats, fine: float) -> None:
        self._cost, self._bounds, self._fine = _SCALE * cost / fine, bounds, _SCALE * 30
        self._slopes, self._slacks = [np.empty((0, len(cost)))], [np.empty(0)]

    def require(self, slope: Floats, slack: Floats | float) -> None:
        """That `slack + slope @ x` is not negative, for one row or many. Those that cannot bind go."""
        slopes, slacks = np.atleast_2d(slope), np.atleast_1d(slack)
        worst = np.minimum(slopes * self._bounds[:, 0], slopes * self._bounds[:, 1]).sum(axis=1)
        binds = (slacks + worst < 0) & slopes.any(axis=1)
        self._slopes.append(slopes[binds])
        self._slacks.append(slacks[binds])

    def solve(self) -> Floats:
        """No move at all, should the solver fail."""
        slopes, slacks = np.vstack(self._slopes), np.concatenate(self._slacks)
        count = len(self._cost)
        result = linprog(
            np.concatenate([self._cost, np.full(len(slacks), self._fine)]),
            A_ub=sparse.hstack([sparse.csr_array(-slopes), -sparse.eye_array(len(slacks))]),
            b_ub=slacks,
            bounds=np.vstack([self._bounds, np.tile([0, np.inf], (len(slacks), 1))]),
        )
        return np.asarray(result.x[:count]) if result.success else np.zeros(count)
