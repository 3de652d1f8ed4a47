"""What a cycle concludes: the plan to put on record, and the plan to follow."""

from datetime import datetime, timedelta

from ..record import Record, UtcTime
from .plan import Plan, Status
from .setpoints import Setpoints

LOCAL_CONTROL = "local control should take over"


class Recommendation(Record):
    time: UtcTime
    # To audit and publish: a fresh plan of any status, or a `fallback` one, which may have no steps.
    plan: Plan
    # Where setpoints come from; None for local control. Never an infeasible plan.
    followed: Plan | None
    # How long setpoints stand unless another cycle renews them.
    lifetime_s: float

    @property
    def expires(self) -> datetime:
        end = self.time + timedelta(seconds=self.lifetime_s)
        return min(end, self.followed.end) if self.followed else end

    @property
    def status(self) -> Status:
        return (self.followed or self.plan).status

    def setpoints(self, time: datetime, sequence: int) -> Setpoints:
        """What to do at `time`. They are valid until the plan next changes them, or `expires`."""
        plan = self.followed
        step = plan.step_at(time) if plan and time < self.expires else None
        if plan is None or step is None:
            lapsed = (f"the last plan has expired: {LOCAL_CONTROL}",)
            reasons = lapsed if plan else self.plan.reasons
            return Setpoints(
                id=(plan or self.plan).id,
                sequence=sequence,
                status="fallback" if plan else self.plan.status,
                valid_from=time,
                valid_until=time + timedelta(seconds=self.lifetime_s),
                local_control=True,
                reasons=reasons if any(LOCAL_CONTROL in r for r in reasons) else (*reasons, LOCAL_CONTROL),
            )
        changes = (
            plan.start + timedelta(seconds=later.offset_s)
            for later in plan.steps
            if later.offset_s > step.offset_s and (later.pumps, later.valves) != (step.pumps, step.valves)
        )
        return Setpoints(
            id=plan.id,
            sequence=sequence,
            status=plan.status,
            valid_from=time,
            valid_until=min(next(changes, self.expires), self.expires),
            pumps=step.pumps,
            valves=step.valves,
            reasons=plan.reasons,
        )
