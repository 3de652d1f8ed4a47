"""The forecast from history alone: the recent daily profile, the weekday's effect, and recent error.

    forecast = effect + profile + Σ wₖ xₖ

`effect` is the weekday's, and `profile` the fading mean of earlier days without it. The xₖ are the terms
named in `_USUAL_WEIGHTS`. Their weights w minimise the absolute error of past days plus a penalty on the
square of their distance from the usual ones, by iteratively reweighted least squares.
"""

import numpy as np

from ..numerics.arrays import Bools, Floats
from .averages import day_before, fading_mean, known, moving_mean, ratio, row_mean, typical_size, week_median
from .outliers import without_spikes

# Shorter half-lives follow a change sooner, and longer ones average more noise.
_PROFILE_HALF_LIFE_DAYS, _SLOW_HALF_LIFE_DAYS = 7, 42
# Hours over which errors are smoothed, over which the latest one fades, and that count as "lately".
_SMOOTHING_H, _LATEST_FADES_H, _LATELY_H = 1.5, 2, 8
# What each correction is worth until a series' own past says otherwise. docs/maintainers/forecast.md has
# their origin.
_USUAL_WEIGHTS = {
    "yesterday's error at this time": 0.19,
    "the same, after another kind of day": -0.15,
    "yesterday's mean error": 0.14,
    "the error lately": 0.28,
    "the same, in proportion to the profile": 0.66,
    "the latest error": 1.14,
    "the same, as far as it is ordinary": -0.81,
    "the last week's median": 0.27,
    "the slow profile": 0.0,
    "the slow profile's detail": 0.3,
    "the weekday's effect": 0.07,
}
# How firmly those are held, in hours of typical error.
_FIRMNESS_H = 200
# The days that the weights are fitted to, and the passes of that fit. More of either take longer.
_FITTED_DAYS, _REWEIGHTINGS = 120, 4


def learnt_days(table: Floats, effect: Floats, changes_kind: Bools, past_rows: int) -> Floats:
    """Each past row as it would have been forecast a day ahead, and then the rows to come."""
    # `plain` is without the weekday's effect, and `calm` is without spikes as well.
    plain = table - effect
    calm = without_spikes(plain)
    forecast, weights = np.full_like(table, np.nan), None
    for row in range(past_rows, len(table)):
        so_far = slice(row + 1)
        profile, terms = _corrections(plain[so_far], calm[so_far], effect[so_far], changes_kind[so_far])
        if weights is None:
            weights = _fitted(terms[-_FITTED_DAYS:], (plain[so_far] - profile)[-_FITTED_DAYS:])
            forecast[so_far] = profile + terms @ weights
        else:
            forecast[row] = profile[row] + terms[row] @ weights
        # Later days build on this one as if it had come true.
        plain[row] = calm[row] = forecast[row]
    return forecast + effect


def _corrections(plain: Floats, calm: Floats, effect: Floats, changes_kind: Bools) -> tuple[Floats, Floats]:
    """The profile, and a term for each of _USUAL_WEIGHTS. Each row's come from the rows before it."""
    slots = plain.shape[1]
    slot_h = 24 / slots
    reach = np.arange(-(slots // 4), slots // 4 + 1) * slot_h
    bell = np.exp(-0.5 * (reach / _SMOOTHING_H) ** 2)
    profile = fading_mean(calm, _PROFILE_HALF_LIFE_DAYS)
    slow = fading_mean(calm, _SLOW_HALF_LIFE_DAYS) - profile
    error = day_before(calm) - profile
    smooth_error = moving_mean(error, bell, axis=1)
    lately = row_mean(error[:, -max(round(_LATELY_H / slot_h), 1) :])
    latest = row_mean((day_before(plain) - profile)[:, -max(slots // 48, 1) :])
    fade, ordinary = np.exp(-np.arange(slots) * slot_h / _LATEST_FADES_H), 1.5 * typical_size(error)
    terms = (
        smooth_error,
        smooth_error * changes_kind,
        row_mean(error),
        lately,
        lately * (ratio(abs(profile), row_mean(abs(profile))) - 1),
        latest * fade * (slot_h < _LATEST_FADES_H),
        np.clip(latest, -ordinary, ordinary) * fade * (slot_h < _LATEST_FADES_H),
        moving_mean(week_median(calm, -1) - profile, bell, axis=1),
        slow,
        slow - moving_mean(slow, bell, axis=1),
        effect,
    )
    return profile, known(np.stack(np.broadcast_arrays(*terms), axis=-1))


def _fitted(terms: Floats, errors: Floats) -> Floats:
    """The weights with the least absolute error, drawn towards the usual ones."""
    weights = usual = np.array(list(_USUAL_WEIGHTS.values()))
    seen = np.isfinite(errors)
    terms, wanted = terms[seen], errors[seen]
    for _ in range(_REWEIGHTINGS if wanted.size else 0):
        sizes = abs(wanted - terms @ weights)
        if (typical := sizes.mean()) <= 1e-9 * abs(wanted).max():
            break
        weighted = terms.T / np.maximum(sizes, typical / 4)
        firmness = _FIRMNESS_H * typical * max(errors.shape[1] / 24, 0.25)
        normal = weighted @ terms + firmness * np.eye(len(usual))
        weights = np.linalg.solve(normal, weighted @ wanted + firmness * usual)
    return weights
