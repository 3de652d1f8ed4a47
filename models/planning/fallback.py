"""What to recommend when a cycle has no fresh plan to follow."""

from datetime import timedelta

import numpy as np

from ..limits.no_worse import no_worse
from ..limits.storage import HORIZON_TARGETS
from ..limits.titles import title_of
from ..network.site_model import SiteModel
from ..records.plan import Outlook, Plan
from ..records.recommendation import LOCAL_CONTROL
from ..records.state import PlantState
from ..units import HOUR_S
from .excuses import existing_shortfall
from .problem import Evaluation, Problem
from .write_up import outlook_of, steps_of

# Local control is handed a plant that is at least this far from a breach.
_NOTICE_S = HOUR_S


def fall_back(
    site_model: SiteModel, state: PlantState, last: Plan | None, why: tuple[str, ...], plan_id: str
) -> Plan:
    """The rest of the `last` verified plan, as far as it keeps the limits from this state in the full model.
    With no steps, if there is none to follow."""
    site = site_model.site
    empty = Plan(
        id=plan_id, site=site.name, start=state.time, status="fallback", currency=site.tariff.currency
    )

    def hand_over(because: str) -> Plan:
        return empty.model_copy(update={"reasons": (*why, f"{because}: {LOCAL_CONTROL}")})

    if last is None:
        return hand_over("there is no verified plan to follow")
    if not last.start <= state.time < last.end:
        return hand_over("the last verified plan has run out")
    if {*last.steps[0].pumps, *last.steps[0].valves} != {a.id for a in site_model.hydraulics.actuators}:
        return hand_over("the last verified plan is for other pumps or valves")
    problem = Problem.pose(site_model, state, state.time, None, state.prices)
    horizon, evaluation = problem.horizon, problem.evaluate(problem.values_of(last))
    left_s = min(horizon.offset_s(last.end), horizon.length_s)
    broken_step, limit = _first_breach(problem, evaluation)
    holds_s = min(int(horizon.edges_s[broken_step]), left_s)
    if holds_s < min(left_s, _NOTICE_S):
        when = horizon.local(holds_s)
        return hand_over(f"the last verified plan no longer holds, and breaks {limit} from {when:%a %H:%M}")
    edges_s = np.append(horizon.edges_s[horizon.edges_s < holds_s], holds_s)
    count = len(edges_s) - 1
    steps = steps_of(problem, evaluation.values)[:count]
    trace = site_model.hydraulics.run(
        problem.conditions, edges_s, evaluation.values[:count], next(iter(problem.limits_at))
    )
    until = (state.time + timedelta(seconds=holds_s)).astimezone(site.zone)
    return empty.model_copy(
        update={
            "reasons": (*why, f"following the last verified plan, which holds until {until:%a %H:%M}"),
            "steps": (*steps[:-1], steps[-1].model_copy(update={"duration_s": holds_s - steps[-1].offset_s})),
            "predicted": problem.costs.totals(trace),
            "outlook": _first_steps(outlook_of(problem, evaluation), count),
        }
    )


def _first_breach(problem: Problem, evaluation: Evaluation) -> tuple[int, str]:
    """The first step that breaks a limit, or the count of steps."""
    found = [(problem.horizon.step_count, "")]
    for run, limits in zip(evaluation.runs, problem.limits_at.values(), strict=True):
        for limit in (limit for limit in limits if limit.name not in HORIZON_TARGETS):
            if (limit.slack(run, with_margin=False) >= 0).all():
                continue
            worse = ~no_worse(limit, run, existing_shortfall(problem, limit))
            for step, element in np.argwhere(worse)[:1].tolist():
                found.append((step, f"the limit on {title_of(limit.name)} at {limit.elements[element]}"))
    return min(found)


def _first_steps(outlook: Outlook, count: int) -> Outlook:
    by_step = ("power_kw", "price_per_kwh", "demand_m3s", "lowest_pressure_m", "carbon_kg_per_kwh")
    return outlook.model_copy(
        update={
            **{name: getattr(outlook, name)[:count] for name in by_step},
            "levels_m": {tank: levels[: count + 1] for tank, levels in outlook.levels_m.items()},
            "ages_h": {tank: ages[: count + 1] for tank, ages in outlook.ages_h.items()},
            "pump_flows_m3s": {pump: flows[:count] for pump, flows in outlook.pump_flows_m3s.items()},
        }
    )
