"""The demo's town on a virtual clock: its plant, the real cycle and planner, and the alarms over them."""

from datetime import UTC, datetime, timedelta

from pumphouse.models.alarms.alarm import ANNUNCIATED
from pumphouse.models.alarms.plant import still_recent
from pumphouse.models.alarms.supply import SupplyLimits
from pumphouse.models.alarms.watch import Watch
from pumphouse.models.simulation.plant import Plant
from pumphouse.service.cycle.cycle import Cycle
from tests.support.loop import as_outcome

MONDAY = datetime(2026, 1, 5, tzinfo=UTC)
_READINGS_A_CYCLE = 3


class WatchedTown:
    def __init__(self, planner, start=MONDAY, work=8, **plant):
        self.planner, self.work = planner, work
        self.plant, self.cycle = Plant(planner.site_model, start, **plant), Cycle(planner.site_model)
        self.faults, self.limits, self.watch = self.plant.faults, SupplyLimits(planner.site_model), Watch()
        self.overrides, self.planner_failure = (), None
        # Every change of every alarm.
        self.events = []
        self._recent = []
        self.cycle.observe(self.plant.readings(), start)

    @property
    def raised(self):
        """The id of each alarm that called the operator, once for each time that it did."""
        return [alarm.id for alarm in self.events if alarm.state == "unacknowledged"]

    @property
    def shown(self):
        return {alarm.id: alarm for alarm in self.watch.annunciator.standing() if alarm.state in ANNUNCIATED}

    def run(self, hours):
        interval = timedelta(seconds=self.planner.site.service.interval_s)
        for _ in range(round(timedelta(hours=hours) / interval)):
            self._cycle(self.plant.time)
            for _ in range(_READINGS_A_CYCLE):
                self._recent.append(self.cycle.recommendation.setpoints(self.plant.time, 0))
                self.plant.follow(self.plant.time + interval / _READINGS_A_CYCLE, self.cycle.recommendation)
                self.cycle.observe(self.plant.readings(), self.plant.time)
        return self

    def _cycle(self, now):
        self.assessment = self.cycle.prepare(now, self.overrides)
        outcome = self.planner_failure
        if self.assessment.request and not outcome:
            outcome = self.planner.plan(self.assessment.request.model_copy(update={"work": self.work}))
        advice = self.cycle.conclude(now, self.assessment, as_outcome(outcome))
        self.cycle.adopt(advice)
        before = self.watch.annunciator
        self._recent = still_recent(self.planner.site, [*self._recent, advice.setpoints(now, 0)], now)
        self.watch = self.watch.after_cycle(self.limits, self.assessment, advice.plan, self._recent, {})
        self.events += self.watch.annunciator.events_since(before)
