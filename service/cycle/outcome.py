"""What came of a cycle's request for a plan."""

from dataclasses import dataclass

from ...models.records.plan import Plan


@dataclass(frozen=True)
class Planned:
    """The planner answered. Its plan may still be infeasible."""

    plan: Plan


@dataclass(frozen=True)
class PlannerFailed:
    """The planner crashed, hung or refused. `why` is a clause for the operator."""

    why: str


@dataclass(frozen=True)
class NotAsked:
    """The inputs were not fit to plan on. The assessment has the reasons."""


Outcome = Planned | PlannerFailed | NotAsked


def outcome_of(plan: Plan | None) -> Outcome:
    """For a caller that plans in its own process, and only when the assessment has a request."""
    return NotAsked() if plan is None else Planned(plan)
