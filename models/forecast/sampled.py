"""Forecasts of readings as a file has them: off the grid, with jitter, gaps and steps of their own."""

from datetime import UTC, datetime

import numpy as np

from ..numerics.arrays import Floats
from ..units import DAY_S, HOUR_S
from .averages import ratio
from .calendar import Calendar
from .forecaster import HISTORY_S, forecast_series
from .series import History

_ROUND_STEPS_S = np.array(
    [1, 2, 5, 10, 15, 20, 30, *(60 * n for n in (1, 2, 3, 5, 6, 10, 12, 15, 20, 30))]
    + [HOUR_S * n for n in (1, 2, 3, 4, 6, 8, 12, 24)]
)
# A gap within this share of a round step is taken to be that step.
_JITTER = 0.05
# Bounds the memory that a file with a very short step takes.
_MOST_STEPS = 2_000_000
_RECENT_READINGS = 1000


def usual_step_s(times_s: Floats) -> int:
    """The time between recent readings, which rise; an hour if there is only one."""
    gaps_s = np.diff(times_s[-_RECENT_READINGS:])
    if not gaps_s.size:
        return HOUR_S
    gap_s = np.quantile(gaps_s, 0.4, method="lower")
    nearest_s = _ROUND_STEPS_S[abs(np.log(_ROUND_STEPS_S / gap_s)).argmin()]
    is_regular = (abs(gaps_s - gap_s) < 1e-3).mean() > 0.5 and abs(gap_s / nearest_s - 1) > _JITTER
    return max(round(gap_s), 1) if is_regular or gap_s > 1.5 * DAY_S else int(nearest_s)


def forecast_at(times_s: Floats, values: Floats, wanted_s: Floats, calendar: Calendar) -> Floats:
    """The value at each wanted time, from readings before the first of them. Times are seconds from 1970."""
    if not (usable := np.isfinite(values) & (times_s >= wanted_s[0] - HISTORY_S)).any():
        return np.full(len(wanted_s), np.nan)
    step_s = usual_step_s(times_s)
    # The readings' own grid is kept, and the forecast begins at its first point that none of them falls on.
    turns = np.exp(2j * np.pi * (times_s[-24:] % step_s) / step_s).sum()
    phase_s = round(np.angle(turns) / (2 * np.pi) * step_s)
    places = np.floor((times_s[usable] - phase_s) / step_s + 0.5).astype(np.int64)
    end = max(int((wanted_s[0] - phase_s) // step_s), int(places[-1]) + 1)
    first = min(max(int(places[0]), end - _MOST_STEPS), int(places[-1]))
    kept = places >= first
    sums, counts = (np.bincount(places[kept] - first, w, end - first) for w in (values[usable][kept], None))
    history = History(datetime.fromtimestamp(first * step_s + phase_s, UTC), step_s, ratio(sums, counts))
    steps = max(int(np.ceil((wanted_s[-1] - phase_s) / step_s)) - end + 1, 1)
    ahead = forecast_series(history, calendar, steps).values
    line = np.concatenate([history.values[-1:], ahead])
    grid_s = (end - 1 + np.arange(len(line))) * step_s + phase_s
    return np.asarray(np.interp(wanted_s, grid_s[np.isfinite(line)], line[np.isfinite(line)]))
