"""Fits the parameters to the evidence, by Gauss-Newton steps on a robust least squares with a prior.

    minimise   τ Σ over samples [ Σ over gauges w (y - f(θ, z))² / s² + |z|² ] + θᵀ C⁻¹ θ

y is measured and f modelled. θ holds the parameters and C is their prior. z holds what is particular to one
sample, in standard deviations: each zone's demand just then, and the links and levels in doubt. It is
eliminated sample by sample, which leaves rows that are linear in θ alone. w is Huber's weight, and s and the
spread of demand are estimated from the residuals. Neighbouring samples share their errors, so τ counts them
as no more than a fixed number of independent ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...forecast.averages import MEDIAN_TO_DEVIATION
from ...numerics.arrays import Bools, Floats, Ints
from .evidence import Evidence
from .parameters import Parameters
from .prediction import Derivatives, Prediction

# More trusts the readings further against the prior, and narrows the margins.
_INDEPENDENT_SAMPLES = 100
# A residual beyond this many deviations loses weight. Less resists faults better, and wastes sound readings.
_HUBER = 2.0
# Of a zone's demand from one sample to the next, as a share: at first, and its bounds once it is estimated.
_DEMAND_SPREAD, _LEAST_DEMAND_SPREAD, _MOST_DEMAND_SPREAD = 0.15, 0.03, 0.5
# A parameter is fitted once the readings' precision for it, with all else known, is this times its prior's.
_SEEN_ABOVE = 0.5
# Passes in each step: over the gauges' weights, the heavy tails, and the bounds. More are truer, and slower.
_REWEIGHTINGS, _PRIOR_REWEIGHTINGS, _MOST_BOUNDINGS = 2, 3, 3
# A step moves no parameter by more than this many of its prior's deviations, unless it is linear.
_LONGEST_STEP = 5.0
# A fit has settled once a step would lower the sum by less than this.
_SETTLED = 20.0
# A zone's demand stays between these shares above the model's, so that it is never nothing.
_SHARES = -0.98, 10.0
# In estimating demand's spread: the most that one z² counts, and the weight in samples of the last estimate.
_LARGEST_SQUARE, _SPREAD_INERTIA = 9, 3


@dataclass(frozen=True, eq=False)
class LinearRows:
    """For each sample: rows such that `matrix` θ ≈ `target`, with errors of unit variance."""

    matrix: Floats
    target: Floats

    def normal(self, samples: Bools | slice = slice(None)) -> tuple[Floats, Floats, float]:
        """A, b and c, such that these samples' sum of squares is θᵀ A θ - 2 bᵀ θ + c."""
        matrix, target = self.matrix[samples].reshape(-1, self.matrix.shape[2]), self.target[samples].ravel()
        used = np.flatnonzero(matrix.any(axis=1))
        matrix = matrix[used]
        return matrix.T @ matrix, matrix.T @ target[used], float(target @ target)


def _medians(figures: Floats) -> Floats:
    """Of each column's finite figures."""
    return np.array([np.median(known) if len(known := own[np.isfinite(own)]) else 0.0 for own in figures.T])


def _inverse(covariance: Floats) -> Floats:
    """Most of a prior is diagonal."""
    inverse, tied = np.diag(1 / np.diag(covariance)), np.flatnonzero(np.count_nonzero(covariance, axis=0) > 1)
    inverse[np.ix_(tied, tied)] = np.linalg.inv(covariance[np.ix_(tied, tied)])
    return inverse


class Fit:
    def __init__(self, evidence: Evidence, parameters: Parameters, start: Floats) -> None:
        """What the gauges cannot see stays at `start`."""
        self.evidence, self.parameters, self.start, self.values = evidence, parameters, start, start.copy()
        # τ.
        self.sample_weight = min(1.0, _INDEPENDENT_SAMPLES / len(evidence.begin_s))
        self.seen = np.zeros(len(parameters), dtype=bool)
        self._demand_spread = np.full(len(parameters.zones), _DEMAND_SPREAD)
        # For each sample and zone: its own departure from the demand that the parameters give.
        self._own_shares = np.zeros((len(evidence.begin_s), len(parameters.zones)))
        # Measured less modelled, once each sample's own demand is allowed for.
        self.residual = np.full(evidence.measured.shape, np.nan)
        # Until it is run, it has only the prior.
        count, size = len(evidence.begin_s), len(parameters)
        height = len(evidence.gauges) + len(parameters.zones)
        self.rows = LinearRows(np.broadcast_to(0.0, (count, height, size)), np.zeros((count, height)))
        self.normal, self.right = np.zeros((size, size)), np.zeros(size)
        self.precision = _inverse(parameters.prior(start))
        self.prediction = self._predict()

    def run(self, most_steps: int) -> None:
        for step in range(most_steps):
            if step:
                self.prediction = self._predict()
            if self._step() < _SETTLED and step:
                break

    def solve(self, normal: Floats, right: Floats, free: Bools, others: Floats) -> Floats:
        """The best values of the `free` parameters for these normal equations, with the rest at `others`."""
        system, parameters = self.sample_weight * normal + self.precision, self.parameters
        values, free = others.copy(), free.copy()
        for _ in range(_MOST_BOUNDINGS):
            pulled = self.sample_weight * right - system @ np.where(free, 0.0, values)
            if free.any():
                values[free] = cho_solve(cho_factor(system[np.ix_(free, free)]), pulled[free])
            bounded = np.clip(values, parameters.lowest, parameters.highest)
            if (bounded == values).all():
                break
            values, free = bounded, free & (bounded == values)
        return values

    @property
    def covariance(self) -> Floats:
        return np.asarray(np.linalg.inv(self.sample_weight * self.normal + self.precision))

    def demand_response(self, rows: Ints) -> Floats:
        """For these samples, each zone and each parameter: how the sample's fitted demand moves with it."""
        first, spread = len(self.evidence.gauges), self._demand_spread
        return np.asarray(-spread[:, None] * self.rows.matrix[rows, first : first + len(spread)])

    def _predict(self) -> Prediction:
        shares = self.parameters.demand_shares(self.values) + self._own_shares
        self._shares = np.clip(shares, *_SHARES)
        return Prediction(self.evidence, self.parameters, self.values, self._shares)

    def _step(self) -> float:
        """Returns how far it lowered the sum."""
        evidence, parameters, before = self.evidence, self.parameters, self.values
        gauges = evidence.gauges
        missed = np.where(self._informative(), evidence.measured - self.prediction.readings(gauges), np.nan)
        # Derivatives taken at each sample's fitted demand would share its noise, and so bias the parameters.
        usual = parameters.demand_shares(before * (parameters.kinds != "burst"))
        at_usual = Prediction(evidence, parameters, before, np.clip(usual, *_SHARES))
        missed[np.isnan(at_usual.readings(gauges))] = np.nan
        found = at_usual.derivatives(gauges, np.arange(len(missed)))
        # With the demand of each sample put back to what the parameters alone give.
        own_shares = self._shares - parameters.demand_shares(before)
        target = missed + found.by_parameter @ before + (found.by_demand @ own_shares[:, :, None])[:, :, 0]
        residual = np.where(np.isnan(missed), np.nan, self.residual)
        for _ in range(_REWEIGHTINGS):
            weights = self._weights(np.where(np.isnan(residual), missed, residual), found.scatter)
            self.rows, posterior = self._eliminate(found, target, weights)
            self.normal, self.right, _ = self.rows.normal()
            self.seen = self.sample_weight * np.diag(self.normal) * parameters.spread**2 > _SEEN_ABOVE
            for _ in range(_PRIOR_REWEIGHTINGS):
                # That a parameter is held for want of evidence says nothing of its neighbours.
                self.precision = _inverse(parameters.prior(self.values) * (self.seen == self.seen[:, None]))
                self.values = self.solve(self.normal, self.right, self.seen, self.start)
            left = self.rows.target - self.rows.matrix @ self.values
            residual = np.divide(left[:, : len(gauges)], weights, out=missed * np.nan, where=weights > 0)
            self._follow_demand(left[:, len(gauges) :], posterior)
        self.residual = residual
        step = self.values - before
        curved = np.isin(parameters.kinds, ("head", "flow", "diameter", "zone", "pipe", "junction"))
        reach = np.abs(step / np.sqrt(np.diag(parameters.prior(before))))[curved].max(initial=0)
        self.values = np.clip(
            before + step / max(reach / _LONGEST_STEP, 1.0), parameters.lowest, parameters.highest
        )
        return float(self.sample_weight * step @ self.normal @ step)

    def _informative(self) -> Bools:
        """A stopped pump's meters say nothing, nor does the power of one that is in doubt."""
        evidence = self.evidence
        informative = np.ones(evidence.measured.shape, dtype=bool)
        for column, gauge in enumerate(evidence.gauges):
            if pumps := evidence.instruments.pumps_of(gauge):
                doubted = evidence.doubted[:, pumps].any(axis=1)
                running = self.prediction.running[:, pumps].any(axis=1)
                informative[:, column] = running | doubted if gauge.quantity == "flow" else running & ~doubted
        return informative

    def _weights(self, residual: Floats, scatter: Floats) -> Floats:
        """The square root of w / s²."""
        error = np.sqrt(self.evidence.error**2 + scatter)
        # A gauge's steady error is for the parameters to explain, so only its scatter lowers its weight.
        size = np.abs(residual / error - _medians(residual / error))
        size[np.isnan(size)] = np.inf
        scale = np.maximum(MEDIAN_TO_DEVIATION * _medians(size), 1.0)
        huber = _HUBER / np.maximum(size / scale, _HUBER)
        return np.asarray(np.sqrt(huber) / (scale * error))

    def _eliminate(self, found: Derivatives, target: Floats, weights: Floats) -> tuple[LinearRows, Floats]:
        """Also returns the variance that is left in each z."""
        own = np.concatenate([found.by_demand * self._demand_spread, found.by_doubt], axis=2)
        own *= weights[:, :, None]
        both = np.concatenate([found.by_parameter, np.nan_to_num(target)[:, :, None]], axis=2)
        both *= weights[:, :, None]
        # The prior's rows go under the gauges', and QR keeps its digits however tightly those pin z down.
        count, size = len(own), own.shape[2]
        basis, _ = np.linalg.qr(np.concatenate([own, np.tile(-np.eye(size), (count, 1, 1))], axis=1))
        rows = basis @ -(basis[:, : own.shape[1]].transpose(0, 2, 1) @ both)
        rows[:, : own.shape[1]] += both
        return LinearRows(rows[:, :, :-1], rows[:, :, -1]), (basis[:, own.shape[1] :] ** 2).sum(axis=2)

    def _follow_demand(self, deviations: Floats, posterior: Floats) -> None:
        """The spread is re-estimated by MacKay's rule: the sum of z², over how many were well determined."""
        zones = len(self._demand_spread)
        self._own_shares = deviations[:, :zones] * self._demand_spread
        squares, determined = (
            np.minimum(deviations[:, :zones] ** 2, _LARGEST_SQUARE),
            1 - posterior[:, :zones],
        )
        ratio = np.sqrt((squares.sum(axis=0) + _SPREAD_INERTIA) / (determined.sum(axis=0) + _SPREAD_INERTIA))
        self._demand_spread = np.clip(self._demand_spread * ratio, _LEAST_DEMAND_SPREAD, _MOST_DEMAND_SPREAD)
