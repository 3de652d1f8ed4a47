"""The one rule by which a live breach is borne: it is no worse than existing operation from the same state.

For each element of a limit, with s its slack (negative in breach) and ε what a gauge could not tell apart,

    s(step) ≥ min(0, least s under existing operation) - ε

A tank that is empty, or a junction that is cut off, shows no depth. That is borne only for as long, in all,
as existing operation has it so.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Bools, Floats
from .limit import Limit, Run
from .pressure import BALANCE
from .switching import START_COUNT

# In metres, or in whatever weighs the same for a limit. More hands the plant over less often, and bears more.
PRESSURE_TOLERANCE_M, LEVEL_TOLERANCE_M = 0.2, 0.02


def gauge_tolerance(limit: Limit) -> float:
    """Starts, run times and outages are counted, not gauged."""
    return {"instant": PRESSURE_TOLERANCE_M, "schedule": 0.0}.get(limit.scope, LEVEL_TOLERANCE_M)


@dataclass(frozen=True, eq=False)
class Shortfall:
    """How existing operation fares on one limit, for each element."""

    # Its least slack, or 0 where it keeps the limit.
    slack: Floats
    extreme_s: Floats

    @staticmethod
    def of(limit: Limit, existing: Run | None) -> "Shortfall":
        """`limit` has that run's steps. With no run to go by, the limit itself stands. So it does for
        outages, spells and settings, which any schedule can keep, and for a network that will not balance."""
        is_our_own = limit.scope == "schedule" and limit.name != START_COUNT
        if existing is None or is_our_own or limit.name == BALANCE:
            return Shortfall(np.zeros(len(limit.elements)), np.zeros(len(limit.elements)))
        slack = np.nan_to_num(limit.slack(existing, with_margin=False)).min(axis=0)
        return Shortfall(np.minimum(slack, 0), _extreme_s(limit, existing))


def no_worse(limit: Limit, run: Run, existing: Shortfall) -> Bools:
    """For each step and element: whether the run keeps the limit, or misses it by no more than is borne."""
    deep_enough = limit.slack(run, with_margin=False) >= existing.slack - gauge_tolerance(limit)
    too_long = limit.is_extreme(run) & (_extreme_s(limit, run) > existing.extreme_s)
    return np.asarray((deep_enough & ~too_long) | (limit.slack(run, with_margin=False) >= 0))


def _extreme_s(limit: Limit, run: Run) -> Floats:
    durations_s = np.add.reduceat(run.trace.duration_s, run.trace.first_rows)
    return np.asarray(durations_s @ limit.is_extreme(run), dtype=np.float64)
