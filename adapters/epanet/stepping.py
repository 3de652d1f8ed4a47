"""The compiled loop that steps a project. It calls the toolkit directly, free of the interpreter."""

from ctypes import CFUNCTYPE, c_double, c_int, c_long, c_size_t
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...models.numerics.arrays import Bools, Floats, Ints
from ...models.numerics.compiled import compiled
from . import codes as en
from .library import library

# Addresses are passed as integers of their size.
_PARAMETERS = {
    "initH": (c_int,),
    "runH": (c_size_t,),
    "nextH": (c_size_t,),
    "settimeparam": (c_int, c_long),
    "setcontrol": (c_int, c_int, c_int, c_double, c_int, c_double),
    "setnodevalue": (c_int, c_int, c_double),
    "getnodevalue": (c_int, c_int, c_size_t),
    "getlinkvalue": (c_int, c_int, c_size_t),
    "getnodevalues": (c_int, c_size_t),
    "getlinkvalues": (c_int, c_size_t),
    "getstatistic": (c_int, c_size_t),
}
_LONG = np.dtype(c_long).type


@cache
def toolkit_functions() -> tuple[Any, ...]:
    return tuple(
        CFUNCTYPE(c_int, c_size_t, *parameters)((f"EN_{name}", library()))
        for name, parameters in _PARAMETERS.items()
    )


class Indices(NamedTuple):
    """The project, its solver's options and EPANET's indices in it."""

    handle: int
    accuracy: float
    trials: int
    tanks: Ints
    pumps: Ints
    actuators: Ints
    # Actuator n is set through control `first_control + n`.
    first_control: int
    # Those whose demand is summed, numbered from 0.
    customers: Ints


class Cases(NamedTuple):
    """Cases with no `levels_m` go on from one another, as the steps of a run do."""

    model_time_s: Ints
    duration_s: Ints
    levels_m: Floats
    settings: Floats
    step_s: int
    most_solves: int


class Rows(NamedTuple):
    case: Ints
    model_time_s: Ints
    duration_s: Ints
    pressure_m: Floats
    flow_lps: Floats
    power_kw: Floats
    balanced: Bools
    end_level_m: Floats
    unstable: Bools
    asked_lps: Floats


@compiled
def step_cases(
    indices: Indices, cases: Cases, rows: Rows, init: Any, run: Any, advance: Any, set_time: Any,
    set_control: Any, set_node: Any, get_node: Any, get_link: Any, get_nodes: Any, get_links: Any,
    get_statistic: Any,
) -> int:  # fmt: skip
    """Fills `rows` and returns how many were used, or -1 if they ran out."""
    project, independent = indices.handle, len(cases.levels_m) > 0
    seconds, number = np.zeros(1, _LONG), np.zeros(1)
    demand_lps, row = np.zeros(rows.pressure_m.shape[1]), 0
    for case in range(len(cases.model_time_s)):
        now_s = cases.model_time_s[case]
        end_s = now_s + cases.duration_s[case]
        for tank in range(cases.levels_m.shape[1]):
            set_node(project, indices.tanks[tank], en.TANKLEVEL, cases.levels_m[case, tank])
        for n, link in enumerate(indices.actuators):
            setting = cases.settings[case, n]
            if independent or case == 0 or setting != cases.settings[case - 1, n]:
                set_control(project, indices.first_control + n, en.TIMER, link, setting, 0, float(now_s))
        while True:
            if row == len(rows.case):
                return -1
            set_time(project, en.HTIME, now_s)
            solved = run(project, seconds.ctypes.data) < en.FIRST_ERROR and row < cases.most_solves
            get_statistic(project, en.RELATIVEERROR, number.ctypes.data)
            rows.balanced[row] = solved and number[0] <= indices.accuracy
            # A solve returns only one of its warnings, and any other hides this one.
            get_statistic(project, en.ITERATIONS, number.ctypes.data)
            rows.unstable[row] = number[0] > indices.trials
            if len(indices.customers):
                get_nodes(project, en.FULLDEMAND, demand_lps.ctypes.data)
            rows.asked_lps[row] = 0.0
            for node in indices.customers:
                rows.asked_lps[row] += demand_lps[node]
            get_nodes(project, en.PRESSURE, rows.pressure_m[row].ctypes.data)
            get_links(project, en.FLOW, rows.flow_lps[row].ctypes.data)
            for n, link in enumerate(indices.pumps):
                get_link(project, link, en.ENERGY, number.ctypes.data)
                rows.power_kw[row, n] = number[0]
            passed_s = end_s - now_s
            if solved and passed_s > 0:
                set_time(project, en.HYDSTEP, min(cases.step_s, passed_s))
                advance(project, seconds.ctypes.data)
                passed_s = max(seconds[0], 1)
            rows.case[row], rows.model_time_s[row], rows.duration_s[row] = case, now_s, passed_s
            row += 1
            now_s += passed_s
            if now_s >= end_s:
                break
        for n, node in enumerate(indices.tanks):
            get_node(project, node, en.PRESSURE, number.ctypes.data)
            rows.end_level_m[case, n] = number[0]
        if independent and not rows.balanced[row - 1]:
            init(project, en.INITFLOW)
    return row
