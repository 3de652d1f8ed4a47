"""Compiled: anneals over which trial each step takes, and which of the identical pumps run.

With r(t) the trial that step t picks, the best day has the least violation, and then the least score:

    violation = Σₜ violation[r(t)] + Σ excess changes + Σ span breaches + Σ_pumps switching faults
    score     = Σₜ score[r(t)] + Σ_billing periods maxₜ charge[r(t)] + Σ_pumps wear
    wear      = (start cost + `_START`) · starts
              + `_UNEVEN` · ((starts + past starts)² + 4 · (past use + use)²)
              + change cost · [a held step differs]

Scores are shares of a step's cost, and use is a share of the horizon. An excess change is a PRV's move beyond
its largest (m), and a span's breach is that of limits/forms.py; each adds `_ANY_EXCESS` too.
At the share p of the run, a move is accepted (Metropolis's rule) if

    Δscore + w · Δviolation < −T · ln U,    T = T₀ · 0.01^p,    w = 3 · T₀ · 1000^(p³)

with U uniform on (0, 1). A new term on the picks goes in `_weigh_picks`, which is summed afresh at each move.
One on a pump's own switching goes in `_wear`, which is worked out only for the pumps that the move touched.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...limits.forms import Spans, span_breach
from ...limits.switching import REPEATS, RUNNING, switching_faults
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.compiled import compiled_bare, compiled_part
from ...numerics.draws import log_uniform, one_in, random_below

# These only part equals: a start weighs this share of a step's cost, and evenness far less again.
_START, _UNEVEN = 1e-5, 1e-8
# In evenness, the weight of run time against that of starts.
_RUN_TIME_WEIGHT = 4
# A change or a span that is exceeded at all adds this, so that no saving pays for a slight excess.
_ANY_EXCESS = 0.1
# Differences smaller than these are rounding: of a setting, and of a violation.
_ROUNDING_M, _SAME_VIOLATION = 1e-6, 1e-9
# The last temperature, as a share of the first. Colder polishes more, and explores for less of the run.
_COOLING = 0.01
# A violation first weighs this many first temperatures, and grows by the factor, as this power of the
# progress. Cheap breaches let the search pass through them; dear ones make it end outside none.
_FIRST_WEIGHT, _WEIGHT_GROWTH, _WEIGHT_POWER = 3, 1000, 3
# A move changes up to this many steps, and the power favours few. Long blocks shift a whole run of a pump,
# but are seldom accepted.
_LONGEST_BLOCK, _SHORT_BLOCK_POWER = 12, 3
# Favours a step's better trials. Higher wastes fewer moves, and is slower to find one that only fits.
_BETTER_TRIAL_POWER = 2
# One move in the first exchanges pumps, not trials. One of the others in the second changes a further step.
_EXCHANGE_ODDS, _SECOND_STEP_ODDS = 3, 3
# In choosing a pump to switch, agreeing with the step after counts 1, with the step before this much, and
# chance up to the second. More chance tries more patterns, most with more starts.
_LIKE_STEP_BEFORE, _CHANCE = 1.2, 1.1
# Kinds of move, drawn alike. The block takes the counts of a step beside it; or those of a trial drawn for
# its first step, which is twice as likely; or each step makes the change of counts that the first one does.
_COPY_NEIGHBOUR, _SAME_CHANGE, _MOVE_KINDS = 0, 3, 4


class StepOptions(NamedTuple):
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
    # The volume behind each span.
    passed_m3: Floats
    spans: Spans
    # For each PRV with a largest change. NaN where it is held, which lets it jump.
    settings_m: Floats
    largest_change_m: Floats
    setting_now_m: Floats
    repeats: bool


class PumpSet(NamedTuple):
    """The members of each type end to end, and arrays with a row for each pump."""

    first_members: Ints
    members: Ints
    type_of: Ints
    must: Bools
    may: Bools
    # How much more each has run than its type's least used, from 0 to 1.
    used: Floats
    past_starts: Ints
    start_cost: Floats
    # What was announced for the first steps, and what it costs for each pump that departs from that.
    held: Bools
    change_cost: float
    # The arguments of `switching_faults`.
    rules: Ints
    edges_s: Ints
    no_marks: Ints


class Assignment(NamedTuple):
    """A day: the row of `StepOptions` that each step picks, and for each pump and step whether it runs."""

    picks: Ints
    on: NDArray[np.int8]
    # For each pump, worked out again only when it is marked as touched.
    faults: Floats
    wear: Floats
    touched: Bools


def assignment(picks: Ints, on: NDArray[np.int8]) -> Assignment:
    """With arrays of its own, and every pump still to be weighed."""
    pumps = len(on)
    return Assignment(picks.copy(), on.copy(), np.zeros(pumps), np.zeros(pumps), np.ones(pumps, dtype=bool))


@compiled_part
def _match_counts(options: StepOptions, pump_set: PumpSet, candidate: Assignment, step: int) -> None:
    """Starts and stops pumps until the step runs its trial's counts, following the steps beside it."""
    on, steps = candidate.on, len(candidate.picks)
    for kind in range(len(pump_set.first_members) - 1):
        members = pump_set.members[pump_set.first_members[kind] : pump_set.first_members[kind + 1]]
        extra = -options.counts[candidate.picks[step], kind]
        for pump in members:
            extra += on[pump, step]
        for _ in range(abs(extra)):
            state, chosen, best_fit = extra < 0, -1, -1.0
            for pump in members:
                if on[pump, step] != state and (
                    pump_set.may[pump, step] if state else not pump_set.must[pump, step]
                ):
                    fit = _LIKE_STEP_BEFORE * (on[pump, step - 1] == state) + (
                        on[pump, (step + 1) % steps] == state
                    )
                    fit += _CHANCE * np.random.random()
                    if fit > best_fit:
                        chosen, best_fit = pump, fit
            if chosen >= 0:
                on[chosen, step], candidate.touched[chosen] = state, True


@compiled_part
def _pick(options: StepOptions, candidate: Assignment, step: int, key: int) -> None:
    for row in range(options.first_rows[step], options.first_rows[step + 1]):
        if options.keys[row] == key:
            candidate.picks[step] = row
            return


@compiled_part
def _move_trials(
    options: StepOptions, pump_set: PumpSet, candidate: Assignment, first: int, length: int
) -> None:
    """One step takes another trial. The steps after it may take the same counts, or the same change."""
    steps, how = len(candidate.picks), random_below(_MOVE_KINDS)
    before = options.keys[candidate.picks[first]]
    if how == _COPY_NEIGHBOUR:
        _pick(
            options,
            candidate,
            first,
            options.keys[candidate.picks[(first + steps - 1 + (length + 1) * random_below(2)) % steps]],
        )
    else:
        offered = options.first_rows[first + 1] - options.first_rows[first]
        candidate.picks[first] = options.first_rows[first] + int(
            offered * np.random.random() ** _BETTER_TRIAL_POWER
        )
    key = options.keys[candidate.picks[first]]
    for n in range(first, first + length):
        if n > first:
            _pick(
                options,
                candidate,
                n % steps,
                key if how != _SAME_CHANGE else options.keys[candidate.picks[n % steps]] + key - before,
            )
        _match_counts(options, pump_set, candidate, n % steps)


@compiled_part
def _exchange(pump_set: PumpSet, candidate: Assignment, first: int, length: int) -> None:
    """Two identical pumps exchange duties, in the steps where both are free to."""
    on, steps, one = candidate.on, len(candidate.picks), random_below(len(candidate.on))
    begin, end = (
        pump_set.first_members[pump_set.type_of[one]],
        pump_set.first_members[pump_set.type_of[one] + 1],
    )
    other = pump_set.members[begin + random_below(end - begin)]
    for n in range(first, first + length):
        step = n % steps
        stops, starts = (one, other) if on[one, step] else (other, one)
        if on[one, step] != on[other, step] and pump_set.may[starts, step] and not pump_set.must[stops, step]:
            on[stops, step], on[starts, step] = 0, 1
            candidate.touched[one] = candidate.touched[other] = True


@compiled_part
def _wear(pump_set: PumpSet, pump: int, on: NDArray[np.int8]) -> float:
    rules, edges_s = pump_set.rules[pump], pump_set.edges_s
    before = on[-1] if rules[REPEATS] else on[0] if rules[RUNNING] < 0 else rules[RUNNING]
    starts, run_s = 0, 0
    for step in range(len(on)):
        starts += on[step] > before
        run_s += on[step] * (edges_s[step + 1] - edges_s[step])
        before = on[step]
    uneven = (starts + pump_set.past_starts[pump]) ** 2 + _RUN_TIME_WEIGHT * (
        pump_set.used[pump] + run_s / edges_s[-1]
    ) ** 2
    changed = False
    for step in range(pump_set.held.shape[1]):
        changed |= on[step] != pump_set.held[pump, step]
    return float(
        pump_set.change_cost * changed + (pump_set.start_cost[pump] + _START) * starts + _UNEVEN * uneven
    )


@compiled_part
def _weigh_picks(options: StepOptions, picks: Ints) -> tuple[float, float]:
    """The violation and the score of these trials together."""
    violation = score = this_period = next_period = 0.0
    for step, row in enumerate(picks):
        violation += options.violation[row]
        score += options.score[row]
        if options.billing_period[step]:
            next_period = max(next_period, options.charge[row])
        else:
            this_period = max(this_period, options.charge[row])
        for n in range(len(options.largest_change_m)):
            before_m = (
                options.settings_m[picks[step - 1], n]
                if step or options.repeats
                else options.setting_now_m[n]
            )
            over_m = abs(options.settings_m[row, n] - before_m) - options.largest_change_m[n]
            if over_m > _ROUNDING_M:
                violation += _ANY_EXCESS + over_m
    for n in range(len(options.spans.records)):
        for step, row in enumerate(picks):
            options.spans.steps[n, step].series = options.passed_m3[row, n]
        over = span_breach(options.spans, n)
        if over > 0:
            violation += _ANY_EXCESS + over
    return violation, score + this_period + next_period


@compiled_part
def _copy_pump(source: Assignment, target: Assignment, pump: int) -> None:
    target.faults[pump], target.wear[pump] = source.faults[pump], source.wear[pump]
    for step in range(len(source.picks)):
        target.on[pump, step] = source.on[pump, step]


@compiled_part
def _copy(source: Assignment, target: Assignment, touched: Bools, everything: bool) -> None:
    """The picks, and the touched pumps or all of them. None is then marked as touched."""
    for step in range(len(source.picks)):
        target.picks[step] = source.picks[step]
    for pump in range(len(touched)):
        if everything or touched[pump]:
            _copy_pump(source, target, pump)
            touched[pump] = False


@compiled_bare
def sequence(
    options: StepOptions, pump_set: PumpSet, current: Assignment, candidate: Assignment, best: Assignment,
    first_temperature: float, moves: int, exchanges_only: bool, seed: int,
) -> tuple[float, float]:  # fmt: skip
    """From three equal, new assignments. Leaves the best in `best`, and returns its violation and score."""
    np.random.seed(seed)
    steps, pumps, touched = len(candidate.picks), len(candidate.on), candidate.touched
    for step in range(steps):
        _match_counts(options, pump_set, candidate, step)
    violation = score = least_violation = least_score = np.inf
    for move in range(moves + 1):
        if move and pumps and (exchanges_only or one_in(_EXCHANGE_ODDS)):
            _exchange(pump_set, candidate, random_below(steps), 1 + random_below(steps))
        elif move and not exchanges_only:
            first = random_below(steps)
            length = 1 + int(min(steps, _LONGEST_BLOCK) * np.random.random() ** _SHORT_BLOCK_POWER)
            _move_trials(options, pump_set, candidate, first, length)
            if one_in(_SECOND_STEP_ODDS):
                # What one step gives up of a total or a peak, another can take.
                _move_trials(options, pump_set, candidate, random_below(steps), 1)
        tried_violation, tried_score = _weigh_picks(options, candidate.picks)
        for pump in range(pumps):
            if touched[pump]:
                candidate.faults[pump] = switching_faults(
                    candidate.on[pump], pump_set.rules[pump], pump_set.edges_s, pump_set.no_marks
                )
                candidate.wear[pump] = _wear(pump_set, pump, candidate.on[pump])
            tried_violation += candidate.faults[pump]
            tried_score += candidate.wear[pump]
        progress = move / max(moves, 1)
        temperature = first_temperature * _COOLING**progress
        # Exchanges change only wear, which never pays for a fault.
        weight = (
            _FIRST_WEIGHT * first_temperature * _WEIGHT_GROWTH ** (progress**_WEIGHT_POWER) + exchanges_only
        )
        rise = tried_score - score + weight * (tried_violation - violation)
        better = tried_violation < least_violation - _SAME_VIOLATION or (
            tried_violation <= least_violation + _SAME_VIOLATION and tried_score < least_score
        )
        if better or rise < -temperature * log_uniform():
            violation, score = tried_violation, tried_score
            _copy(candidate, current, touched, False)
        else:
            _copy(current, candidate, touched, False)
        if better:
            least_violation, least_score = violation, score
            _copy(current, best, touched, True)
    return least_violation, least_score
