"""A cycle and a simulated plant on a virtual clock."""

from datetime import UTC, datetime, timedelta

from pumphouse.models.records.plan import Plan, Step
from pumphouse.models.records.reading import Reading
from pumphouse.models.simulation.plant import Plant
from pumphouse.service.cycle.cycle import Cycle
from pumphouse.service.cycle.outcome import NotAsked, Planned, PlannerFailed

MONDAY = datetime(2026, 1, 5, tzinfo=UTC)


def at(hours=0.0, **more):
    return MONDAY + timedelta(hours=hours, **more)


def by_hand(start, a, b="", status="ok", valves=None):
    """A day's plan for the village. Each character is an hour of a pump; then it is off."""
    steps = [
        Step(offset_s=3600 * n, duration_s=3600, pumps={"A": int(on_a), "B": int(on_b)}, valves=valves or {})
        for n, (on_a, on_b) in enumerate(zip(a.ljust(24, "0"), b.ljust(24, "0"), strict=True))
    ]
    return Plan(id="by hand", site="village", start=start, status=status, steps=steps)


def tell(cycle, time, **values):
    """Hands over these readings, and prepares a cycle at their time."""
    cycle.observe([Reading(time, tag, value) for tag, value in values.items()], time)
    return cycle.prepare(time)


def as_outcome(answer):
    """From a plan, the words of a failure, or None."""
    if answer is None:
        return NotAsked()
    return PlannerFailed(answer) if isinstance(answer, str) else Planned(answer)


class Loop:
    """The plant runs under its own controls until a plan is adopted."""

    def __init__(self, site_model, start=MONDAY, **plant):
        self.plant, self.cycle = Plant(site_model, start, **plant), Cycle(site_model)
        self.step = timedelta(seconds=site_model.site.service.interval_s)
        self.found = self._read()

    def run(self, hours, outcome=None):
        """`outcome` turns an assessment into a plan or a failure. Returns every assessment."""
        found, end = [], self.plant.time + timedelta(hours=hours)
        while self.plant.time < end:
            if outcome:
                self.cycle.adopt(
                    self.cycle.conclude(self.plant.time, self.found, as_outcome(outcome(self.found)))
                )
            self.plant.follow(self.plant.time + self.step, self.cycle.recommendation)
            self.found = self._read()
            found.append(self.found)
        return found

    def _read(self):
        self.cycle.observe(self.plant.readings(), self.plant.time)
        return self.cycle.prepare(self.plant.time)


def write_export(path, plant, hours, step=timedelta(hours=1), edit=lambda readings: readings):
    """What the village's historian would hold, with the plant under its own controls."""
    rows, end = ["time,tag,value"], plant.time + timedelta(hours=hours)
    while plant.time <= end:
        for reading in edit(plant.readings()):
            value = reading.value * (1000 if reading.tag == "demand" else 1)
            rows.append(f"{reading.time.isoformat()},{reading.tag},{value:.4f}")
        plant.advance(plant.time + step, None)
    path.write_text("\n".join(rows))
    return path
