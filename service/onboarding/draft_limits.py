"""The limits of a first site: usual ones, eased until a trial plan keeps them."""

from dataclasses import dataclass, field, replace
from functools import cache
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from ...models.limits import storage
from ...models.limits.pressure import MIN_PRESSURE
from ...models.network.hydraulics import CUT_OFF_M, Conditions, Hydraulics
from ...models.planning.problem import Evaluation
from ...models.simulation.survey import Survey
from ...models.units import DAY_S, HOUR_S

USUAL_PRESSURE_M = 20
_USUAL_RESERVE = 0.15
VERIFY_STEP_S = 300
# The limits that a site's keys can ease.
EASABLE = {MIN_PRESSURE, storage.TOP, storage.RESERVE, storage.FINAL, storage.TOTAL}
# Plan steps, the preferred first: for a network with tanks, for one without, and where those are too coarse.
_STEPS_S, _STEPS_WITHOUT_TANKS_S, _FINER_STEPS_S = (1_800, HOUR_S, 1_200), (HOUR_S, 1_800), (900, 600, 1_200)
# Starts a day at the first easing and at the last, and the shortest run or rest at the last.
_MORE_STARTS, _MOST_STARTS, _SHORTEST_SPELL_S = 8, 24, 900
# Beyond this many junctions with floors of their own, the floor for all is lowered instead.
_MOST_NAMED_JUNCTIONS = 40
# An eased floor is this far below what the trial gave, so that later plans have a choice.
_ROOM_M, _ROOM_IN_A_TANK = 1.0, 0.02
# How far below its present setting a PRV may be planned: its zone's spare pressure, within these bounds.
_LEAST_PRV_RANGE_M, _MOST_PRV_RANGE_M = 2.0, 15.0
# As shares of a tank's range: the last reserve tried before none, and each widening of final_slack.
_SMALL_RESERVE, _MORE_SLACK = 0.05, 0.3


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
    final_level_m: dict[str, float] = field(default_factory=dict)


class Steps(NamedTuple):
    usual_s: int
    finer_s: int
    # Of existing operation at the usual step, or of a run that failed.
    survey: Survey


def choose_steps(hydraulics: Hydraulics) -> Steps:
    """Limits are measured against existing operation, which EPANET may solve at only some steps."""
    network = hydraulics.network

    @cache
    def surveyed(step_s: int, solved_every_s: int = network.timing.hydraulic_step_s) -> Survey:
        edges_s = np.arange(0, DAY_S + 1, step_s)
        return Survey(network, hydraulics.run(Conditions(), edges_s, None, min(solved_every_s, step_s)))

    def first_that_works(steps_s: tuple[int, ...]) -> int | None:
        return next((step_s for step_s in steps_s if not surveyed(step_s).failed), None)

    usual_s = _STEPS_S if network.tanks else _STEPS_WITHOUT_TANKS_S
    if (verified := surveyed(usual_s[0], VERIFY_STEP_S)).failed:
        return Steps(usual_s[0], _FINER_STEPS_S[0], verified)
    if (step_s := first_that_works(usual_s)) is None:
        return Steps(usual_s[0], _FINER_STEPS_S[0], surveyed(usual_s[0]))
    finer_s = first_that_works(_FINER_STEPS_S) if network.tanks and network.pumps else None
    return Steps(step_s, finer_s or step_s, surveyed(step_s))


def usual_limits(survey: Survey, step_s: int) -> DraftLimits:
    """Nothing is measured against a run that failed."""
    network, works = survey.network, not survey.failed
    reserve = min(_USUAL_RESERVE, floor(100 * survey.fill[0].min(initial=1)) / 100)
    return DraftLimits(
        step_s=step_s,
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


def with_more_freedom(
    limits: DraftLimits, survey: Survey, broken: set[str], finer_step_s: int
) -> DraftLimits:
    """More freedom for the planner, with no floor or target lowered."""
    if not survey.network.tanks or not survey.network.pumps or limits.max_starts_per_day >= _MORE_STARTS:
        return limits
    may_fill = limits.tanks_may_fill or storage.TOP in broken
    return replace(limits, step_s=finer_step_s, max_starts_per_day=_MORE_STARTS, tanks_may_fill=may_fill)


def eased(limits: DraftLimits, survey: Survey, broken: set[str], nearest: Evaluation) -> DraftLimits:
    """Lowers what the nearest plan broke, a little at a time. Where the model's own controls keep the floors
    on pressure and level, those are the last to go."""
    if limits.no_worse and survey.network.pumps and limits.max_starts_per_day < _MOST_STARTS:
        broken = broken - {MIN_PRESSURE, storage.RESERVE}
        limits = replace(limits, max_starts_per_day=_MOST_STARTS, shortest_spell_s=_SHORTEST_SPELL_S)
    if MIN_PRESSURE in broken:
        limits = _with_pressures_of(nearest, limits, survey)
    if storage.TOP in broken:
        limits = replace(limits, tanks_may_fill=True)
    if storage.RESERVE in broken:
        limits = replace(limits, tank_reserve=_SMALL_RESERVE if limits.tank_reserve > _SMALL_RESERVE else 0.0)
    if storage.FINAL in broken:
        limits = replace(limits, final_slack=min(round(limits.final_slack + _MORE_SLACK, 1), 1.0))
    if (
        storage.TOTAL in broken
        and np.subtract(*survey.network.volumes_m3(survey.levels_m[[-1, 0]])).sum() > 0
    ):
        limits = replace(limits, final_level="initial")
    if broken - {MIN_PRESSURE} and survey.network.pumps:
        limits = replace(limits, max_starts_per_day=_MOST_STARTS, shortest_spell_s=_SHORTEST_SPELL_S)
    return limits


def lowered_to(nearest: Evaluation, limits: DraftLimits, survey: Survey, broken: set[str]) -> DraftLimits:
    """Lowers what the nearest plan broke all the way to what it gave."""
    given = [Survey(survey.network, run.trace) for run in nearest.runs]
    if MIN_PRESSURE in broken:
        limits = _with_pressures_of(nearest, limits, survey)
    if storage.TOP in broken:
        limits = replace(limits, tanks_may_fill=True)
    if storage.RESERVE in broken:
        lowest = min(float(run.fill.min()) for run in given) - _ROOM_IN_A_TANK
        limits = replace(limits, tank_reserve=min(max(floor(100 * lowest), 0) / 100, limits.tank_reserve))
    if broken & {storage.FINAL, storage.TOTAL}:
        reached_m = np.min([run.levels_m[-1] for run in given], axis=0)
        target_m = survey.levels_m[-1 if limits.final_level == "existing" else 0]
        levels_m = {
            tank.id: max(round(level_m - _ROOM_IN_A_TANK * tank.range_m, 3), ceil(1e3 * tank.empty_m) / 1e3)
            for tank, level_m in zip(
                survey.network.tanks, np.minimum(reached_m, target_m).tolist(), strict=True
            )
        }
        limits = replace(limits, final_level_m=levels_m)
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
