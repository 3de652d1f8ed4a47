"""The limits that "no worse" has set below what the site asks for, so that a plan can say so."""

from dataclasses import dataclass, replace

import numpy as np

from ..limits.limit import Limit, Run
from ..limits.pressure import MIN_PRESSURE, pressure_limits
from ..limits.storage import RESERVE, storage_limits
from ..network.horizon import Horizon
from ..records.plan import LimitNote
from .problem import Problem

_NOTES_PER_LIMIT = 5
_LEAST_EASING_M = 0.005


@dataclass(frozen=True, eq=False)
class EasedLimits:
    horizon: Horizon
    # As the site states them, and with no bound where they were not eased.
    asked: tuple[Limit, ...]

    def asked_m(self, note: LimitNote) -> float | None:
        """What the site asks for, if this note's limit has been eased."""
        for limit in self.asked:
            if limit.name == note.limit and note.element in limit.elements:
                bound_m = float(limit.bound[limit.elements.index(note.element)])
                return bound_m if np.isfinite(bound_m) else None
        return None

    def marked(self, note: LimitNote) -> LimitNote:
        if (asked_m := self.asked_m(note)) is None:
            return note
        easing = f" (eased from {asked_m:.2f} m, which existing operation does not keep)"
        return note.model_copy(update={"text": note.text + easing})

    def notes(self, run: Run) -> tuple[LimitNote, ...]:
        """Where a run is below what the site asks for, the worst first."""
        ending = ", but need only be no worse than under existing operation"
        return tuple(
            note.model_copy(update={"text": note.text + ending})
            for limit in self.asked
            for note in list(limit.notes(run, self.horizon))[:_NOTES_PER_LIMIT]
        )


def eased_limits(problem: Problem) -> EasedLimits:
    context = problem.context
    if not context.no_worse:
        return EasedLimits(problem.horizon, ())
    strict = context.site.limits.model_copy(update={"existing_shortfalls": "fail"})
    context = replace(context, site=context.site.model_copy(update={"limits": strict}))
    in_force = {limit.name: limit for limit in problem.limits if limit.name in (MIN_PRESSURE, RESERVE)}
    asked = (
        replace(limit, bound=np.where(limit.bound > own.bound + _LEAST_EASING_M, limit.bound, -np.inf))
        for limit in (*pressure_limits(context), *storage_limits(context))
        if (own := in_force.get(limit.name)) and own.elements == limit.elements
    )
    return EasedLimits(problem.horizon, tuple(asked))
