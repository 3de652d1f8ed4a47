"""Simulated annealing on the surrogate, compiled (Kirkpatrick, Gelatt and Vecchi, 1983).

Over schedules x it lowers, in the tariff's currency,

    E(x) = Σ_t cost_t + demand charge + P(x)                       (prediction.py and penalties.py)
         + Σ_r start_cost_r · starts_r + Σ_g joint_start_cost_g · (starts in the same step as another's)
         + change_cost · [a held step differs from the last plan] + Σ_r change_cost_r · [it does in row r]
         + distance_price · Σ_g c_g · (steps in which group g's option is not the anchor's)

where c is what a step of a row's running usually costs, and P the penalty for broken limits. Move m of M
(moves.py) is accepted by Metropolis's rule, if

    ΔE ≤ -T · c · ln(1 - u),    T = T_first · (T_last / T_first)^(m / M)

with u uniform on [0, 1) and c the least among the rows touched. Faults (too many starts, too short a run or
rest, a value above `highest`) are never traded for cost: a move to more of them is refused, and a move to
fewer is accepted at any cost.

Only a move that foresight.py expects to pass is stepped through the day. One that would not pass alone is
tried together with a recent reject that makes up for it, or else is kept as a reject itself.

A cost that depends on one row alone belongs in `_tally_rows`, a hard rule in `_tally_faults`, and whatever
depends on the hydraulics of the whole horizon in `penalties.horizon_terms`.
"""

from typing import Any

import numpy as np

from ...limits.switching import MAX_STARTS, REPEATS, RUNNING, switching_faults
from ...numerics.arrays import Ints
from ...numerics.compiled import compiled_bare, compiled_inline, compiled_part
from ...units import DAY_S, HOUR_S
from .foresight import ALONE, NO_PARTNER, add_effect, add_reject, clear, keep_reject, look_ahead, partner_for
from .layout import (
    NO_ROW,
    NOT_HELD,
    PUMP,
    SPEED,
    AnchoredModel,
    Groups,
    HorizonTerms,
    Options,
    Records,
    Rejects,
    Rows,
    Schedules,
    SearchArrays,
    Stage,
    Weights,
)
from .moves import propose, uniform
from .penalties import horizon_terms, reweigh
from .prediction import adopt_trial, predict_trial

# Wear is hours² + this · starts². More evens out like pumps' starts ahead of their hours.
_WEAR_PER_START_SQUARED = 4.0
# A tank that spills otherwise is taken to win back at most this share of a move's foreseen cost and a step's.
# Less gives up on bad moves sooner, and on some good ones.
_UNFORESEEN_SAVING = 0.03
# In place of a move's first step.
_RULED_OUT = -1


@compiled_part
def _tally_rows(
    trial: Rows, held: Rows, rows: Records, move: Any, rules: Ints, edges_s: Ints, with_wear: bool
) -> tuple[int, float, float, float, bool]:
    """Over the rows touched: the change in held steps changed, in the cost of starts and changes, and in
    wear; their least step cost; and whether one plainly starts too often."""
    held_changes, n, steps = 0, move.first_touched, trial.shape[1]
    cost, wear, step_cost, too_many = 0.0, 0.0, np.inf, False
    while n != NO_ROW:
        row, on = rows[n], trial[n]
        before = on[-1] if rules[0, REPEATS] else rules[n, RUNNING] if rules[n, RUNNING] >= 0 else on[0]
        starts, changes, run_s = int(on[0] > before), 0, 0
        for step in range(1, steps):
            starts += on[step] > on[step - 1]
        for step in range(steps):
            if held[n, step] == NOT_HELD:
                break
            changes += on[step] != held[n, step]
        for step in range(steps if with_wear else 0):
            run_s += on[step] * (edges_s[step + 1] - edges_s[step])
        row.trial_starts, row.trial_held_changes = starts if row.kind != SPEED else 0, changes
        too_many |= row.kind == PUMP and bool(starts > rules[n, MAX_STARTS] and edges_s[steps] <= DAY_S)
        hours = row.past_hours + run_s / HOUR_S
        row.trial_wear = hours * hours + _WEAR_PER_START_SQUARED * starts * starts
        held_changes += changes - row.held_changes
        cost += row.start_cost * (row.trial_starts - row.starts)
        cost += row.change_cost * (int(changes > 0) - int(row.held_changes > 0))
        wear += row.trial_wear - row.wear
        step_cost, n = min(step_cost, row.step_cost), row.next_touched
    return held_changes, cost, wear, step_cost, too_many


@compiled_part
def _tally_faults(trial: Rows, highest: Rows, rows: Records, move: Any, rules: Ints, edges_s: Ints) -> int:
    """The change in faults, over the rows touched."""
    faults, n, no_marks = 0, move.first_touched, rules[:0]
    while n != NO_ROW:
        row, too_high = rows[n], 0
        for step in range(trial.shape[1]):
            too_high += trial[n, step] > highest[n, step]
        row.trial_faults = too_high
        if row.kind == PUMP:
            row.trial_faults += switching_faults(trial[n], rules[n], edges_s, no_marks)
        faults, n = faults + row.trial_faults - row.faults, row.next_touched
    return faults


@compiled_part
def _joint_start_rise(schedules: Schedules, groups: Groups, options: Options, touched: int) -> float:
    """The change in the cost of members that start together, over the groups touched."""
    rise, trial, current = 0.0, schedules.trial, schedules.current
    for n in range(touched):
        group = groups.records[options.touched_groups[n]]
        for step in range(1, trial.shape[1] if group.joint_start_cost else 0):
            now = before = 0
            for place in range(group.first_member, group.first_member + group.size):
                row = groups.members[place]
                now += trial[row, step] > trial[row, step - 1]
                before += current[row, step] > current[row, step - 1]
            rise += group.joint_start_cost * (max(now, 1) - max(before, 1))
    return rise


@compiled_inline
def _list_groups(rows: Records, move: Any, touched_groups: Ints) -> int:
    touched, n = 0, move.first_touched
    while n != NO_ROW:
        touched_groups[touched], listed = rows[n].group, 0
        while touched_groups[listed] != rows[n].group:
            listed += 1
        touched, n = touched + (listed == touched), rows[n].next_touched
    return touched


@compiled_inline
def _choose_options(
    trial: Rows, rows: Records, cells: Records, groups: Groups, options: Options, model: AnchoredModel
) -> tuple[int, float]:
    """Finds the options at these cells, and adds their foreseen effect to `model.change`. Returns the first
    step that changes, or _RULED_OUT for a mix that is no option; and how much further they are from the
    anchor, in step costs."""
    first, distance = len(model.steps), 0.0
    for n in range(len(cells)):
        row, step = rows[cells[n].row], cells[n].step
        group = groups.records[row.group]
        code = group.first_code
        for place in range(group.first_member, group.first_member + group.size):
            member = groups.members[place]
            code += rows[member].stride * trial[member, step]
        option, old = groups.option_of_code[code], options.trial[row.group, step]
        if option < 0:
            return _RULED_OUT, 0.0
        if option != old:
            anchor = options.anchor[row.group, step]
            first, options.trial[row.group, step] = min(first, step), option
            distance += row.step_cost * (int(option != anchor) - int(old != anchor))
            add_effect(model, step, option, old)
    return first, distance


@compiled_inline
def _end_move(
    schedules: Schedules, rows: Records, cells: Records, move: Any, options: Options, accepted: bool
) -> None:
    """Makes the current schedule and the trial agree again, on the trial if it was accepted."""
    for n in range(move.cell_count):
        row, step = cells[n].row, cells[n].step
        group = rows[row].group
        value = schedules.trial[row, step] if accepted else schedules.current[row, step]
        option = options.trial[group, step] if accepted else options.current[group, step]
        schedules.current[row, step] = schedules.trial[row, step] = value
        options.current[group, step] = options.trial[group, step] = option
    move.cell_count = 0
    while move.first_touched != NO_ROW:
        touched = rows[move.first_touched]
        if accepted:
            touched.faults, touched.starts = touched.trial_faults, touched.trial_starts
            touched.held_changes, touched.wear = touched.trial_held_changes, touched.trial_wear
        touched.touched, move.first_touched = 0, touched.next_touched


@compiled_part
def _copy(rows: Rows, into: Rows) -> None:
    for row in range(len(rows)):
        for step in range(rows.shape[1]):
            into[row, step] = rows[row, step]


@compiled_bare
def anneal(
    search: SearchArrays,
    options: Options,
    model: AnchoredModel,
    terms: HorizonTerms,
    weights: Weights,
    stage: Stage,
    costs: Records,
    moves: Records,
    cells: Records,
    rejects: Rejects,
) -> None:
    """Goes on from the current schedule, and may be called again to go on further.

    Every row and cell must come in as touched, with no faults or held changes tallied.
    """
    schedules, rows, groups, rules, edges_s = search
    steps, cost, move = model.steps, costs[0], moves[0]
    trial, count = schedules.trial, len(steps)
    faults = held = kept = touched = until_reweighing = 0
    charge = penalty = horizon_penalty = temperature = allowance = most_penalty = 0.0
    for number in range(stage.moves):
        # Before and after each change of weights the current schedule is priced afresh, as a move that
        # changes nothing and must be accepted.
        until_reweighing = (until_reweighing or stage.reweigh_every) - 1
        recount = until_reweighing >= stage.reweigh_every - 2
        if recount:
            if until_reweighing == stage.reweigh_every - 2:
                reweigh(model.current.outputs, model.bounds, weights)
                look_ahead(model)
            cooled = (stage.last_temperature / stage.first_temperature) ** (number / stage.moves)
            temperature = stage.first_temperature * cooled
        else:
            propose(schedules, rows, groups, cells, move, rules[0, REPEATS] > 0, stage.first_free_step)
            if move.first_touched == NO_ROW:
                continue

        clear(model.change)
        luck = -temperature * np.log(1 - uniform(move))
        first, distance, chosen, partner = count, 0.0, 0, NO_PARTNER
        while True:
            alone = partner == NO_PARTNER
            # `rise` gathers ΔE but for the hydraulics.
            more_held, rise, more_wear, step_cost, too_many = _tally_rows(
                trial, schedules.held, rows, move, rules, edges_s, stage.distance_price > 0
            )
            if too_many and not (faults or recount):
                first = _RULED_OUT
                break
            changed, further = _choose_options(
                trial, rows, cells[chosen : move.cell_count], groups, options, model
            )
            first, distance, chosen = min(first, changed), distance + further, move.cell_count
            touched = _list_groups(rows, move, options.touched_groups)
            rise += stage.change_cost * (int(held + more_held > 0) - int(held > 0))
            rise += stage.distance_price * distance
            rise += _joint_start_rise(schedules, groups, options, touched)
            foreseen, allowance = model.change[model.cost_output], luck * step_cost
            unforeseen = _UNFORESEEN_SAVING * (abs(foreseen) + step_cost)
            most_penalty = allowance - foreseen - rise + unforeseen + penalty + horizon_penalty + charge
            partner = ALONE
            if _RULED_OUT < first < count and not recount:
                partner = partner_for(
                    model, terms, weights, rejects, most_penalty, number, alone and not faults
                )
            if partner == NO_PARTNER and alone:
                kept = keep_reject(rejects, kept, cells, move, model.change, rise)
            if partner <= ALONE:
                break
            add_reject(rejects, partner, trial, rows, cells, move)

        # Faults are slow to count, so while there are none to mend only a promising move's are.
        accepted, more_faults = first != _RULED_OUT and partner == ALONE, 0
        if accepted or faults:
            more_faults = _tally_faults(trial, schedules.highest, rows, move, rules, edges_s)
        forced = first != _RULED_OUT and (more_faults < 0 or recount)
        accepted = forced or (accepted and more_faults == 0)
        allowance, most_penalty = (np.inf, np.inf) if forced else (allowance, most_penalty)
        first = 0 if recount else first
        new_charge, new_horizon_penalty = charge, horizon_penalty
        if first == count:
            # The same mixes with other pumps. Where distance has a price, that must bring fewer starts or
            # more even wear.
            gains = rise < 0 or (rise == 0 and more_wear < 0)
            accepted &= rise <= allowance and (forced or gains or not stage.distance_price)
        elif accepted:
            more_cost, more_penalty = predict_trial(
                model, weights.bounds, options, touched, first, most_penalty
            )
            accepted = more_cost < np.inf
            if accepted:
                new_charge, new_horizon_penalty = horizon_terms(
                    model.current.outputs, model.trial.outputs, first, steps, terms, weights.horizon
                )
                rise += more_cost + new_charge - charge
                accepted = rise + more_penalty + new_horizon_penalty - horizon_penalty <= allowance
        _end_move(schedules, rows, cells, move, options, accepted)
        if not accepted:
            continue
        penalty = adopt_trial(model.current, model.trial, steps, first)
        charge, horizon_penalty = new_charge, new_horizon_penalty
        faults, held = faults + more_faults, held + more_held
        cost.current += 0.0 if recount else rise
        if faults == 0 and penalty + horizon_penalty == 0 and cost.current <= cost.best:
            cost.best = cost.current
            _copy(trial, schedules.best)
