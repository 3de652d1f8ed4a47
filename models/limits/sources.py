"""Limits on the volume taken from each source."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Bools, Floats
from ..units import DAY_S
from .limit import Context, Limit, Run

SOURCE_VOLUME = "max_m3_per_day"


@dataclass(frozen=True, eq=False)
class Quota:
    source: str
    steps: Bools
    most_m3: float
    # What weighs the same as a metre.
    scale_m3: float


def quotas(context: Context) -> list[Quota]:
    """A live plan keeps to what is left of each local day's volume. Every plan keeps to the daily volume
    over the horizon too, so that it does not lean on a tomorrow that it only half sees."""
    horizon, found = context.horizon, []
    local_day = horizon.wall_s[horizon.edges_s[:-1]] // DAY_S
    days = horizon.edges_s[:-1] // DAY_S if horizon.repeats else local_day - local_day[0]
    for name, source in context.site.sources.items():
        if (daily_m3 := source.max_m3_per_day) is not None:
            drawn_m3 = context.state.drawn_today_m3.get(name, 0.0) if context.state else 0.0
            windows = [
                (days == day, max(daily_m3 - drawn_m3 * (day == 0), 0.0)) for day in range(days[-1] + 1)
            ]
            if len(windows) > 1:
                windows.append((days >= 0, daily_m3 * max(horizon.length_s / DAY_S, 1)))
            found += [Quota(name, steps, most_m3, max(daily_m3 / 20, 1.0)) for steps, most_m3 in windows]
    return found


def source_limits(context: Context) -> Iterator[Limit]:
    limited = quotas(context)
    names = tuple(quota.source for quota in limited)
    bound_m3 = np.full((context.horizon.step_count, len(limited)), np.inf)
    for n, quota in enumerate(limited):
        bound_m3[np.flatnonzero(quota.steps)[-1], n] = quota.most_m3

    def drawn_m3(run: Run) -> Floats:
        counted = np.array([quota.steps for quota in limited]).T[run.trace.case]
        total_m3 = run.trace.duration_s @ (context.network.drawn_m3s(names, run.trace.flow_m3s) * counted)
        return np.broadcast_to(total_m3, bound_m3.shape)

    wording = "source {element} gives {value:.0f} m³, against at most {bound:.0f} m³, in the day ending"
    scale_m3 = np.array([quota.scale_m3 for quota in limited])
    yield Limit(SOURCE_VOLUME, names, drawn_m3, bound_m3, wording, -1, "day", scale_m3, noise=1e-4)
