"""Simulated annealing on the surrogate, compiled.

Limits are penalties whose weights rise while they are broken and ease while they are kept, so the search
stays near their edge. Starts, run times and rest times are never traded for cost.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import compiled_bare, compiled_part
from ...limits.switching import SwitchingRules, switching_faults
from ...units import HOUR_S
from .moves import Board, propose
from .responses import Singles
from .surrogate import Bounds, DayTerms, Dynamics
from .switches import Rows

# Any breach weighs at least as much as one of this size.
_LEAST_BREACH = np.float32(0.01)
_TRACE_M = np.float32(2e-5)
_ZERO = np.float32(0)
_MOVES_PER_REWEIGHING = 200
# Rows of the weights: during the horizon, at its end, and for the horizon as a whole.
DURING, AT_END, WHOLE = range(3)
# A start costs this share of a step's running, so that none is made for nothing.
_START_COST = 0.002


class Heat(NamedTuple):
    moves: int
    seed: int
    first: float
    last: float
    # As a share of a step's running: the cost of each step in which a group differs from the anchor.
    reluctance: float


class Hold(NamedTuple):
    """The last plan's rows over the near-term steps, and the cost of changing any."""

    rows: Rows
    cost: float


class State(NamedTuple):
    rows: Rows
    options: Ints
    unspilt: Singles
    outputs: Singles
    step_penalty: Floats


class Scratch(NamedTuple):
    anchor_options: Ints
    # The cheapest rows yet that keep every limit, and their cost.
    best_rows: Rows
    best_cost: Floats
    weights: Singles
    least_weights: Singles
    broken: Singles
    touched: Ints
    groups: Ints
    moved_m: Singles
    no_marks: Floats


@compiled_part
def _spill(dynamics: Dynamics, bounds: Bounds, state: State, step: int) -> None:
    unspilt, outputs, brim_m = state.unspilt[step], state.outputs[step], bounds.brim_m[step]
    for w in range(len(outputs)):
        outputs[w] = unspilt[w]
    for tank in range(len(brim_m)):
        over_m = unspilt[tank] - brim_m[tank]
        if over_m > 0:
            response = dynamics.by_spill[dynamics.period_of_step[step], tank]
            for w in range(len(outputs)):
                outputs[w] += over_m * response[w]
    for tank in range(len(brim_m)):
        outputs[tank] = min(outputs[tank], brim_m[tank])


@compiled_part
def _step_penalty(bounds: Bounds, outputs: Singles, step: int, weights: Singles) -> float:
    low, high = bounds.low[step], bounds.high[step]
    weight = weights[AT_END if step == len(bounds.low) - 1 else DURING]
    total = _ZERO
    for w in range(len(outputs)):
        breach = max(low[w] - outputs[w], outputs[w] - high[w])
        total += weight[w] * (breach + _LEAST_BREACH if breach > _TRACE_M else _ZERO)
    return float(total)


@compiled_part
def _day(day: DayTerms, before: Singles, after: Singles, first: int, scratch: Scratch) -> tuple[float, float]:
    """The demand charge and the whole horizon's penalties, with `after` standing in from step `first` on."""
    steps, tanks = len(before), len(day.area_m2)
    broken, charge = scratch.broken[WHOLE], 0.0
    for w in range(len(broken)):
        broken[w] = 0
    short_m3, area_m2 = day.least_stored_m3, 0.0
    for tank in range(tanks):
        short_m3 -= day.area_m2[tank] * after[steps - 1, tank]
        area_m2 += day.area_m2[tank] / tanks
    broken[tanks] = short_m3 / area_m2
    for period in range(2 if day.price_per_kw else 0):
        peak_kw = day.paid_peak_kw[period]
        for step in range(steps):
            if day.billing_period[step] == period:
                peak_kw = max(peak_kw, (before if step < first else after)[step, tanks + 1])
        charge += day.price_per_kw * (peak_kw - day.paid_peak_kw[period])
    for quota in range(len(day.quota_m3)):
        over_m3 = -day.quota_m3[quota]
        for step in range(steps):
            over_m3 += day.quota_steps[quota, step] * (before if step < first else after)[step, tanks + 2 + quota]
        broken[tanks + 2 + quota] = over_m3 / area_m2
    for tank in range(tanks if len(day.least_swing_m) else 0):
        low_m = high_m = day.start_level_m[tank]
        for step in range(steps):
            level_m = (before if step < first else after)[step, tank]
            low_m, high_m = min(low_m, level_m), max(high_m, level_m)
            if step == steps - 1 or day.day_of_step[step + 1] != day.day_of_step[step]:
                broken[tank] += max(day.least_swing_m[day.day_of_step[step], tank] - (high_m - low_m), 0)
                low_m = high_m = level_m
    penalty = 0.0
    for w in range(tanks + 2 + len(day.quota_m3)):
        if broken[w] > _TRACE_M:
            penalty += scratch.weights[WHOLE, w] * (broken[w] + _LEAST_BREACH)
    return charge, penalty


@compiled_part
def _reweigh(bounds: Bounds, state: State, scratch: Scratch) -> float:
    """Expects `_day` to have just seen this state. Returns the steps' penalties under the new weights."""
    steps, width = state.outputs.shape
    for w in range(width):
        scratch.broken[DURING, w] = scratch.broken[AT_END, w] = 0
    for step in range(steps):
        broken = scratch.broken[AT_END if step == steps - 1 else DURING]
        for w in range(width):
            figure = state.outputs[step, w]
            broken[w] = max(broken[w], bounds.low[step, w] - figure, figure - bounds.high[step, w])
    for kind in range(3):
        for w in range(width):
            weight = scratch.weights[kind, w] * (1.08 if scratch.broken[kind, w] > _TRACE_M else 0.95)
            least = scratch.least_weights[kind, w]
            scratch.weights[kind, w] = min(max(weight, least), 1e4 * least)
    total = 0.0
    for step in range(steps):
        state.step_penalty[step] = _step_penalty(bounds, state.outputs[step], step, scratch.weights)
        total += state.step_penalty[step]
    return total


@compiled_part
def _row_terms(board: Board, rules: SwitchingRules, hold: Hold, rows: Rows, row: int, scratch: Scratch) -> tuple[int, int, int, float]:
    """A row's switching faults, starts, near-term changes and wear."""
    changed = 0
    for step in range(hold.rows.shape[1]):
        changed += rows[row, step] != hold.rows[row, step]
    if row >= board.first_dial:
        return 0, 0, changed, 0.0
    on = rows[row]
    before = on[-1] if board.wraps else rules.running[row] if row < board.pump_count and rules.running[row] >= 0 else on[0]
    starts, run_s = int(on[0] > before), on[0] * rules.edges_s[1]
    for step in range(1, len(on)):
        starts += on[step] > on[step - 1]
        run_s += on[step] * (rules.edges_s[step + 1] - rules.edges_s[step])
    faults = switching_faults(rules, row, on, scratch.no_marks) if row < board.pump_count else 0
    return faults, starts, changed, (board.past_wear[row] + run_s / HOUR_S) ** 2 + 4.0 * starts**2


@compiled_part
def _choose_options(board: Board, now: State, trial: State, scratch: Scratch) -> tuple[int, int, float]:
    """Lists the groups touched in `scratch.groups`. Returns their count, or -1 for a mix that is no option;
    the first step that changes; and how much further they are from the anchor, in cost."""
    steps, count, first, distance = now.rows.shape[1], 0, now.rows.shape[1], 0.0
    for row in range(len(now.rows)):
        group, listed = board.group[row], not scratch.touched[row]
        for n in range(count):
            listed |= scratch.groups[n] == group
        if listed:
            continue
        scratch.groups[count] = group
        count += 1
        codes = trial.options[group]
        for step in range(steps):
            codes[step] = board.first_code[group]
        for n in range(board.size[group]):
            member = board.members[group, n]
            stride, on = board.stride[member], trial.rows[member]
            for step in range(steps):
                codes[step] += stride * on[step]
        for step in range(steps):
            codes[step] = option = board.option_of_code[codes[step]]
            if option != now.options[group, step]:
                if option < 0:
                    return -1, 0, 0.0
                first, anchor = min(first, step), scratch.anchor_options[group, step]
                distance += board.step_cost[row] * (int(option != anchor) - int(now.options[group, step] != anchor))
    return count, first, distance


@compiled_part
def _simulate(
    dynamics: Dynamics, bounds: Bounds, now: State, trial: State, scratch: Scratch, groups: int, first: int, most: float
) -> tuple[float, float]:
    """The change in cost and in the steps' penalties. Gives up once the new penalties alone pass `most`."""
    steps, width = now.outputs.shape
    moved_m, tanks = scratch.moved_m, len(scratch.moved_m)
    for tank in range(tanks):
        moved_m[tank] = 0
    cost = penalty = change = 0.0
    for step in range(first, steps):
        period, unspilt, old = dynamics.period_of_step[step], trial.unspilt[step], now.unspilt[step]
        for w in range(width):
            unspilt[w] = old[w]
        for n in range(groups):
            new_option, old_option = trial.options[scratch.groups[n], step], now.options[scratch.groups[n], step]
            if new_option != old_option:
                gained, lost = dynamics.by_option[period, new_option], dynamics.by_option[period, old_option]
                for w in range(width):
                    unspilt[w] += gained[w] - lost[w]
        for tank in range(tanks):
            if abs(moved_m[tank]) > _TRACE_M:
                response, by_m = dynamics.by_level[period, tank], moved_m[tank]
                for w in range(width):
                    unspilt[w] += by_m * response[w]
        _spill(dynamics, bounds, trial, step)
        for tank in range(tanks):
            moved_m[tank] = trial.outputs[step, tank] - now.outputs[step, tank]
        cost += trial.outputs[step, tanks] - now.outputs[step, tanks]
        trial.step_penalty[step] = _step_penalty(bounds, trial.outputs[step], step, scratch.weights)
        penalty += trial.step_penalty[step]
        change += trial.step_penalty[step] - now.step_penalty[step]
        if penalty > most:
            return np.inf, 0.0
    return cost, change


@compiled_part
def _adopt(now: State, trial: State, scratch: Scratch, groups: int, first: int) -> None:
    for step in range(first, len(now.outputs)):
        now.step_penalty[step] = trial.step_penalty[step]
        for n in range(groups):
            now.options[scratch.groups[n], step] = trial.options[scratch.groups[n], step]
        for w in range(now.outputs.shape[1]):
            now.unspilt[step, w], now.outputs[step, w] = trial.unspilt[step, w], trial.outputs[step, w]


@compiled_part
def _copy_rows(source: Rows, target: Rows, touched: Ints, every: bool) -> None:
    for row in range(len(source)):
        if every or touched[row]:
            touched[row] = 0
            for step in range(source.shape[1]):
                target[row, step] = source[row, step]


@compiled_bare
def anneal(
    board: Board, rules: SwitchingRules, hold: Hold, dynamics: Dynamics, bounds: Bounds, day: DayTerms,
    now: State, trial: State, scratch: Scratch, terms: Floats, heat: Heat, cost: float,
) -> float:  # fmt: skip
    """Goes on from `now`, whose cost is `cost`, and returns the cost that it ends at."""
    np.random.seed(heat.seed)
    steps, tanks = len(now.outputs), len(scratch.moved_m)
    faults = changes = 0
    for row in range(len(now.rows)):
        terms[0, row, 0], terms[0, row, 1], terms[0, row, 2], terms[0, row, 3] = _row_terms(board, rules, hold, now.rows, row, scratch)
        faults, changes = faults + int(terms[0, row, 0]), changes + int(terms[0, row, 2])
    for step in range(steps):
        _spill(dynamics, bounds, now, step)
    charge = penalty = day_penalty = temperature = 0.0
    for move in range(heat.moves):
        if move % _MOVES_PER_REWEIGHING == 0:
            _day(day, now.outputs, now.outputs, 0, scratch)
            penalty = _reweigh(bounds, now, scratch)
            charge, day_penalty = _day(day, now.outputs, now.outputs, 0, scratch)
            temperature = heat.first * (heat.last / heat.first) ** (move / heat.moves)
        if faults == 0 and penalty + day_penalty < 1e-9 and cost <= scratch.best_cost[0]:
            scratch.best_cost[0] = cost - 1e-12
            _copy_rows(now.rows, scratch.best_rows, scratch.touched, True)
        led = propose(board, trial.rows, scratch.touched)
        more_faults = more_changes = 0
        extra = wear = 0.0
        for row in range(len(now.rows)):
            if scratch.touched[row]:
                terms[1, row, 0], terms[1, row, 1], terms[1, row, 2], terms[1, row, 3] = _row_terms(board, rules, hold, trial.rows, row, scratch)
                more_faults += int(terms[1, row, 0] - terms[0, row, 0])
                extra += _START_COST * board.step_cost[row] * (terms[1, row, 1] - terms[0, row, 1])
                more_changes += int(terms[1, row, 2] - terms[0, row, 2])
                wear += terms[1, row, 3] - terms[0, row, 3]
        extra += hold.cost * (int(changes + more_changes > 0) - int(changes > 0))
        groups, first, distance = (-1, 0, 0.0) if more_faults > 0 else _choose_options(board, now, trial, scratch)
        allowance = -temperature * board.step_cost[led] * np.log(1 - np.random.random())
        extra += heat.reluctance * distance
        accepted = False
        if groups >= 0 and first == steps:
            # The same mixes by other pumps: once cold, only for fewer starts or more even wear.
            accepted = more_faults < 0 or extra < 0 or (extra <= allowance if not heat.reluctance else extra == 0 and wear < 0)
        elif groups >= 0:
            allowance += 1e30 if more_faults < 0 else 0.0
            direct = extra
            for n in range(groups):
                for step in range(first, steps):
                    period, group = dynamics.period_of_step[step], scratch.groups[n]
                    direct += dynamics.by_option[period, trial.options[group, step], tanks] - dynamics.by_option[period, now.options[group, step], tanks]
            most = allowance - direct + 0.3 * (abs(direct) + board.step_cost[led]) + penalty + day_penalty + charge
            dearer, penalised = _simulate(dynamics, bounds, now, trial, scratch, groups, first, most)
            if dearer < np.inf:
                new_charge, new_day_penalty = _day(day, now.outputs, trial.outputs, first, scratch)
                extra += dearer + new_charge - charge
                accepted = extra + penalised + new_day_penalty - day_penalty <= allowance
                if accepted:
                    _adopt(now, trial, scratch, groups, first)
                    penalty, charge, day_penalty = penalty + penalised, new_charge, new_day_penalty
        if accepted:
            cost, faults, changes = cost + extra, faults + more_faults, changes + more_changes
            for row in range(len(now.rows)):
                for n in range(4 * scratch.touched[row]):
                    terms[0, row, n] = terms[1, row, n]
            _copy_rows(trial.rows, now.rows, scratch.touched, False)
        else:
            _copy_rows(now.rows, trial.rows, scratch.touched, False)
    return cost
