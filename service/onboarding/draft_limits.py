"""The limits of a first site: usual ones, eased until a trial plan keeps them."""

from dataclasses import dataclass, field, replace
from math import ceil, floor

import numpy as np

from ...models.limits import storage
from ...models.network.hydraulics import CUT_OFF_M
from ...models.planning.problem import Evaluation
from ...models.records.plan import Plan
from ...models.simulation.survey import Survey
from ...models.units import HOUR_S

USUAL_PRESSURE_M = 20
_USUAL_RESERVE = 0.15
_FINEST_STEP_S = 900
_MOST_NAMED_JUNCTIONS = 40
# An eased floor is this far below what the trial gave, so that later plans have a choice.
_ROOM_M = 1.0
_LEAST_PRV_RANGE_M, _MOST_PRV_RANGE_M = 2.0, 15.0


@dataclass(frozen=True)
class DraftLimits:
    step_s: int
    no_worse: bool
    tank_reserve: float
    tanks_may_fill: bool
    final_level: str
    prv_range_m: dict[str, tuple[float, float]]
    min_pressure_m: int = USUAL_PRESSURE_M
    node_pressure_m: dict[str, int] = field(default_factory=dict)
    max_starts_per_day: int = 4
    shortest_spell_s: int = 1_800
    final_slack: float = 0.1


def usual_limits(survey: Survey) -> DraftLimits:
    """Nothing is measured against a run that failed."""
    network, works = survey.network, not survey.failed
    reserve = min(_USUAL_RESERVE, floor(100 * survey.fill[0].min(initial=1)) / 100)
    return DraftLimits(
        step_s=HOUR_S // 2 if network.tanks else HOUR_S,
        no_worse=works,
        tank_reserve=_USUAL_RESERVE if works else max(reserve, 0.0),
        tanks_may_fill=bool(survey.tanks_reaching(1.0)),
        final_level="existing" if works else "initial",
        prv_range_m={
            network.link_ids[prv]: _prv_range_m(survey, prv)
            for prv in network.links_of("PRV").tolist()
            if works and prv not in network.controlled_links and survey.regulates(prv)
        },
    )


def _prv_range_m(survey: Survey, prv: int) -> tuple[float, float]:
    """Never above today's setting, which the pipes are known to stand."""
    setting_m = float(survey.network.initial_setting[prv])
    spare_m = np.clip(survey.lowest_below_m(prv) - USUAL_PRESSURE_M, _LEAST_PRV_RANGE_M, _MOST_PRV_RANGE_M)
    return max(floor(setting_m - spare_m), 0), ceil(round(setting_m * 100, 3)) / 100


def eased(limits: DraftLimits, survey: Survey, plan: Plan, nearest: Evaluation) -> DraftLimits:
    """Gives the planner more freedom first, and only then lowers what the nearest plan broke."""
    broken = {note.limit for note in plan.breaches}
    if survey.network.tanks and survey.network.pumps and limits.step_s > _FINEST_STEP_S:
        may_fill = limits.tanks_may_fill or storage.TOP in broken
        return replace(limits, step_s=_FINEST_STEP_S, max_starts_per_day=8, tanks_may_fill=may_fill)
    if "min_pressure_m" in broken:
        limits = _with_pressures_of(nearest, limits, survey)
    if storage.TOP in broken:
        limits = replace(limits, tanks_may_fill=True)
    if storage.RESERVE in broken:
        limits = replace(limits, tank_reserve=0.05 if limits.tank_reserve > 0.05 else 0.0)
    if storage.FINAL in broken:
        limits = replace(limits, final_slack=min(round(limits.final_slack + 0.3, 1), 1.0))
    if (
        storage.TOTAL in broken
        and np.subtract(*survey.network.volumes_m3(survey.levels_m[[-1, 0]])).sum() > 0
    ):
        limits = replace(limits, final_level="initial")
    if broken - {"min_pressure_m"} and survey.network.pumps:
        limits = replace(limits, max_starts_per_day=24, shortest_spell_s=_FINEST_STEP_S)
    return limits


def _with_pressures_of(nearest: Evaluation, limits: DraftLimits, survey: Survey) -> DraftLimits:
    """A floor is never eased into suction at a junction that has pressure today."""
    network, floors_m = survey.network, dict(limits.node_pressure_m)
    lowest_m = np.min([run.trace.pressure_m.min(axis=0) for run in nearest.runs], axis=0)
    for name, today_m in survey.lowest_pressure_m.items():
        planned_m = float(lowest_m[network.node_index[name]])
        usual_m = min(limits.min_pressure_m, today_m if limits.no_worse else np.inf)
        if -CUT_OFF_M < planned_m < floors_m.get(name, usual_m) and (planned_m > 0 or today_m <= 0):
            floors_m[name] = max(floor(planned_m - _ROOM_M), 0 if planned_m > 0 else floor(-CUT_OFF_M))
    if len(floors_m) <= _MOST_NAMED_JUNCTIONS:
        return replace(limits, node_pressure_m=floors_m)
    ranked = sorted(floors_m.items(), key=lambda item: item[1])
    return replace(
        limits,
        min_pressure_m=min(ranked[_MOST_NAMED_JUNCTIONS][1], limits.min_pressure_m),
        node_pressure_m=dict(ranked[:_MOST_NAMED_JUNCTIONS]),
    )
