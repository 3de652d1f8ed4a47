"""Simulated annealing on the surrogate, compiled.

Limits are penalties whose weights rise while they are broken and ease while they are kept, so the search
stays near their edge. Starts, run times and rest times are never traded for cost.
"""

import numpy as np

from ...limits.switching import REPEATS, RUNNING, switching_faults
from ...numerics.arrays import Ints
from ...numerics.compiled import compiled_bare, compiled_part
from ...units import HOUR_S
from .layout import ANCHOR, BEST, DIAL, HELD, MOST, NOW, PUMP, TRIAL, UNSPILT, Records, Rows, Singles
from .moves import chance, propose
from .penalties import reweigh, simulate, whole_day

# A start costs this share of a step's running, so that none is made for nothing.
_START_COST = 0.002


@compiled_part
def _appraise_rows(
    schedules: Rows, rows: Records, rules: Ints, edges_s: Ints
) -> tuple[int, int, float, float, float]:
    """For the rows touched: the change in switching faults, near-term changes, the starts' cost and wear;
    and their least step cost."""
    faults = held = 0
    start_cost, wear, step_cost = 0.0, 0.0, np.inf
    for n in range(len(rows)):
        row, on = rows[n], schedules[TRIAL, n]
        if not row.touched:
            continue
        before = on[-1] if rules[0, REPEATS] else rules[n, RUNNING] if rules[n, RUNNING] >= 0 else on[0]
        starts, run_s, changes = int(on[0] > before), on[0] * edges_s[1], 0
        for step in range(1, len(on)):
            starts += on[step] > on[step - 1]
            run_s += on[step] * (edges_s[step + 1] - edges_s[step])
        row.faults[TRIAL] = switching_faults(on, rules[n], edges_s, rules[:0]) if row.kind == PUMP else 0
        banned = 0
        for step in range(len(on)):
            changes += (schedules[HELD, n, step] >= 0) & (on[step] != schedules[HELD, n, step])
            banned += on[step] > schedules[MOST, n, step]
        row.faults[TRIAL] += banned
        row.starts[TRIAL], row.held_changes[TRIAL] = starts if row.kind != DIAL else 0, changes
        row.wear[TRIAL] = (row.past_hours + run_s / HOUR_S) ** 2 + 4.0 * starts * starts
        faults += row.faults[TRIAL] - row.faults[NOW]
        held += changes - row.held_changes[NOW]
        start_cost += _START_COST * row.step_cost * (row.starts[TRIAL] - row.starts[NOW])
        wear += row.wear[TRIAL] - row.wear[NOW]
        step_cost = min(step_cost, row.step_cost)
    return faults, held, start_cost, wear, step_cost


@compiled_part
def _choose_options(
    schedules: Rows, rows: Records, groups: Records, lookup: Ints, options: Ints
) -> tuple[int, int, float]:
    """Lists the groups touched. Returns their count, or -1 for a mix that is no option; the first step that
    changes; and how much further they are from the anchor, in step costs."""
    steps = first = schedules.shape[2]
    listed, distance = 0, 0.0
    for row in range(len(rows)):
        number, done = rows[row].group, not rows[row].touched
        for n in range(listed):
            done |= groups[n].listed == number
        if done:
            continue
        groups[listed].listed, group, codes = number, groups[number], options[TRIAL, number]
        listed += 1
        for step in range(steps):
            codes[step] = group.codes
        for n in range(group.size):
            stride, on = rows[lookup[group.rows + n]].stride, schedules[TRIAL, lookup[group.rows + n]]
            for step in range(steps):
                codes[step] += stride * on[step]
        for step in range(steps):
            option, old, anchor = (
                lookup[codes[step]],
                options[NOW, number, step],
                options[ANCHOR, number, step],
            )
            codes[step] = option
            if option < 0:
                return -1, steps, 0.0
            if option != old:
                first = min(first, step)
                distance += rows[row].step_cost * (int(option != anchor) - int(old != anchor))
    return listed, first, distance


@compiled_part
def _settle_rows(schedules: Rows, rows: Records, source: int) -> None:
    """Makes the touched rows agree with plane `source` in both NOW and TRIAL."""
    for n in range(len(rows)):
        row = rows[n]
        if row.touched:
            row.touched = 0
            row.faults[NOW], row.starts[NOW] = row.faults[source], row.starts[source]
            row.held_changes[NOW], row.wear[NOW] = row.held_changes[source], row.wear[source]
            for step in range(schedules.shape[2]):
                schedules[1 - source, n, step] = schedules[source, n, step]


@compiled_part
def _adopt(figures: Singles, steps: Records, options: Ints, groups: Records, listed: int, first: int) -> None:
    for step in range(first, len(steps)):
        steps[step].penalty[NOW] = steps[step].penalty[TRIAL]
        for n in range(listed):
            options[NOW, groups[n].listed, step] = options[TRIAL, groups[n].listed, step]
        for plane in (0, UNSPILT):
            for w in range(figures.shape[2]):
                figures[plane + NOW, step, w] = figures[plane + TRIAL, step, w]


@compiled_bare
def anneal(
    schedules: Rows, rows: Records, groups: Records, lookup: Ints, rules: Ints, edges_s: Ints, options: Ints,
    figures: Singles, responses: Singles, columns: Singles, steps: Records, heats: Records,
) -> None:  # fmt: skip
    """Goes on from plane NOW, and may be called again to go on further. Rows must come in touched."""
    heat, count = heats[0], len(steps)
    np.random.seed(heat.seed)
    faults = held = 0
    charge = penalty = day_penalty = temperature = 0.0
    every = heat.reweigh_every
    for move in range(heat.moves):
        # Now and then the state itself is appraised, as a move that changes nothing and must be accepted.
        recount = move % every < 2
        if recount:
            if move % every:
                reweigh(figures, columns)
            temperature = heat.first * (heat.last / heat.first) ** (move / heat.moves)
        else:
            propose(schedules, rows, groups, lookup, rules[0, REPEATS] > 0)
        more_faults, more_held, extra, wear, step_cost = _appraise_rows(schedules, rows, rules, edges_s)
        extra += heat.change_cost * (int(held + more_held > 0) - int(held > 0))
        listed, first, distance = -1, count, 0.0
        if more_faults <= 0 or recount:
            listed, first, distance = _choose_options(schedules, rows, groups, lookup, options)
        extra += heat.reluctance * distance
        allowance = np.inf if more_faults < 0 or recount else -temperature * step_cost * np.log(1 - chance())
        # Where other pumps give the same mixes: once cold, only for fewer starts or more even wear.
        accepted = (
            listed >= 0
            and extra <= allowance
            and (allowance == np.inf or not heat.reluctance or extra < 0 or (extra == 0 and wear < 0))
        )
        first = 0 if recount else first
        if listed >= 0 and first < count:
            direct = extra
            for n in range(listed):
                for step in range(first, count):
                    new, old = options[TRIAL, groups[n].listed, step], options[NOW, groups[n].listed, step]
                    if new != old:
                        direct += responses[steps[step].period, 2 * heat.tanks + new, heat.tanks]
                        direct -= responses[steps[step].period, 2 * heat.tanks + old, heat.tanks]
            most = allowance - direct + 0.3 * (abs(direct) + step_cost) + penalty + day_penalty + charge
            dearer, penalised = simulate(
                figures, responses, columns, steps, options, groups, listed, heat.tanks, first, most
            )
            accepted = False
            if dearer < np.inf:
                new_charge, new_day_penalty = whole_day(figures, columns, steps, heats, first)
                extra += dearer + new_charge - charge
                accepted = extra + penalised + new_day_penalty - day_penalty <= allowance
                if accepted:
                    _adopt(figures, steps, options, groups, listed, first)
                    charge, day_penalty, penalty = new_charge, new_day_penalty, 0.0
                    for step in range(count):
                        penalty += steps[step].penalty[NOW]
        _settle_rows(schedules, rows, int(accepted))
        if not accepted:
            continue
        faults, held = faults + more_faults, held + more_held
        heat.cost += 0.0 if recount else extra
        if faults == 0 and penalty + day_penalty == 0 and heat.cost <= heat.best_cost:
            heat.best_cost = heat.cost
            for row in range(len(rows)):
                for step in range(count):
                    schedules[BEST, row, step] = schedules[NOW, row, step]
