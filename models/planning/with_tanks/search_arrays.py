"""Lays the switches out as the arrays of layout.py.

A row's usual effect is its slope in a least-squares fit of its group's options, averaged over the periods.
With s_rk the share of row r's water that reaches tank k, row q is drawn as r's partner with odds

    (Σ_k √(s_rk · s_qk) + _SAME_GROUP_AFFINITY · [r and q are in one group])²
"""

import numpy as np

from ...limits.switching import MAX_STARTS, REPEATS, RUNNING, UNKNOWN, switching_rules
from ...numerics.arrays import Floats, Ints
from ..problem import EACH_CHANGE_SHARE, Problem
from ..spare_starts import spare_starts
from .layout import (
    GATE,
    GROUP,
    NOT_HELD,
    PARTNERS,
    PUMP,
    ROW,
    SPEED,
    SPEED_CHOICES,
    Groups,
    Schedules,
    SearchArrays,
)
from .outputs import Outputs
from .responses import Responses
from .switches import Switches

# No row's step cost is below this share of the mean. Less freezes free gates, which still move others' costs.
_LEAST_STEP_COST = 0.2
# Beside the problem's own price, a start costs this share of a step's running, so that none is made for
# nothing. More gives up real savings.
_LEAST_START_COST = 0.002
# Added to the affinity, from 0 to 1, of rows in one group. More keeps a move's turns within one station.
_SAME_GROUP_AFFINITY = 0.5
# These only keep a divisor above zero.
_TINY, _TINY_M3 = 1e-9, 1e-12


def lay_out(outputs: Outputs, switches: Switches, responses: Responses) -> SearchArrays:
    problem = outputs.problem
    rows = np.zeros(switches.row_count, ROW)
    rows["kind"] = SPEED
    rows["kind"][: len(switches.columns)], rows["kind"][: switches.pump_count] = GATE, PUMP
    rows["past_hours"][: switches.pump_count] = problem.hours_ahead
    for n, group in enumerate(switches.groups):
        rows["group"][list(group.rows)], rows["stride"][list(group.rows)] = n, group.strides
    costs, volumes_m3 = _row_effects(outputs, switches, responses)
    rows["step_cost"], rows["partners"] = _step_costs(costs), _partners(volumes_m3, rows["group"])
    rows["start_cost"] = _LEAST_START_COST * rows["step_cost"]
    rows["start_cost"][: switches.pump_count] += problem.start_costs
    rows["change_cost"] = EACH_CHANGE_SHARE * problem.change_cost

    pumps = switching_rules(problem.context)
    pumps[:, MAX_STARTS] -= spare_starts(problem)
    rules = np.zeros((switches.row_count, pumps.shape[1]), dtype=np.int64)
    rules[:, REPEATS], rules[:, RUNNING], rules[: len(pumps)] = problem.horizon.repeats, UNKNOWN, pumps
    return SearchArrays(
        _schedules(problem, switches), rows, _groups(switches), rules, problem.horizon.edges_s
    )


def pumping_cost_per_m(outputs: Outputs, switches: Switches, responses: Responses) -> Floats:
    """What it usually costs to pump a metre into each tank."""
    costs, volumes_m3 = _row_effects(outputs, switches, responses)
    area_m2 = np.array([tank.area_m2 for tank in outputs.network.tanks])
    return np.asarray(_step_costs(costs).sum() / max(volumes_m3.sum(), _TINY) * area_m2)


def _schedules(problem: Problem, switches: Switches) -> Schedules:
    shape, allowed = (switches.row_count, problem.horizon.step_count), problem.context.availability
    schedules = Schedules(*(np.zeros(shape, np.int8) for _ in Schedules._fields))
    schedules.highest[:], schedules.held[:] = SPEED_CHOICES - 1, NOT_HELD
    schedules.lowest[: len(switches.columns)] = allowed.must[:, switches.columns].T
    schedules.highest[: len(switches.columns)] = allowed.may[:, switches.columns].T
    if problem.previous is not None:
        schedules.held[:, problem.held_steps] = switches.rows_of(problem.previous[problem.held_steps])
    if problem.pinned:
        for bound in (schedules.lowest, schedules.highest):
            bound[:, problem.held_steps] = schedules.held[:, problem.held_steps]
    return schedules


def _groups(switches: Switches) -> Groups:
    records = np.zeros(len(switches.groups), GROUP)
    members, option_of_code, states = list[int](), list[int](), list[int]()
    for record, group, first in zip(records, switches.groups, switches.first_option, strict=False):
        record["size"], record["option_count"] = len(group.rows), len(group.options)
        record["first_member"], record["first_code"] = len(members), len(option_of_code)
        record["first_state"] = len(states)
        members += group.rows
        option_of_code += np.where(group.option_of_code < 0, -1, group.option_of_code + first).tolist()
        states += group.options.ravel().tolist()
    return Groups(records, *(np.array(table, np.int64) for table in (members, option_of_code, states)))


def _row_effects(outputs: Outputs, switches: Switches, responses: Responses) -> tuple[Floats, Floats]:
    """What a step of each row usually costs, and the volume (m³) that it moves in each tank."""
    effects = np.zeros((switches.row_count, outputs.cost + 1))
    for group, first in zip(switches.groups, switches.first_option, strict=False):
        _, kind = np.unique(group.strides, return_inverse=True)
        counts = group.options @ np.eye(kind.max() + 1)[kind]
        found = responses.by_option[:, first : first + len(group.options), : outputs.cost + 1]
        slopes = np.linalg.pinv(np.column_stack([counts, np.ones(len(counts))])) @ found
        effects[list(group.rows)] = np.abs(slopes).mean(axis=0)[kind]
    area_m2 = np.array([tank.area_m2 for tank in outputs.network.tanks])
    return effects[:, outputs.cost], effects[:, : outputs.tank_count] * area_m2


def _step_costs(costs: Floats) -> Floats:
    return np.maximum(costs, _LEAST_STEP_COST * costs.mean()) if costs.any() else np.ones_like(costs)


def _partners(volumes: Floats, group_of: Ints) -> Ints:
    shares = volumes / np.maximum(volumes.sum(axis=1, keepdims=True), _TINY_M3)
    affinity = np.sqrt(shares) @ np.sqrt(shares).T + _SAME_GROUP_AFFINITY * (group_of[:, None] == group_of)
    affinity = affinity**2 * (1 - np.eye(len(affinity))) + _TINY
    odds = np.cumsum(affinity, axis=1) / affinity.sum(axis=1, keepdims=True)
    return np.array([np.searchsorted(row, (np.arange(PARTNERS) + 0.5) / PARTNERS) for row in odds])
