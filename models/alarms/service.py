"""Where the service itself is failing, or has no fresh plan to give."""

from collections.abc import Collection, Iterator, Mapping

from ..records.plan import Plan
from ..records.setpoints import Setpoints
from ..site.control_room import AlarmKind, Priority
from .alarm import Condition

_FAULTS: dict[AlarmKind, tuple[Priority, str]] = {
    "audit": ("high", "Free space in the data directory. No plan goes out until then: use local control."),
    "broker": ("high", "Check the broker and the network to it. Take setpoints from the page meanwhile."),
    "source": ("medium", "Check that server, the network to it and its credentials."),
    "schedule": ("low", "Check the machine's load and its clock, or lower the planning budget."),
    "reload": ("low", "Mend the site file or model and reload again. The old ones are still in force."),
}


def fault_conditions(faults: Mapping[str, str], kinds: Collection[AlarmKind]) -> Iterator[Condition]:
    """`faults` has a sentence for each failing part, named `kind` or `kind:element`."""
    for part, message in faults.items():
        name, _, element = part.partition(":")
        for kind, (priority, action) in _FAULTS.items():
            if kind == name and kind in kinds:
                # The others often mend themselves at once.
                immediate = kind in ("audit", "reload")
                causes = ("broker",) if kind == "source" else ()
                yield Condition(kind, element, priority, message, action, causes=causes, immediate=immediate)


def plan_conditions(
    plan: Plan | None, setpoints: Setpoints | None, breaches: tuple[str, ...]
) -> Iterator[Condition]:
    """`breaches` are the ids of the tank and pressure conditions that say the same as an infeasible plan."""
    if plan and plan.status == "infeasible":
        reason = plan.breaches[0].text if plan.breaches else "; ".join(plan.reasons[:1])
        action = "Return pumps to service or end overrides, and check that limit in the site file."
        # The call for local control gives the same reason, and says what comes first.
        causes = (*breaches, "fallback") if setpoints and setpoints.local_control else breaches
        yield Condition(
            "infeasible", "", "high", f"No plan keeps the limits: {reason}", action, causes=causes
        )
    if setpoints and setpoints.local_control:
        gist = "No plan keeps the limits" if setpoints.status == "infeasible" else "There is no valid plan"
        message = ": ".join([gist, *setpoints.reasons[:1]])
        action = "Put the plant under local control until a new plan appears."
        yield Condition("fallback", "", "high", message, action, causes=("audit",))
    elif setpoints and setpoints.status == "fallback":
        message = ": ".join(["Following an earlier plan", *setpoints.reasons[:1]])
        action = "Mend the cause, and be ready to go to local control when this plan runs out."
        causes = ("audit", "telemetry", *breaches, "infeasible")
        yield Condition("fallback", "", "medium", message, action, causes=causes)
