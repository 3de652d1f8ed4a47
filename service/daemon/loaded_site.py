"""One version of the site and its model, with all that is built on them. A reload makes another."""

import asyncio
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from importlib.metadata import version
from typing import ParamSpec, TypeVar

from ...adapters.audit.log import AuditLog, state_name
from ...adapters.audit.plans import PlanRecord
from ...adapters.config.site_file import SiteFile
from ...adapters.epanet.model_file import ModelFile
from ...models.errors import InputError
from ...models.estimation.assessment import Assessment
from ...models.planning.methods import choose_method
from ...models.records.plan import Plan
from ...models.records.reading import Reading
from ...models.records.state import Override, PlanRequest, PricePoint
from ..cycle.cycle import Cycle
from ..cycle.planner import SitePlanner
from .worker import Worker

VERSION = version("pumphouse")
# The share of the interval that planning may take, whatever the site's budget.
_PLANNING_SHARE = 0.5
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class LoadedSite:
    """The cycle's steps block, and are not for two threads at once: call them through `off_loop`."""

    def __init__(self, site_file: SiteFile, model: ModelFile, worker: Worker, speed: float) -> None:
        self.planner = SitePlanner(site_file, model)
        self.site, self.worker = self.planner.site, worker
        try:
            with site_file.locating_faults():
                # A method that does not suit the site is refused now, rather than in every cycle.
                planning = self.site.planning
                choose_method(self.planner.site_model, planning.method, planning.objective, fronts=False)
                self.cycle = Cycle(self.planner.site_model)
                self._listed_prices = self.planner.listed_prices()
        except BaseException:
            self.planner.close()
            raise
        # Both in real seconds.
        self.interval_s = self.site.service.interval_s / speed
        self.budget_s = min(self.site.planning.budget_s, _PLANNING_SHARE * self.interval_s)
        self.price_fault: str | None = None
        self._names = {kind: state_name(kind, self.site.name) for kind in ("memory", "history", "learning")}
        self._saved_revisions: dict[str, int] = {}
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="cycle")
        self._is_open = True

    async def off_loop(
        self, step: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        return await asyncio.wrap_future(self._thread.submit(step, *args, **kwargs))

    async def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self.worker.stop()
            await self.off_loop(self.planner.close)
            self._thread.shutdown()

    def restore(self, audit: AuditLog) -> None:
        self._restore(audit, *(audit.saved(name) for name in self._names.values()))

    def continue_from(self, old: "LoadedSite", audit: AuditLog) -> None:
        """Takes over all that a restart would keep. Call it on the old site's thread."""
        cycle, learning = old.cycle, None
        if self.cycle.learning:
            learning = cycle.learning.saved() if cycle.learning else audit.saved(self._names["learning"])
        self._restore(audit, cycle.memory(), cycle.history(), learning)

    def _restore(self, audit: AuditLog, *texts: str | None) -> None:
        try:
            self.cycle.restore(*texts)
        except InputError as error:
            raise InputError(error.message, audit.path) from None

    def unsaved(self) -> dict[str, str]:
        cycle, texts = self.cycle, {"memory": self.cycle.memory()}
        if cycle.history_revision != self._saved_revisions.get("history"):
            texts["history"] = cycle.history()
        if cycle.learning and cycle.learning.learner.revision != self._saved_revisions.get("learning"):
            texts["learning"] = cycle.learning.saved()
        return {self._names[kind]: text for kind, text in texts.items()}

    def mark_saved(self) -> None:
        self._saved_revisions["history"] = self.cycle.history_revision
        if self.cycle.learning:
            self._saved_revisions["learning"] = self.cycle.learning.learner.revision

    def assess(self, now: datetime, overrides: Sequence[Override], live: Sequence[PricePoint]) -> Assessment:
        try:
            self._listed_prices, self.price_fault = self.planner.listed_prices(), None
        except InputError as error:
            series = "prices and carbon intensities" if self.site.carbon.file else "prices"
            self.price_fault = f"the {series} last read stay in force, since {error}"
        return self.cycle.prepare(now, overrides, [*self._listed_prices, *live])

    def record_of(self, plan: Plan, assessment: Assessment, cause: str) -> PlanRecord:
        request = assessment.request
        if request is None or plan.status == "fallback":
            request = PlanRequest(state=assessment.state, previous=self.cycle.verified)
        flags = {tag: sensor.flag for tag, sensor in assessment.sensors.items() if sensor.flag != "good"}
        readings = [
            Reading(
                seen.time,
                tag,
                math.nan if seen.value is None else seen.value,
                "bad" if tag in flags else "good",
            )
            for tag, seen in assessment.sensors.items()
            if seen.time
        ]
        texts = self.planner.site_file.text, self.planner.model.text
        return PlanRecord(plan, request, readings, *texts, VERSION, cause, flags)
