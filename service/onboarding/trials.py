"""Tries a first site's limits by planning, and eases them until it has seen them kept."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

from ...adapters.config.site_file import SiteFile
from ...adapters.epanet.model_file import ModelFile
from ...models.planning.problem import Evaluation, Problem
from ...models.planning.verdict import verdict
from ...models.records.plan import LimitNote
from ...models.records.state import PlanRequest
from ...models.simulation.survey import Survey
from ..cycle.planner import SitePlanner
from .draft_limits import EASABLE, DraftLimits, eased, lowered_to, with_more_freedom

_MOST_TRIALS = 4


@dataclass(frozen=True)
class Trial:
    limits: DraftLimits
    # Where no plan kept the limits: the nearest, and what it broke.
    nearest: Evaluation | None = None
    breaches: tuple[LimitNote, ...] = ()
    reasons: tuple[str, ...] = ()
    causes: tuple[str, ...] = ()

    @property
    def broken(self) -> set[str]:
        return {note.limit for note in self.breaches}


class _FoundError(Exception):
    """Ends a trial at its first plan that keeps the limits."""


@dataclass(frozen=True)
class LimitTrials:
    model: ModelFile
    survey: Survey
    written: Callable[[DraftLimits], SiteFile]
    request: PlanRequest
    progress: Callable[[str], None]

    def settle(self, limits: DraftLimits, finer_step_s: int) -> Trial:
        """The planner gets more freedom first. If no plan is found even so, the limits are those that the
        nearest one kept, and it is left breaking only what no site key can ease."""
        failed: list[Trial] = []
        while len(failed) < _MOST_TRIALS:
            self.progress(f"Trying the limits with a plan ({len(failed) + 1} of at most {_MOST_TRIALS})")
            if (trial := self._plan(limits)).nearest is None:
                return trial
            failed.append(trial)
            limits = with_more_freedom(trial.limits, self.survey, trial.broken, finer_step_s)
            if limits == trial.limits:
                limits = eased(trial.limits, self.survey, trial.broken, trial.nearest)
            if limits == trial.limits:
                break
        # Easing that did not help is taken back.
        trial = next((each for each in failed if not each.broken & EASABLE), failed[-1])
        return self._fitted(trial) if trial.broken & EASABLE else trial

    def _plan(self, limits: DraftLimits) -> Trial:
        nearest: list[Evaluation] = []

        def watch(best: Evaluation) -> None:
            if best.violation == 0:
                raise _FoundError
            nearest[:] = [best]

        with SitePlanner(self.written(limits), self.model) as planner:
            try:
                plan = planner.plan(self.request, watch)
            except _FoundError:
                return Trial(limits)
        if plan.status != "infeasible":
            return Trial(limits)
        return Trial(limits, nearest[0], plan.breaches, plan.reasons, plan.causes)

    def _fitted(self, trial: Trial) -> Trial:
        assert trial.nearest is not None
        limits = lowered_to(trial.nearest, trial.limits, self.survey, trial.broken)
        with SitePlanner(self.written(limits), self.model) as planner:
            problem = Problem.pose(planner.site_model, None, datetime.now(UTC), None, ())
            found = verdict(problem, problem.evaluate(trial.nearest.values))
        reasons = found.reasons if found.status == "infeasible" else ()
        return Trial(limits, trial.nearest, found.breaches, reasons, trial.causes)
