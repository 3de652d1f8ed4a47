"""Simulated annealing on the surrogate, compiled (Kirkpatrick, Gelatt and Vecchi, 1983).

Over schedules x it lowers, in the tariff's currency,

    E(x) = Σ_t cost_t + demand charge + P(x)                       (prediction.py and penalties.py)
         + Σ_r start_cost_r · starts_r
         + change_cost · [a held step differs from the last plan] + Σ_r change_cost_r · [it does in row r]
         + distance_price · Σ_g c_g · (steps in which group g's option is not the anchor's)

where c is what a step of a row's running usually costs, and P the penalty for broken limits. Move m of M
(moves.py) is accepted by Metropolis's rule, if

    ΔE ≤ -T · c · ln(1 - u),    T = T_first · (T_last / T_first)^(m / M)

with u uniform on [0, 1) and c the least among the rows touched. Faults (too many starts, too short a run or
rest, a value above `highest`) are never traded for cost: a move to more of them is refused, and a move to
fewer is accepted at any cost.

A cost or a hard rule that depends on one row alone belongs in `_tally_rows`, and one that depends on the
hydraulics of the whole horizon in `penalties.horizon_terms`.
"""

import numpy as np

from ...limits.switching import REPEATS, RUNNING, switching_faults
from ...numerics.arrays import Ints
from ...numerics.compiled import compiled_bare, compiled_inline
from ...units import HOUR_S
from .layout import (
    PUMP,
    SPEED,
    AnchoredModel,
    Groups,
    HorizonTerms,
    Options,
    Records,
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
# Changed levels are taken to win back at most this share of a move's direct cost and a step's. Less gives up
# on bad moves sooner, and on some good ones.
_INDIRECT_SAVING = 0.3


@compiled_inline
def _tally_rows(
    schedules: Schedules, rows: Records, rules: Ints, edges_s: Ints
) -> tuple[int, int, float, float, float]:
    """Over the rows touched: the change in faults, in held steps changed, in the cost of starts and
    changes, and in wear; and their least step cost."""
    faults = held_changes = 0
    cost, wear, step_cost = 0.0, 0.0, np.inf
    for n in range(len(rows)):
        row = rows[n]
        if not row.touched:
            continue
        on, held, highest = schedules.trial[n], schedules.held[n], schedules.highest[n]
        before = on[-1] if rules[0, REPEATS] else rules[n, RUNNING] if rules[n, RUNNING] >= 0 else on[0]
        starts, run_s = int(on[0] > before), on[0] * edges_s[1]
        for step in range(1, len(on)):
            starts += on[step] > on[step - 1]
            run_s += on[step] * (edges_s[step + 1] - edges_s[step])
        no_marks = rules[:0]
        row.trial_faults = switching_faults(on, rules[n], edges_s, no_marks) if row.kind == PUMP else 0
        changes = too_high = 0
        for step in range(len(on)):
            changes += (held[step] >= 0) & (on[step] != held[step])
            too_high += on[step] > highest[step]
        row.trial_faults += too_high
        row.trial_starts = starts if row.kind != SPEED else 0
        row.trial_held_changes = changes
        row.trial_wear = (row.past_hours + run_s / HOUR_S) ** 2 + _WEAR_PER_START_SQUARED * starts * starts
        faults += row.trial_faults - row.faults
        held_changes += changes - row.held_changes
        cost += row.start_cost * (row.trial_starts - row.starts)
        cost += row.change_cost * (int(changes > 0) - int(row.held_changes > 0))
        wear += row.trial_wear - row.wear
        step_cost = min(step_cost, row.step_cost)
    return faults, held_changes, cost, wear, step_cost


@compiled_inline
def _choose_options(trial: Rows, rows: Records, groups: Groups, options: Options) -> tuple[int, int, float]:
    """Lists the groups touched, and finds their options. Returns their count, or -1 for a mix that is no
    option; the first step that changes; and how much further they are from the anchor, in step costs."""
    steps = first = trial.shape[1]
    touched, distance = 0, 0.0
    for row in range(len(rows)):
        number, done = rows[row].group, not rows[row].touched
        for n in range(touched):
            done |= options.touched_groups[n] == number
        if done:
            continue
        options.touched_groups[touched] = number
        touched += 1
        # Each step's code is summed in the place that its option then takes.
        group, chosen = groups.records[number], options.trial[number]
        for step in range(steps):
            chosen[step] = group.first_code
        for n in range(group.size):
            member = groups.members[group.first_member + n]
            stride, on = rows[member].stride, trial[member]
            for step in range(steps):
                chosen[step] += stride * on[step]
        for step in range(steps):
            option = chosen[step] = groups.option_of_code[chosen[step]]
            if option < 0:
                return -1, steps, 0.0
            old, anchor = options.current[number, step], options.anchor[number, step]
            if option != old:
                first = min(first, step)
                distance += rows[row].step_cost * (int(option != anchor) - int(old != anchor))
    return touched, first, distance


@compiled_inline
def _end_move(current: Rows, trial: Rows, rows: Records, accepted: bool) -> None:
    """Makes the two schedules agree again, on the trial if it was accepted."""
    source, target = (trial, current) if accepted else (current, trial)
    for n in range(len(rows)):
        row = rows[n]
        if row.touched:
            row.touched = 0
            if accepted:
                row.faults, row.starts = row.trial_faults, row.trial_starts
                row.held_changes, row.wear = row.trial_held_changes, row.trial_wear
            for step in range(source.shape[1]):
                target[n, step] = source[n, step]


@compiled_bare
def anneal(
    search: SearchArrays,
    options: Options,
    model: AnchoredModel,
    terms: HorizonTerms,
    weights: Weights,
    stage: Stage,
    costs: Records,
) -> None:
    """Goes on from the current schedule, and may be called again to go on further.

    Rows must come in touched, with no faults or held changes tallied.
    """
    schedules, rows, groups, rules, edges_s = search
    steps, by_option, cost = model.steps, model.slopes.by_option, costs[0]
    current, trial, count = schedules.current, schedules.trial, len(steps)
    np.random.seed(stage.seed)
    faults = held = 0
    charge = penalty = horizon_penalty = temperature = 0.0
    for move in range(stage.moves):
        # Before and after each change of weights the current schedule is priced afresh, as a move that
        # changes nothing and must be accepted.
        recount = move % stage.reweigh_every < 2
        if recount:
            if move % stage.reweigh_every:
                reweigh(model.current.outputs, model.bounds, weights)
            cooled = (stage.last_temperature / stage.first_temperature) ** (move / stage.moves)
            temperature = stage.first_temperature * cooled
        else:
            propose(schedules, rows, groups, rules[0, REPEATS] > 0, stage.first_free_step)

        # `rise` gathers ΔE but for the penalties, from the terms that are quickest to find.
        more_faults, more_held, rise, more_wear, step_cost = _tally_rows(schedules, rows, rules, edges_s)
        rise += stage.change_cost * (int(held + more_held > 0) - int(held > 0))
        touched, first, distance = -1, count, 0.0
        if more_faults <= 0 or recount:
            touched, first, distance = _choose_options(trial, rows, groups, options)
        rise += stage.distance_price * distance
        forced = more_faults < 0 or recount
        allowance = np.inf if forced else -temperature * step_cost * np.log(1 - uniform())
        # This decides a move that gives the same mixes with other pumps. Where distance has a price, such a
        # move must bring fewer starts or more even wear.
        accepted = (
            touched >= 0
            and rise <= allowance
            and (allowance == np.inf or not stage.distance_price or rise < 0 or (rise == 0 and more_wear < 0))
        )
        first = 0 if recount else first
        if touched >= 0 and first < count:
            direct = rise
            for n in range(touched):
                group = options.touched_groups[n]
                for step in range(first, count):
                    new, old = options.trial[group, step], options.current[group, step]
                    if new != old:
                        direct += by_option[steps[step].period, new, model.cost_output]
                        direct -= by_option[steps[step].period, old, model.cost_output]
            indirect = _INDIRECT_SAVING * (abs(direct) + step_cost)
            most_penalty = allowance - direct + indirect + penalty + horizon_penalty + charge
            more_cost, more_penalty = predict_trial(
                model, weights.bounds, options, touched, first, most_penalty
            )
            accepted = False
            if more_cost < np.inf:
                new_charge, new_horizon_penalty = horizon_terms(
                    model.current.outputs, model.trial.outputs, first, steps, terms, weights.horizon
                )
                rise += more_cost + new_charge - charge
                accepted = rise + more_penalty + new_horizon_penalty - horizon_penalty <= allowance
                if accepted:
                    adopt_trial(model.current, model.trial, steps, options, touched, first)
                    charge, horizon_penalty, penalty = new_charge, new_horizon_penalty, 0.0
                    for step in range(count):
                        penalty += steps[step].penalty
        _end_move(current, trial, rows, accepted)
        if not accepted:
            continue
        faults, held = faults + more_faults, held + more_held
        cost.current += 0.0 if recount else rise
        if faults == 0 and penalty + horizon_penalty == 0 and cost.current <= cost.best:
            cost.best = cost.current
            for row in range(len(rows)):
                for step in range(count):
                    schedules.best[row, step] = current[row, step]
