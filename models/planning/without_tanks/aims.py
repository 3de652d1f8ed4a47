"""How a step's cost and its excess pressure are made into the one figure that a search lowers.

    for least cost:      score = C + λ · e
    for a compromise:    score = w_C · max(C − C*, 0) + w_e · max(e − e*, 0)

C is the step's cost (money), e its excess pressure (m), and λ the price of a metre. (C*, e*) is the member of
the step's front nearest Grierson's PEG point, and each w is the step's usual cost over the front's span.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.fronts import peg_compromise
from ...units import HOUR_S
from ..problem import Problem

# A front is taken to span at least this share of its step's cost, and this much pressure.
_LEAST_SPAN, _LEAST_SPAN_M = 0.01, 0.1
# Among choices that reach the target, the cheapest wins. More would pull the choice off the target.
_TIE_BREAK = 1e-6


@dataclass(frozen=True, eq=False)
class Aim:
    """Arrays have a row for each step. Scores are in money, so that they add to charges on the whole day."""

    # The price of a metre's excess pressure.
    per_m: Floats
    # The cost and excess pressure to reach, if any, and what each unit beyond them adds to the score.
    target: Floats | None = None
    weights: Floats | None = None

    def score(self, step: int, cost: Floats, excess_m: Floats) -> Floats:
        priced: Floats = cost + self.per_m[step] * excess_m
        if self.target is None or self.weights is None:
            return priced
        beyond = np.maximum(np.column_stack([cost, excess_m]) - self.target[step], 0)
        return np.asarray(beyond @ self.weights[step] + _TIE_BREAK * priced)


def priced(problem: Problem) -> Aim:
    return Aim(problem.costs.pressure_price * problem.horizon.durations_s / HOUR_S)


def at_compromise(fronts: Sequence[Floats], scale: Floats, otherwise: Aim) -> Aim:
    """Each front's member nearest its PEG point. To miss it by the front's whole span scores `scale`."""
    per_m, target = otherwise.per_m.copy(), np.full((len(fronts), 2), -1.0) * scale[:, None]
    weights = np.column_stack([np.ones(len(fronts)), per_m])
    for step, points in enumerate(fronts):
        if len(points):
            span = np.maximum(np.ptp(points, axis=0), [_LEAST_SPAN * scale[step], _LEAST_SPAN_M])
            target[step], weights[step] = points[peg_compromise(points).nearest], scale[step] / span
            per_m[step] = span[0] / span[1]
    return Aim(per_m, target, weights)
