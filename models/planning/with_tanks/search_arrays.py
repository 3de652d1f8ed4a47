"""Lays the switches out as the arrays of layout.py."""

from typing import NamedTuple

import numpy as np

from ...limits.switching import MAX_STARTS, REPEATS, RUNNING, switching_rules
from ...numerics.arrays import Floats, Ints
from ..spare_starts import spare_starts
from .layout import (
    DIAL,
    DIAL_POSITIONS,
    GATE,
    GROUP,
    HELD,
    LEAST,
    MOST,
    PARTNERS,
    PUMP,
    ROW,
    STEP,
    Records,
    Rows,
)
from .outputs import Outputs
from .responses import Responses
from .switches import Switches


class SearchArrays(NamedTuple):
    schedules: Rows
    rows: Records
    groups: Records
    lookup: Ints
    rules: Ints
    steps: Records
    # What it usually costs to pump a metre into each tank.
    cost_per_m: Floats


def lay_out(outputs: Outputs, switches: Switches, responses: Responses) -> SearchArrays:
    problem, first_dial = outputs.problem, len(switches.columns)
    schedules = np.zeros((HELD + 1, switches.row_count, problem.horizon.step_count), dtype=np.int8)
    schedules[MOST], schedules[HELD] = DIAL_POSITIONS - 1, -1
    schedules[LEAST, :first_dial] = problem.context.availability.must[:, switches.columns].T
    schedules[MOST, :first_dial] = problem.context.availability.may[:, switches.columns].T
    if problem.previous is not None:
        schedules[HELD][:, problem.held_steps] = switches.rows_of(problem.previous[problem.held_steps])

    rows = np.zeros(switches.row_count, ROW)
    rows["kind"] = DIAL
    rows["kind"][:first_dial], rows["kind"][: switches.pump_count] = GATE, PUMP
    rows["past_hours"][: switches.pump_count] = problem.hours_ahead
    groups, lookup = np.zeros(len(switches.groups), GROUP), list[int]()
    for n, (group, first) in enumerate(zip(switches.groups, switches.first_option, strict=False)):
        rows["group"][list(group.rows)], rows["stride"][list(group.rows)] = n, group.strides
        parts = (
            group.rows,
            np.where(group.option_of_code < 0, -1, group.option_of_code + first),
            group.options.ravel(),
        )
        begins = len(lookup) + np.cumsum([0, *map(len, parts[:-1])])
        groups[n] = (len(group.rows), *begins, first, len(group.options), 0)
        lookup += np.concatenate(parts).tolist()
    effects = _row_effects(outputs, switches, responses)
    area_m2 = np.array([tank.area_m2 for tank in outputs.network.tanks])
    volumes_m3 = effects[:, : outputs.tank_count] * area_m2
    rows["step_cost"], rows["partners"] = (
        _step_costs(effects[:, outputs.cost]),
        _partners(volumes_m3, rows["group"]),
    )

    steps = np.zeros(problem.horizon.step_count, STEP)
    steps["period"], steps["billing_period"] = responses.period_of_step, problem.costs.billing_period
    pumps = switching_rules(problem.context)
    pumps[:, MAX_STARTS] -= spare_starts(problem)
    rules = np.zeros((switches.row_count, pumps.shape[1]), dtype=np.int64)
    rules[:, REPEATS], rules[:, RUNNING], rules[: len(pumps)] = problem.horizon.repeats, -1, pumps
    cost_per_m = rows["step_cost"].sum() / max(volumes_m3.sum(), 1e-9) * area_m2
    return SearchArrays(schedules, rows, groups, np.array(lookup, dtype=np.int64), rules, steps, cost_per_m)


def _row_effects(outputs: Outputs, switches: Switches, responses: Responses) -> Floats:
    """The usual size of each row's effect on the levels and the cost, fitted over its group's options."""
    effects = np.zeros((switches.row_count, outputs.cost + 1))
    for group, first in zip(switches.groups, switches.first_option, strict=False):
        _, kind = np.unique(group.strides, return_inverse=True)
        counts = group.options @ np.eye(kind.max() + 1)[kind]
        found = responses.by_option[:, first : first + len(group.options), : outputs.cost + 1]
        slopes = np.linalg.pinv(np.column_stack([counts, np.ones(len(counts))])) @ found
        effects[list(group.rows)] = np.abs(slopes).mean(axis=0)[kind]
    return effects


def _step_costs(costs: Floats) -> Floats:
    """Temperatures are shares of these. A free gate still moves others' costs, so none is near nothing."""
    return np.maximum(costs, 0.2 * costs.mean()) if costs.any() else np.ones_like(costs)


def _partners(volumes: Floats, group_of: Ints) -> Ints:
    shares = volumes / np.maximum(volumes.sum(axis=1, keepdims=True), 1e-12)
    affinity = np.sqrt(shares) @ np.sqrt(shares).T + 0.5 * (group_of[:, None] == group_of)
    affinity = affinity**2 * (1 - np.eye(len(affinity))) + 1e-9
    odds = np.cumsum(affinity, axis=1) / affinity.sum(axis=1, keepdims=True)
    return np.array([np.searchsorted(row, (np.arange(PARTNERS) + 0.5) / PARTNERS) for row in odds])
