"""What the earlier operation would have done on later days, and how far that may be out.

A day's cost at the later prices is taken to be

    y_d = ȳ (w_d + s_d) + a + b w_d + c s_d + e_d,    cov(e_d, e_k) = σ² (φ^|d-k| + λ [d, k on one weekday])

where w is the day's demand and s what the tanks gained, each as a share of an earlier day's mean of the two.
The first term is the physics: twice the water takes twice the pumping. The history moves b and c from 0 as
far as it has evidence for. Pumps cycle out of step with the calendar, so one day's error bears on the next's
(φ), and habits repeat weekly (λ). Each pair of these is weighted by how likely it makes the history.

This is Bayesian linear regression, written as kriging. A later day is then a weighted sum of earlier ones,
and the same weights give each pump's load in each slot, and so the time of use.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...numerics.arrays import Floats, Ints
from ...record import Record

# How far b and c may be from 0, as shares of ȳ. More follows a short history's noise.
_DEMAND_SPREAD, _STORAGE_SPREAD = 0.3, 0.5
# The values of φ and λ that are tried, and how far φ is expected to be from 0.
_MEMORIES, _WEEKLY_SHARES, _MEMORY_SPREAD = (-0.6, -0.3, 0.0, 0.3, 0.6, 0.9), (0.0, 0.5, 2.0), 0.3
# The variance of a, in units of σ²: so large that the history alone sets it.
_ANY_LEVEL = 1e4
# No plant repeats itself more closely than this share of a day's cost.
_LEAST_SCATTER = 1e-3


class BaselineFit(Record):
    """Of each earlier day's cost, as the other days predict it."""

    cv_rmse: float
    r_squared: float
    mean_bias: float
    autocorrelation: float


@dataclass(frozen=True, eq=False)
class Days:
    number: Ints
    demand: Floats
    stored: Floats

    @property
    def work(self) -> Floats:
        return self.demand + self.stored


@dataclass(frozen=True, eq=False)
class Baseline:
    # For each later day (rows): the weight of each earlier day, and its error's covariance with the others'.
    weights: Floats
    covariance: Floats
    # The weights that a later day would have had if its tanks had ended as they began.
    weights_without_storage: Floats
    # Each earlier day's cost less what the other days predict for it.
    errors: Floats
    fit: BaselineFit


def learn_baseline(earlier: Days, later: Days, cost: Floats, pumping_cost: float) -> Baseline:
    """`pumping_cost` is the part of an earlier day's mean cost that goes with the water."""
    count, unexplained = len(cost), cost - cost.mean() - pumping_cost * (earlier.work - 1)
    drivers = np.column_stack([np.ones(count), earlier.demand, earlier.stored])
    left = unexplained - drivers @ np.linalg.lstsq(drivers, unexplained)[0]
    least = _LEAST_SCATTER * np.abs(cost).mean()
    reach = pumping_cost / max(np.sqrt(left @ left / (count - 3)), least)
    level = Days(later.number, later.demand, 0 * later.stored)

    def kernel(one: Days, other: Days, memory: float, weekly: float) -> Floats:
        apart = np.abs(np.subtract.outer(one.number, other.number))
        slopes = _DEMAND_SPREAD**2 * np.outer(one.demand - 1, other.demand - 1)
        slopes += _STORAGE_SPREAD**2 * np.outer(one.stored, other.stored)
        return np.asarray(_ANY_LEVEL + reach**2 * slopes + memory**apart + weekly * (apart % 7 == 0))

    evidence, found = [], []
    for shape in product(_MEMORIES, _WEEKLY_SHARES):
        factor = cho_factor(kernel(earlier, earlier, *shape))
        inverse, across = cho_solve(factor, np.eye(count)), kernel(later, earlier, *shape)
        variance = max(unexplained @ inverse @ unexplained / (count - 1), least**2)
        unlikely = (count - 1) * np.log(variance) + (shape[0] / _MEMORY_SPREAD) ** 2
        evidence.append(-unlikely / 2 - np.log(np.diag(factor[0])).sum())
        weights = across @ inverse
        covariance = variance * (kernel(later, later, *shape) - weights @ across.T)
        errors = inverse @ unexplained / np.diag(inverse)
        found.append((weights, covariance, kernel(level, earlier, *shape) @ inverse, errors))
    belief = np.exp(np.array(evidence) - max(evidence))
    weights, covariance, without_storage, errors = (
        np.average(each, axis=0, weights=belief) for each in zip(*found, strict=True)
    )
    return Baseline(weights, covariance, without_storage, errors, _fit(cost, errors))


def predicted(weights: Floats, figures: Floats, earlier_work: Floats, later_work: Floats) -> Floats:
    """For each later day, from the earlier days' `figures` (rows), which go with the work done."""
    usual = figures.mean(axis=0)
    unexplained = figures - np.multiply.outer(earlier_work, usual)
    return np.asarray(np.multiply.outer(later_work, usual) + np.tensordot(weights, unexplained, 1))


def _fit(cost: Floats, errors: Floats) -> BaselineFit:
    squares = max(float(errors @ errors), np.finfo(float).tiny)
    return BaselineFit(
        cv_rmse=np.sqrt(squares / len(cost)) / cost.mean(),
        r_squared=1 - squares / max(len(cost) * cost.var(), squares),
        mean_bias=errors.mean() / cost.mean(),
        autocorrelation=errors[1:] @ errors[:-1] / squares,
    )
