"""From samples to corrections: screen the readings, fit, look for sudden changes, and cross-validate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Bools, Floats
from ...records.corrections import Corrections
from .changes import SuddenChange, find_change, set_aside
from .evidence import Evidence
from .fit import Fit
from .instruments import Instruments
from .like_pumps import with_like_pumps_joined
from .parameters import Parameters
from .prediction import Prediction
from .samples import Sample
from .screening import screen, settle_run_states
from .unseen_states import infer_unseen_states

# These bound a review's work.
_MOST_STEPS, _STEPS_AFTER_A_CHANGE, _MOST_CHANGES = 6, 2, 4
_FOLDS = 4
# Corrections replace those in force only if they lower the held-out sum of squares by this much, and by this
# share of it. Less would have the plan follow noise; more would leave real errors standing.
_WORTHWHILE, _WORTHWHILE_SHARE = 10.0, 0.02
_DECIMALS = 4
# A pump may be this much more efficient than the model has it, before its meter is doubted.
_MOST_GAIN_IN_EFFICIENCY = 1.2


@dataclass(frozen=True, eq=False)
class Review:
    fit: Fit
    changes: list[SuddenChange]
    # Those to be in force from now on, which may be the old ones.
    corrections: Corrections
    # Of held-out readings under the old corrections and the new, in standard deviations of the gauges.
    error_before: float
    error_after: float


def review(instruments: Instruments, samples: Sequence[Sample], adopted: Corrections) -> Review:
    evidence = Evidence(instruments, samples)
    settle_run_states(evidence)
    grouped = Parameters(evidence, adopted)

    def look() -> Prediction:
        return Fit(evidence, grouped, grouped.values_of(adopted)).prediction

    infer_unseen_states(evidence, lambda: look().readings(evidence.gauges))
    first_look = look()
    screen(evidence, first_look.readings(evidence.gauges))
    parameters = Parameters(evidence, adopted, first_look.influence() if evidence.gauges else None)
    _choose_duties(parameters.duty_m3s, evidence, first_look)
    fit = Fit(evidence, parameters, parameters.values_of(adopted))
    if not evidence.gauges:
        return Review(fit, [], adopted, 0.0, 0.0)
    fit.run(_MOST_STEPS)
    changes: list[SuddenChange] = []
    while len(changes) < _MOST_CHANGES and (change := find_change(fit, changes)):
        changes.append(change)
        set_aside(fit, change)
        fit.run(_STEPS_AFTER_A_CHANGE)
    if _doubt_power_meters(fit):
        fit.run(_STEPS_AFTER_A_CHANGE)
    joined = with_like_pumps_joined(fit)
    of_pumps = np.isin(
        np.arange(len(joined)), [parameters.of_pump(n) for n in range(evidence.speeds.shape[1])]
    )
    values = fit.solve(fit.normal, fit.right, fit.seen & ~of_pumps, joined)
    before, after = _held_out(fit, values)
    gain = fit.sample_weight * (before - after)
    better = gain > max(_WORTHWHILE, _WORTHWHILE_SHARE * fit.sample_weight * before)
    count = max(int(np.isfinite(fit.residual).sum()), 1)
    corrections = parameters.corrections(values, _DECIMALS) if better else adopted
    return Review(fit, changes, corrections, (before / count) ** 0.5, (after / count) ** 0.5)


def _choose_duties(duty_m3s: Floats, evidence: Evidence, prediction: Prediction) -> None:
    """Pumps of one type share theirs, so that they can share a correction; and it is never moved."""
    at_full_speed_m3s = prediction.pump_m3s / np.maximum(evidence.speeds, 1e-9)
    for station in evidence.instruments.site_model.stations:
        for members in (list(kind.members) for kind in station.types):
            flows_m3s = at_full_speed_m3s[:, members][prediction.running[:, members]]
            usual_m3s = float(f"{np.median(flows_m3s):.3g}") if len(flows_m3s) else 0.0
            duty_m3s[members] = duty_m3s[members].max() or usual_m3s


def _doubt_power_meters(fit: Fit) -> bool:
    """A power meter is the only gauge of efficiency, so only the size of a loss can show a wrong unit."""
    evidence, found = fit.evidence, False
    least = 1 - evidence.instruments.site_model.site.learning.max_wear
    ratios = np.exp(fit.values[fit.parameters.columns["efficiency"]])
    for column, gauge in enumerate(evidence.gauges):
        if gauge.quantity == "power" and gauge.tag not in evidence.suspects:
            own = ratios[list(gauge.elements)]
            if beyond := own[(own < least) | (own > _MOST_GAIN_IN_EFFICIENCY)].tolist():
                why = f"it puts a pump's efficiency at {beyond[0]:.2f} times the model's, so check its unit"
                evidence.disbelieve(column, np.ones(len(evidence.read), dtype=bool), why)
                found = True
    return found


def _held_out(fit: Fit, proposed: Floats) -> tuple[float, float]:
    """Each sample's squared error where it had no part in the fit, summed: for the corrections in force, and
    for those proposed. The refits are linear, about the fit to all."""
    fold_of = np.arange(len(fit.rows.matrix)) % _FOLDS
    kept: Bools = fit.parameters.kept
    whole = fit.solve(fit.normal, fit.right, fit.seen, fit.start)
    sums = np.zeros(2)
    for fold in range(_FOLDS):
        normal, right, constant = fit.rows.normal(fold_of == fold)
        rest = fit.normal - normal, fit.right - right
        refitted = fit.solve(*rest, fit.seen, fit.start) + proposed - whole
        for n, corrections in enumerate((fit.start, refitted)):
            values = fit.solve(*rest, fit.seen & ~kept, corrections)
            sums[n] += values @ normal @ values - 2 * right @ values + constant
    return max(float(sums[0]), 0.0), max(float(sums[1]), 0.0)
