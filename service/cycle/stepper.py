"""Runs the daemon's cycle on a clock that the caller sets, with no broker and no data directory."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from ...adapters.connections.live_values import brief, number_of
from ...adapters.exports.state_words import StateWords, state_words
from ...models.errors import InputError, suggestion
from ...models.records.plan import Plan
from ...models.records.reading import Reading
from ...models.records.setpoints import Setpoints
from ...models.records.state import PlanRequest
from .cycle import Cycle
from .outcome import outcome_of
from .planner import SitePlanner


class StepResult(NamedTuple):
    # The message in force, and the plan that this step caused.
    setpoints: Setpoints | None
    plan: Plan | None


def step_value(tag: str, raw: object, words: StateWords) -> float:
    """None and NaN are readings of bad quality. A state may be a word, as from any live source."""
    if math.isnan(value := number_of(raw, words)) and raw is not None and not isinstance(raw, float):
        raise InputError(f"readings: {tag} is {brief(raw)}. Give a number, or null for a bad reading.")
    return value


class SteppedCycle:
    def __init__(self, planner: SitePlanner, options: PlanRequest) -> None:
        """`options` gives the budget, work and seed of every plan."""
        self._planner, self._options = planner, options
        self.cycle = Cycle(planner.site_model)
        self._si_factors = {name: tag.si_factor for name, tag in planner.site.telemetry.tags.items()}
        self._words = state_words(planner.site.telemetry.tags, planner.site.exports.states)
        self._time: datetime | None = None
        self._interval: int | None = None
        self._setpoints: Setpoints | None = None
        self._sequence = 0
        # Those that the last plan was made without.
        self._lost_pumps: set[str] = set()

    def step(self, time: datetime, values: Mapping[str, object], *, advise: bool) -> StepResult:
        """Values are in each tag's unit. A step that is refused changes nothing."""
        now = time.astimezone(UTC)
        if self._time and now <= self._time:
            raise InputError(
                f"time: {now.isoformat()} is not after {self._time.isoformat()}. Times must rise."
            )
        readings = [self._reading(now, tag, value) for tag, value in values.items()]
        self._time = now
        self.cycle.observe(readings, now)
        self.cycle.estimator.confirm(None, now)
        interval = math.floor(now.timestamp() / self._planner.site.service.interval_s)
        due, self._interval = interval != self._interval, interval
        if not advise:
            if due or self.cycle.recommendation:
                self.cycle.listen(now)
            self._setpoints = None
            return StepResult(None, None)
        if not due and self.cycle.recommendation:
            due = self.cycle.estimator.watch_pumps(now, self.cycle.recommendation) != self._lost_pumps
        plan = self._run_cycle(now) if due else None
        advice = self.cycle.recommendation
        if advice and (plan or self._setpoints is None or now >= self._setpoints.valid_until):
            self._sequence += 1
            self._setpoints = advice.setpoints(now, self._sequence)
        return StepResult(self._setpoints, plan)

    def _reading(self, now: datetime, name: str, raw: object) -> Reading:
        if name not in self._si_factors:
            raise InputError(f'readings: the site has no tag "{name}". {suggestion(name, self._si_factors)}')
        if math.isnan(value := step_value(name, raw, self._words[name])):
            return Reading(now, name, math.nan, "bad")
        return Reading(now, name, value * self._si_factors[name])

    def _run_cycle(self, now: datetime) -> Plan:
        assessment = self.cycle.prepare(now, prices=self._planner.listed_prices())
        self._lost_pumps = set(assessment.lost_pumps)
        plan = self._planner.plan(assessment.request.under(self._options)) if assessment.request else None
        advice = self.cycle.conclude(now, assessment, outcome_of(plan))
        self.cycle.adopt(advice)
        return advice.plan
