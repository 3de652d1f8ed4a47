"""Compiled: anneals over which trial each step takes, and which of the identical pumps run."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...limits.switching import REPEATS, RUNNING, switching_faults
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.compiled import compiled_bare, compiled_part

# Wear only parts equals: a start weighs this share of a step's cost, and evenness far less again.
_START, _UNEVEN = 1e-5, 1e-8
_LONGEST_BLOCK = 12


class Menu(NamedTuple):
    """Every step's trials end to end, the best first within each step. Money is a share of a step's cost."""

    first_rows: Ints
    counts: Ints
    # A weighted sum of the counts, so that equal changes of counts change it equally.
    keys: Ints
    score: Floats
    violation: Floats
    # What the demand charge would be, in each step's billing period, if this were the peak.
    charge: Floats
    billing_period: Ints
    # In units of each quota's scale, and zero in steps that it does not count.
    drawn: Floats
    quota: Floats
    # For each PRV with a largest change.
    settings_m: Floats
    largest_change_m: Floats
    setting_now_m: Floats
    repeats: bool


class Fleet(NamedTuple):
    """The members of each type end to end, and arrays with a row for each pump."""

    first_members: Ints
    members: Ints
    type_of: Ints
    must: Bools
    may: Bools
    # How much more each has run than its type's least used, from 0 to 1.
    used: Floats
    past_starts: Ints
    rules: Ints
    edges_s: Ints
    no_marks: Ints


class Line(NamedTuple):
    """Row 0 is where the search stands, row 1 what it is trying, and row 2 the best it has met."""

    picks: Ints
    on: NDArray[np.int8]
    faults: Floats
    wear: Floats
    touched: Bools


@compiled_part
def _below(count: int) -> int:
    return int(np.random.random() * count)


@compiled_part
def _fill(menu: Menu, fleet: Fleet, line: Line, step: int) -> None:
    """Starts and stops pumps until the step runs its trial's counts, following the steps beside it."""
    on, steps = line.on[1], line.on.shape[2]
    for kind in range(len(fleet.first_members) - 1):
        members = fleet.members[fleet.first_members[kind] : fleet.first_members[kind + 1]]
        extra = -menu.counts[line.picks[1, step], kind]
        for pump in members:
            extra += on[pump, step]
        for _ in range(abs(extra)):
            state, chosen, liking = extra < 0, -1, -1.0
            for pump in members:
                if on[pump, step] != state and (
                    fleet.may[pump, step] if state else not fleet.must[pump, step]
                ):
                    like = 1.2 * (on[pump, step - 1] == state) + (on[pump, (step + 1) % steps] == state)
                    like += 1.1 * np.random.random()
                    if like > liking:
                        chosen, liking = pump, like
            if chosen >= 0:
                on[chosen, step], line.touched[chosen] = state, True


@compiled_part
def _pick(menu: Menu, line: Line, step: int, key: int) -> None:
    for row in range(menu.first_rows[step], menu.first_rows[step + 1]):
        if menu.keys[row] == key:
            line.picks[1, step] = row
            return


@compiled_part
def _move_trials(menu: Menu, fleet: Fleet, line: Line, first: int, length: int) -> None:
    """One step takes another trial. The steps after it may take the same counts, or the same change."""
    steps, how = line.picks.shape[1], _below(4)
    before = menu.keys[line.picks[1, first]]
    if how == 0:
        _pick(
            menu,
            line,
            first,
            menu.keys[line.picks[1, (first + steps - 1 + (length + 1) * _below(2)) % steps]],
        )
    else:
        offered = menu.first_rows[first + 1] - menu.first_rows[first]
        line.picks[1, first] = menu.first_rows[first] + int(offered * np.random.random() ** 2)
    key = menu.keys[line.picks[1, first]]
    for n in range(first, first + length):
        if n > first:
            _pick(
                menu, line, n % steps, key if how < 3 else menu.keys[line.picks[1, n % steps]] + key - before
            )
        _fill(menu, fleet, line, n % steps)


@compiled_part
def _exchange(fleet: Fleet, line: Line, first: int, length: int) -> None:
    """Two identical pumps exchange duties, in the steps where both are free to."""
    on, steps, one = line.on[1], line.on.shape[2], _below(line.on.shape[1])
    begin, end = fleet.first_members[fleet.type_of[one]], fleet.first_members[fleet.type_of[one] + 1]
    other = fleet.members[begin + _below(end - begin)]
    for n in range(first, first + length):
        step = n % steps
        stops, starts = (one, other) if on[one, step] else (other, one)
        if on[one, step] != on[other, step] and fleet.may[starts, step] and not fleet.must[stops, step]:
            on[stops, step], on[starts, step] = 0, 1
            line.touched[one] = line.touched[other] = True


@compiled_part
def _wear(fleet: Fleet, pump: int, on: NDArray[np.int8]) -> float:
    rules, edges_s = fleet.rules[pump], fleet.edges_s
    before = on[-1] if rules[REPEATS] else on[0] if rules[RUNNING] < 0 else rules[RUNNING]
    starts, run_s = 0, 0
    for step in range(len(on)):
        starts += on[step] > before
        run_s += on[step] * (edges_s[step + 1] - edges_s[step])
        before = on[step]
    uneven = (starts + fleet.past_starts[pump]) ** 2 + 4 * (fleet.used[pump] + run_s / edges_s[-1]) ** 2
    return float(_START * starts + _UNEVEN * uneven)


@compiled_part
def _day(menu: Menu, picks: Ints) -> tuple[float, float]:
    """The violation and the score of these trials together."""
    violation = score = this_period = next_period = 0.0
    for step, row in enumerate(picks):
        violation += menu.violation[row]
        score += menu.score[row]
        if menu.billing_period[step]:
            next_period = max(next_period, menu.charge[row])
        else:
            this_period = max(this_period, menu.charge[row])
        for n in range(len(menu.largest_change_m)):
            before_m = menu.settings_m[picks[step - 1], n] if step or menu.repeats else menu.setting_now_m[n]
            over_m = abs(menu.settings_m[row, n] - before_m) - menu.largest_change_m[n]
            if over_m > 1e-6:
                violation += 0.1 + over_m
    for n in range(len(menu.quota)):
        over = -menu.quota[n]
        for row in picks:
            over += menu.drawn[row, n]
        if over > 0:
            violation += 0.1 + over
    return violation, score + this_period + next_period


@compiled_part
def _copy(line: Line, source: int, target: int, everything: bool) -> None:
    for step in range(line.picks.shape[1]):
        line.picks[target, step] = line.picks[source, step]
    for pump in range(len(line.touched)):
        if everything or line.touched[pump]:
            line.faults[target, pump], line.wear[target, pump] = (
                line.faults[source, pump],
                line.wear[source, pump],
            )
            for step in range(line.picks.shape[1]):
                line.on[target, pump, step] = line.on[source, pump, step]
            line.touched[pump] = False


@compiled_bare
def sequence(
    menu: Menu, fleet: Fleet, line: Line, heat: float, moves: int, exchanges_only: bool, seed: int
) -> tuple[float, float]:
    """From row 1, with every pump marked as touched. Returns the best row's violation and score."""
    np.random.seed(seed)
    steps, pumps = line.picks.shape[1], len(line.touched)
    for step in range(steps):
        _fill(menu, fleet, line, step)
    violation = score = least_violation = least_score = np.inf
    for move in range(moves + 1):
        if move and pumps and (exchanges_only or _below(3) == 0):
            _exchange(fleet, line, _below(steps), 1 + _below(steps))
        elif move and not exchanges_only:
            _move_trials(
                menu,
                fleet,
                line,
                _below(steps),
                1 + int(min(steps, _LONGEST_BLOCK) * np.random.random() ** 3),
            )
            if _below(3) == 0:
                # What one step gives up of a quota or a peak, another can take.
                _move_trials(menu, fleet, line, _below(steps), 1)
        tried_violation, tried_score = _day(menu, line.picks[1])
        for pump in range(pumps):
            if line.touched[pump]:
                line.faults[1, pump] = switching_faults(
                    line.on[1, pump], fleet.rules[pump], fleet.edges_s, fleet.no_marks
                )
                line.wear[1, pump] = _wear(fleet, pump, line.on[1, pump])
            tried_violation += line.faults[1, pump]
            tried_score += line.wear[1, pump]
        # Breaches are cheap at first, so that the search can pass through them, and dear by the end.
        progress = move / max(moves, 1)
        temperature, weight = heat * 0.01**progress, 3 * heat * 1000 ** (progress**3) + exchanges_only
        rise = tried_score - score + weight * (tried_violation - violation)
        better = tried_violation < least_violation - 1e-9 or (
            tried_violation <= least_violation + 1e-9 and tried_score < least_score
        )
        if better or rise < -temperature * np.log(np.random.random() + 1e-300):
            violation, score = tried_violation, tried_score
            _copy(line, 1, 0, False)
        else:
            _copy(line, 0, 1, False)
        if better:
            least_violation, least_score = violation, score
            _copy(line, 0, 2, True)
    return least_violation, least_score
