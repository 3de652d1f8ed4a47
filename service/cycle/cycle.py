"""The one cycle that the daemon, `step`, `plan --telemetry` and `replay` run. It has no clock of its own.

observe → prepare → (the caller plans) → conclude → (the caller audits) → adopt
"""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from ...adapters.config.calendars import site_calendar
from ...models.economics.price_window import prices_around
from ...models.estimation.assessment import Assessment
from ...models.estimation.calibration.learner import Adoption
from ...models.estimation.demand import Series
from ...models.estimation.estimator import Estimate, Estimator
from ...models.estimation.memory import Memory
from ...models.estimation.metered_peak import MeteredPeak
from ...models.network.site_model import SiteModel
from ...models.planning.fallback import fall_back
from ...models.records.findings import Findings
from ...models.records.plan import Plan
from ...models.records.reading import Reading
from ...models.records.recommendation import Recommendation
from ...models.records.state import Override, PlanRequest, PricePoint
from .learning import Learning
from .outcome import Outcome, Planned, PlannerFailed
from .saved_state import SavedDocument

# Setpoints stand for two intervals and a plan's budget, and for at least this long.
_SHORTEST_LIFETIME_S = 60.0


@dataclass
class _SavedMemory:
    estimator: Memory
    recommendation: Recommendation | None = None
    verified: Plan | None = None
    unfinished: Plan | None = None


@dataclass
class _SavedHistory:
    areas: dict[str, Series] = field(default_factory=dict)


_MEMORY, _HISTORY = SavedDocument("memory", _SavedMemory), SavedDocument("history", _SavedHistory)


class Cycle:
    """`observe` may be called from any thread; the rest from one at a time."""

    def __init__(self, site_model: SiteModel, *, followed: bool = True, learns: bool = True) -> None:
        """Unless recommendations are `followed`, a pump without tags is not taken to obey them."""
        site = site_model.site
        # The model as it is now believed, with whatever corrections have been learnt.
        self.site_model, self._followed = site_model, followed
        learns = learns and site.learning.enabled and bool(site.telemetry.tags)
        self.learning = Learning(site_model) if learns else None
        metered = any(tag.power for tag in site.telemetry.tags.values())
        self._metered_peak = MeteredPeak(site_model) if metered else None
        self.estimator = Estimator(site_model, site_calendar(site))
        self.recommendation: Recommendation | None = None
        self.estimate: Estimate | None = None
        self.verified: Plan | None = None
        # The best schedule of a search that found no sound one. The next search goes on from it.
        self.unfinished: Plan | None = None

    def observe(self, readings: Iterable[Reading], now: datetime) -> None:
        readings = list(readings)
        for listener in (self.learning, self._metered_peak):
            if listener:
                listener.observe(readings, now.timestamp())
        self.estimator.observe(readings, now)

    def learn(self, now: datetime) -> Estimate:
        """Take in the readings so far, with no plan to come of it."""
        self._follow_learning()
        self.estimate = self.estimator.update(now, self.recommendation if self._followed else None)
        if self.learning:
            self.learning.advance(self.estimate)
            self._follow_learning()
        if self._metered_peak:
            doubted = {tag for tag, track in self.estimate.view.items() if track.flag == "frozen"}
            doubted |= self.findings.suspect_tags.keys() if self.findings else set()
            self._metered_peak.update(self.estimator.memory.accounts, self.estimate.passage, doubted)
        return self.estimate

    @property
    def findings(self) -> Findings | None:
        return self.learning.learner.learnt.findings if self.learning else None

    def _follow_learning(self) -> None:
        if self.learning and self.learning.site_model is not self.site_model:
            self.site_model = self.learning.site_model
            self.estimator.follow(self.site_model)

    def take_adoptions(self) -> list[Adoption]:
        """The changes of corrections since the last call, for the audit log."""
        return self.learning.take_adoptions() if self.learning else []

    def listen(self, now: datetime) -> None:
        """A cycle that gives no advice, and withdraws any that stands."""
        self.estimator.renew_forecast(self.learn(now).time_s)
        self.recommendation = self.verified = self.unfinished = None

    def prepare(
        self, now: datetime, overrides: Sequence[Override] = (), prices: Sequence[PricePoint] = ()
    ) -> Assessment:
        if self.learning:
            self.learning.prices = prices
        found = self.estimator.assess(self.learn(now))
        prices = prices_around(prices, now, self.site_model.site.planning.horizon_s)
        corrections = None if self.site_model is self.site_model.uncorrected else self.site_model.corrections
        state = found.state.model_copy(
            update={
                "overrides": (*overrides, *found.state.overrides),
                "prices": prices,
                "corrections": corrections,
            }
        )
        previous, unfinished = (
            plan if plan and plan.start <= now < plan.end else None
            for plan in (self.verified, self.unfinished)
        )
        if self.learning:
            state = self.learning.added_to(state, previous)
        request = PlanRequest(state=state, day=state.time, previous=previous, unfinished=unfinished)
        return found.model_copy(
            update={"state": state, "request": None if found.reasons else request, "findings": self.findings}
        )

    def conclude(self, now: datetime, assessment: Assessment, outcome: Outcome) -> Recommendation:
        site, last = self.site_model.site, self.recommendation
        lifetime_s = max(2 * site.service.interval_s + site.planning.budget_s, _SHORTEST_LIFETIME_S)

        def rest_of_last_plan(why: tuple[str, ...], plan_id: str) -> Plan:
            # Once local control has taken over, only a fresh plan takes the plant back.
            verified = self.verified if last and last.followed else None
            return fall_back(self.site_model, assessment.state, verified, why, plan_id)

        match outcome:
            case Planned(plan) if plan.status != "infeasible":
                followed = plan
            case Planned(plan):
                why = ("no fresh plan keeps the limits", *plan.reasons)
                followed = rest_of_last_plan(why, _id_in_force(last))
            case PlannerFailed(failure):
                plan = followed = rest_of_last_plan((*assessment.reasons, failure), uuid.uuid4().hex)
            case _:
                plan = followed = rest_of_last_plan(assessment.reasons, uuid.uuid4().hex)
        return Recommendation(
            time=now, plan=plan, followed=followed if followed.steps else None, lifetime_s=lifetime_s
        )

    def adopt(self, recommendation: Recommendation) -> None:
        """From now on the plant is taken to be following this."""
        self.recommendation = recommendation
        if recommendation.plan.status in ("ok", "degraded"):
            self.verified, self.unfinished = _bare(recommendation.plan), None
        elif recommendation.plan.status == "infeasible":
            self.unfinished = _bare(recommendation.plan)

    def memory(self) -> str:
        saved = _SavedMemory(self.estimator.memory, verified=self.verified, unfinished=self.unfinished)
        if last := self.recommendation:
            followed = last.followed and _bare(last.followed)
            stepless = _bare(last.plan).model_copy(update={"steps": ()})
            saved.recommendation = last.model_copy(update={"plan": stepless, "followed": followed})
        return _MEMORY.write(saved)

    def history(self) -> str:
        return _HISTORY.write(_SavedHistory(self.estimator.demand.series))

    @property
    def history_revision(self) -> int:
        return self.estimator.demand.revision

    def restore(self, memory: str | None, history: str | None, learning: str | None = None) -> None:
        # The estimator's memory is relative to the corrected model, so that comes first.
        if learning and self.learning:
            self.learning.restore(learning)
            self._follow_learning()
        saved = _MEMORY.read(memory) if memory else None
        if history:
            self.estimator.demand.restore(_HISTORY.read(history).areas)
        if saved:
            self.estimator.restore(saved.estimator)
            self.recommendation, self.verified = saved.recommendation, saved.verified
            self.unfinished = saved.unfinished


def _id_in_force(last: Recommendation | None) -> str:
    """An infeasible plan goes on record alone, so setpoints keep the id of a plan already there."""
    return last.followed.id if last and last.followed else ""


def _bare(plan: Plan) -> Plan:
    return plan.model_copy(update={"outlook": None, "binding": (), "breaches": ()})
