"""What each pump has really done. Times are seconds since 1970."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..records.plan import Plan
from ..records.state import PumpHistory
from ..simulation.operation import as_number, utc
from ..units import DAY_S, HOUR_S
from . import timeline
from .track import OVERDUE_GAPS, Track

# A switch seen this soon after it was recommended is taken to have been made on time.
_ON_TIME_S = 120.0


class Switch(NamedTuple):
    on: bool
    # Between sparse readings the moment is unknown: the model takes the middle, and the limits the latest.
    likely_s: float
    latest_s: float


def switches_of(track: Track, link: str, plan: Plan | None, max_age_s: float) -> list[Switch]:
    found = []
    for before_s, seen_s, on in track.switches:
        told_s = told_since_s(plan, link, on, seen_s) if plan else None
        # After a long silence, this is a source that reports each change as it happens.
        polled = seen_s - before_s <= (OVERDUE_GAPS * track.usual_gap_s or max_age_s)
        watched = polled or seen_s - before_s <= max_age_s
        if told_s is not None and told_s >= (before_s if watched else seen_s) - _ON_TIME_S:
            found.append(Switch(on, told_s, told_s))
        else:
            found.append(Switch(on, (before_s + seen_s) / 2 if polled else seen_s, seen_s))
    return found


def told_since_s(plan: Plan, link: str, on: bool, time_s: float) -> float | None:
    """Since when the plan had been asking for this state, just before that time."""
    since_s = None
    for step in plan.steps:
        begin_s, value = plan.start.timestamp() + step.offset_s, step.pumps.get(link, step.valves.get(link))
        if begin_s >= time_s or value is None:
            break
        since_s = (since_s or begin_s) if (as_number(value) > 0) == on else None
    return since_s


@dataclass(slots=True)
class PumpLog:
    # None while it is neither measured nor following our setpoints.
    running: bool | None = None
    since_s: float | None = None
    starts_s: list[float] = field(default_factory=list)
    run_s: float = 0.0

    def note(self, on: bool, time_s: float) -> None:
        if self.running is not None and on != self.running:
            self.since_s = time_s = max(time_s, self.since_s or time_s)
            self.starts_s += [time_s] * on
        self.running = on

    def revise(self, states: timeline.States) -> None:
        """Late readings have shown what it really did over this stretch."""
        switches = timeline.switches(states)
        earlier_s = [start_s for start_s in self.starts_s if start_s <= states[0][0]]
        self.starts_s = earlier_s + [time_s for time_s, on in switches if on]
        self.since_s = switches[-1][0] if switches else self.since_s

    def lose_sight(self) -> None:
        self.running, self.since_s = None, None

    def keep_the_day_before(self, now_s: float) -> None:
        self.starts_s = [min(start_s, now_s) for start_s in self.starts_s if start_s > now_s - DAY_S]
        self.since_s = self.since_s and min(self.since_s, now_s)

    def history(self, running_in_the_model: bool) -> PumpHistory | None:
        if self.running is None and not self.starts_s:
            return None
        return PumpHistory(
            running=running_in_the_model if self.running is None else self.running,
            since=None if self.since_s is None else utc(self.since_s),
            starts_last_day=tuple(map(utc, self.starts_s)),
            run_hours=self.run_s / HOUR_S,
        )
