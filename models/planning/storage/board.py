"""Lays the switches out as flat arrays for the compiled search."""

import numpy as np

from ...arrays import Floats
from .moves import Board
from .outputs import Outputs
from .responses import Responses
from .switches import DIAL_POSITIONS, Switches

_PARTNERS = 32
# Run hours further apart than this count as no further, so that old history cannot outweigh a day's.
_WEAR_SPREAD_H = 48.0


def lay_out(outputs: Outputs, switches: Switches, responses: Responses) -> Board:
    context, groups, count = outputs.problem.context, switches.groups, switches.row_count
    first_dial, widest = len(switches.columns), max(len(group.rows) for group in groups)
    least = np.zeros((count, context.horizon.step_count), dtype=np.int8)
    most = np.full_like(least, DIAL_POSITIONS - 1)
    least[:first_dial] = context.availability.must[:, switches.columns].T
    most[:first_dial] = context.availability.may[:, switches.columns].T
    group_of, stride, hours = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count)
    for n, pump in enumerate(outputs.network.pumps):
        if history := context.state and context.state.pumps.get(pump.id):
            hours[n] = history.run_hours
    for kind in (kind for station in context.stations for kind in station.types):
        alike = list(kind.members)
        hours[alike] = np.minimum(hours[alike] - hours[alike].min(), _WEAR_SPREAD_H)
    for n, group in enumerate(groups):
        group_of[list(group.rows)], stride[list(group.rows)] = n, group.strides
    effects = row_effects(outputs, switches, responses)
    codes = [np.where(g.option_of_code < 0, -1, g.option_of_code + first) for g, first in zip(groups, switches.first_option, strict=False)]
    return Board(
        wraps=context.horizon.repeats,
        pump_count=switches.pump_count,
        first_dial=first_dial,
        least=least,
        most=most,
        group=group_of,
        stride=stride,
        step_cost=_step_costs(effects[:, outputs.cost]),
        past_wear=hours,
        partners=_partners(effects[:, : outputs.tank_count] * [t.area_m2 for t in outputs.network.tanks], group_of),
        size=np.array([len(group.rows) for group in groups]),
        members=np.array([np.resize(group.rows, widest) for group in groups]),
        first_code=np.cumsum([0, *map(len, codes)]),
        first_option=switches.first_option,
        option_of_code=np.concatenate(codes),
        option_rows=np.vstack([np.pad(g.options, ((0, 0), (0, widest - len(g.rows)))) for g in groups]),
    )


def row_effects(outputs: Outputs, switches: Switches, responses: Responses) -> Floats:
    """The usual size of each row's effect on each level and on the cost, by a fit over its group's options."""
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


def _partners(volumes: Floats, group_of: np.ndarray) -> np.ndarray:
    shares = volumes / np.maximum(volumes.sum(axis=1, keepdims=True), 1e-12)
    affinity = np.sqrt(shares) @ np.sqrt(shares).T + 0.5 * (group_of[:, None] == group_of)
    affinity = affinity**2 * (1 - np.eye(len(affinity))) + 1e-9
    odds = np.cumsum(affinity, axis=1) / affinity.sum(axis=1, keepdims=True)
    return np.array([np.searchsorted(row, (np.arange(_PARTNERS) + 0.5) / _PARTNERS) for row in odds])
