"""Runs the cycle on live inputs: assess, plan in the worker, audit, publish."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from datetime import datetime

import structlog

from ...adapters.audit.chain import stamp
from ...adapters.audit.database import AuditError
from ...adapters.monitoring.metrics import Metrics
from ...models.errors import InputError
from ...models.estimation.assessment import Assessment
from ...models.records.state import Override, PlanRequest
from ..cycle.outcome import NotAsked, Outcome, Planned, PlannerFailed
from .clock import Clock
from .feed import Feed
from .inputs import Inputs
from .loaded_site import LoadedSite
from .tasks import to_the_end
from .timer import CycleTimer
from .worker import WorkerError, hang_limit_s

# How long a cycle waits for a worker that is starting, before it goes on without.
START_WAIT_S = 30.0
# A timer may fire early by this share of the interval.
_EARLY_SHARE = 0.05
PUMPS_CHANGED = "a pump was lost or is back"
log = structlog.get_logger()


class Cycles:
    """Hold `lock` to call any of its methods, or to replace `loaded`."""

    def __init__(
        self,
        loaded: LoadedSite,
        inputs: Inputs,
        feed: Feed,
        timer: CycleTimer,
        metrics: Metrics,
        clock: Clock,
    ) -> None:
        self.loaded, self._inputs, self._feed, self._timer = loaded, inputs, feed, timer
        self._metrics, self._clock = metrics, clock
        self.lock = asyncio.Lock()
        self.assessment: Assessment | None = None
        self.faults: dict[str, str] = {}
        self.count = 0
        # On the monotonic clock: when a cycle last ended in any way, and when one last reached the feed.
        self.ended_s = self.completed_s = time.monotonic()
        own_plans = feed.audit.entries(["plan"], last=1, without=feed.foreign_records)
        self._last_began = next((entry.time for entry in own_plans), None)

    async def run(self, cause: str, overrides: Callable[[datetime], Sequence[Override]]) -> None:
        try:
            await self._run(cause, overrides)
        except AuditError:
            log.error("cycle not published, since it could not be audited", cause=cause)
        # A bug must not end the service. The setpoints then lapse into local control by themselves.
        except Exception as error:
            log.exception("cycle failed", cause=cause)
            self.faults["planner"] = f"the cycle failed ({type(error).__name__}); the service's log has more"
            await self._feed.note("cycle failed", error=repr(error))
        self.count, self.ended_s = self.count + 1, time.monotonic()

    async def save_memory(self) -> None:
        """Saves what the plant has done since the last cycle."""
        self._pass_on_signs_of_life()
        await self.loaded.off_loop(self.loaded.cycle.learn, self._clock.now())
        await self._feed.save(await self.loaded.off_loop(self.loaded.unsaved))
        self.loaded.mark_saved()

    async def lost_pumps(self) -> set[str]:
        """As the readings stand now."""
        self._pass_on_signs_of_life()
        cycle = self.loaded.cycle
        return await self.loaded.off_loop(
            cycle.estimator.watch_pumps, self._clock.now(), cycle.recommendation
        )

    def _pass_on_signs_of_life(self) -> None:
        for source, confirmed in self._inputs.confirmed.items():
            self.loaded.cycle.estimator.confirm(source, confirmed)

    async def _run(self, cause: str, overrides: Callable[[datetime], Sequence[Override]]) -> None:
        loaded, began_s = self.loaded, time.monotonic()
        failure = await self._wait_for_worker()
        now = self._clock.now()
        await self._account_for_gap(now)
        self._pass_on_signs_of_life()
        assessment = await loaded.off_loop(loaded.assess, now, overrides(now), self._inputs.prices)
        self.assessment = assessment
        for adoption in loaded.cycle.take_adoptions():
            await self._feed.note("corrections", **adoption.model_dump(mode="json"))
        self._metrics.show_levels(assessment.state.levels_m)
        outcome = failure or await self._plan(assessment.request)
        self._set_fault("planner", outcome.why if isinstance(outcome, PlannerFailed) else None)
        elapsed_s = -self._feed.real_seconds_until(now)
        if not 0 <= elapsed_s <= hang_limit_s(loaded.budget_s) + START_WAIT_S:
            log.warning("plan dropped, since the clock leapt or the machine slept while it was made")
            self._timer.ask("clock jump")
            return
        if overtaken := await self._overtaken_by(assessment, overrides):
            log.info(
                "plan dropped, since it was made without the latest override or pump failure", cause=overtaken
            )
            self._timer.ask(overtaken)
            return
        await to_the_end(self._conclude(assessment, outcome, cause, began_s))
        self.completed_s = time.monotonic()
        if retention_s := loaded.site.service.retention_s:
            try:
                await self._feed.apply_retention(retention_s)
            except AuditError as error:
                log.error("old audit records were not removed", problem=str(error))

    async def _overtaken_by(
        self, assessment: Assessment, overrides: Callable[[datetime], Sequence[Override]]
    ) -> str | None:
        """What has come since the assessment that its plan would go against."""
        if await self.lost_pumps() - assessment.lost_pumps.keys():
            return PUMPS_CHANGED
        known = assessment.state.overrides
        return "override" if any(each not in known for each in overrides(self._clock.now())) else None

    async def _wait_for_worker(self) -> PlannerFailed | None:
        """Why there is no worker. It comes before the readings are taken, so that they do not age."""
        starting = self.loaded.worker.start()
        try:
            # Not `wait_for`, which on Python 3.11 can swallow a cancellation, and so a SIGTERM.
            async with asyncio.timeout(START_WAIT_S):
                await asyncio.shield(starting)
        except TimeoutError:
            starting.add_done_callback(lambda _: self._timer.ask("planner ready"))
            return PlannerFailed("the planner is still starting")
        except (WorkerError, InputError) as error:
            return PlannerFailed(str(error))
        return None

    async def _plan(self, request: PlanRequest | None) -> Outcome:
        if request is None:
            return NotAsked()
        try:
            return Planned(await self.loaded.worker.plan(request, self.loaded.budget_s))
        except (WorkerError, InputError) as error:
            return PlannerFailed(str(error))

    async def _conclude(self, assessment: Assessment, outcome: Outcome, cause: str, began_s: float) -> None:
        loaded = self.loaded
        advice = await loaded.off_loop(loaded.cycle.conclude, self._clock.now(), assessment, outcome)
        plan = advice.plan
        await self._feed.record_plan(await loaded.off_loop(loaded.record_of, plan, assessment, cause))
        loaded.cycle.adopt(advice)
        await self._feed.announce(advice, await loaded.off_loop(loaded.unsaved))
        loaded.mark_saved()
        seconds = time.monotonic() - began_s
        self._metrics.show_cycle(plan, advice.followed, seconds)
        (log.info if plan.status == "ok" else log.warning)(
            "cycle",
            id=plan.id,
            status=plan.status,
            reasons=list(plan.reasons),
            cost=plan.predicted and round(plan.predicted.cost, 2),
            cause=cause,
            seconds=round(seconds, 3),
        )

    async def _account_for_gap(self, now: datetime) -> None:
        last, self._last_began = self._last_began, now
        missed = missed_between(last, now, self.loaded.site.service.interval_s) if last else 0
        why = (
            "a cycle overran, the machine slept or the clock leapt"
            if self.count
            else "the service was stopped"
        )
        self._set_fault(
            "schedule", f"{missed} cycle(s) were missed: {why}" if missed and self.count else None
        )
        if missed and last:
            log.warning("cycles missed", missed=missed, why=why)
            self._metrics.skipped.inc(missed if self.count else 0)
            await self._feed.note("gap", since=stamp(last), missed=missed, why=why)

    def _set_fault(self, part: str, sentence: str | None) -> None:
        self.faults.pop(part, None)
        if sentence:
            self.faults[part] = sentence


def missed_between(last: datetime, now: datetime, interval_s: float) -> int:
    """How many whole intervals saw no cycle begin."""
    first, second = (math.floor(time.timestamp() / interval_s + _EARLY_SHARE) for time in (last, now))
    return max(second - first - 1, 0)
