"""A model with a plan and its prices written into it, for stock EPANET to run."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from math import floor, gcd, log10

import numpy as np

from ...models.economics.prices import Prices
from ...models.network.hydraulics import Conditions
from ...models.network.network import Network
from ...models.records.plan import Plan, ValveValue
from ...models.units import DAY_S
from . import codes as en
from .controls import release, set_levels, set_states, simple_controls, timed_controls, timed_states
from .demand_patterns import DemandPatterns
from .describe import read_pattern
from .model_file import ModelFile
from .project import Project

_SHORTEST_PERIOD_S = 60
_LONGEST_TITLE = 79
# The file holds four decimals, and EPANET refuses a level that rounds to outside its tank.
_LAST_DECIMAL = 1e-4


@contextmanager
def project_following(
    model: ModelFile,
    network: Network,
    plan: Plan,
    conditions: Conditions,
    prices: Prices,
    title: Sequence[str],
) -> Iterator[Project]:
    """Its time zero is the plan's start."""
    length_s = sum(step.duration_s for step in plan.steps)
    with closing(Project(model)) as project:
        planned = {*plan.steps[0].pumps, *plan.steps[0].valves}
        release(project, network, {network.link_index[name] + 1 for name in planned})
        _start_from(project, network, conditions, planned)
        DemandPatterns(project, network).follow(conditions, length_s)
        _write_prices(project, network, conditions, prices, length_s)
        _write_steps(project, network, plan)
        grid_s = max(step.duration_s for step in plan.steps)
        project.set_time(en.DURATION, length_s)
        project.set_time(en.REPORTSTART, 0)
        project.set_time(en.REPORTSTEP, grid_s)
        project.set_time(en.HYDSTEP, min(network.timing.hydraulic_step_s, grid_s))
        project.continue_if_unbalanced()
        project.call("setreport", b"MESSAGES YES")
        project.call("setreport", b"ENERGY YES")
        project.call("settitle", *(line[:_LONGEST_TITLE].encode("ascii", "replace") for line in title))
        yield project


def _start_from(project: Project, network: Network, conditions: Conditions, planned: set[str]) -> None:
    if conditions.levels_m is not None:
        set_levels(project, network, conditions.levels_m, _LAST_DECIMAL)
    controls, begin_s = simple_controls(project), conditions.model_time_s
    states = timed_states(timed_controls(project), network, -np.inf, begin_s) | dict(conditions.link_states)
    set_states(project, network, {name: v for name, v in states.items() if name not in planned}, initial=True)
    for index, (kind, link, setting, _, time_s) in reversed(list(enumerate(controls, 1))):
        if kind == en.TIMER and time_s < begin_s:
            project.call("deletecontrol", index)
        elif kind == en.TIMER and begin_s:
            project.call("setcontrol", index, kind, link, setting, 0, float(time_s - begin_s))
    for rule in range(1, project.integer("getcount", en.RULECOUNT) + 1):
        for premise in range(1, project.outputs("getrule", rule, kinds="iiid")[0] + 1):
            _, _, _, variable, _, _, time_s = project.outputs("getpremise", rule, premise, kinds="iiiiiid")
            if variable == en.R_TIME:
                project.call("setpremisevalue", rule, premise, max(time_s - begin_s, 0.0))
    project.set_time(en.STARTTIME, (network.timing.start_clock_s + begin_s) % DAY_S)


def _write_prices(
    project: Project, network: Network, conditions: Conditions, prices: Prices, length_s: int
) -> None:
    """All of EPANET's patterns share one period, so it is made short enough for the tariff's changes."""
    timing = network.timing
    begin_s = conditions.model_time_s + timing.pattern_start_s
    minutes_s = np.arange(0, length_s, _SHORTEST_PERIOD_S)
    by_minute = prices.mean(minutes_s, np.minimum(_SHORTEST_PERIOD_S, length_s - minutes_s))
    changes_s = minutes_s[1:][~np.isclose(by_minute[1:], by_minute[:-1], rtol=1e-6, atol=0).all(axis=1)]
    period_s = gcd(timing.pattern_step_s, begin_s, *changes_s.tolist())
    period_s = max(period_s, min(_SHORTEST_PERIOD_S, timing.pattern_step_s))
    offsets_s = np.arange(0, length_s, period_s)
    if begin_s or period_s != timing.pattern_step_s:
        periods = (begin_s + offsets_s + period_s // 2) // timing.pattern_step_s
        for index in range(1, project.integer("getcount", en.PATCOUNT) + 1):
            project.set_pattern(index, read_pattern(project, index).take(periods, mode="wrap"))
        project.set_time(en.PATTERNSTART, 0)
        project.set_time(en.PATTERNSTEP, period_s)
    by_period = prices.mean(offsets_s, np.minimum(period_s, length_s - offsets_s))
    # The file holds four decimals, so the patterns are kept at 1 or more and the price carries the scale.
    scale = 10.0 ** max(floor(log10(np.abs(by_period).max(initial=0) or 1.0)), -4)
    tariffs, of_pump = np.unique(by_period.T.round(12), axis=0, return_inverse=True)
    first = project.integer("getcount", en.PATCOUNT) + 1
    for index, tariff in enumerate(tariffs, first):
        project.call("addpattern", f"pumphouse-price-{index}".encode())
        project.set_pattern(index, tariff / scale)
    for pump, tariff in zip(network.pumps, of_pump.ravel().tolist(), strict=True):
        project.call("setlinkvalue", pump.link + 1, en.PUMP_ECOST, scale)
        project.call("setlinkvalue", pump.link + 1, en.PUMP_EPAT, float(first + tariff))
    project.call("setoption", en.DEMANDCHARGE, 0.0)


def _write_steps(project: Project, network: Network, plan: Plan) -> None:
    named: dict[ValveValue, float] = {"open": en.SET_OPEN, "closed": en.SET_CLOSED}
    before: dict[str, ValveValue] = {}
    for step in plan.steps:
        now: dict[str, ValveValue] = {**step.pumps, **step.valves}
        for name, value in now.items():
            if value != before.get(name):
                link, setting = network.link_index[name] + 1, float(named.get(value, value))
                project.integer("addcontrol", en.TIMER, link, setting, 0, float(step.offset_s))
        before = now
