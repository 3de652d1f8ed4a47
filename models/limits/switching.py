"""Limits on how often each pump starts, and how briefly it runs and rests.

A pump that switches at time t (s from the horizon's start), and last switched at t₀, has a fault for each of

    t - t₀ < MIN_RUN_S                       if it stops
    t - t₀ < MIN_REST_S                      if it starts
    starts in (t - 24 h, t] > MAX_STARTS     if it starts

A repeatable day is joined end to start. A live one counts the starts made before the horizon too.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..numerics.arrays import Floats, Ints
from ..numerics.compiled import compiled_bare
from ..site.equipment import PumpRules
from ..units import DAY_S
from .limit import Context, Limit, Run

START_COUNT = "max_starts_per_day"
# These stand for no limit on starts, for a time before any that matters, and for a state not known.
UNLIMITED, LONG_AGO_S, UNKNOWN = 10**6, -(10**9), -1
# The kinds of fault, which are the rows of `marks`.
FAULT_KINDS = STARTS, SHORT_RUN, SHORT_REST = range(3)
NO_MARKS = np.empty((0, 0), dtype=np.int64)

# The columns of a pump's rules.
REPEATS = 0  # 1 if the horizon is a repeatable day
MAX_STARTS = 1  # in any 24 hours
MIN_RUN_S = 2
MIN_REST_S = 3
RUNNING = 4  # before the horizon: 1, 0 or UNKNOWN
SINCE_S = 5  # when it last switched
STARTED_S = 6  # from here on: the times of its last day's starts, padded with LONG_AGO_S


@compiled_bare
def switching_faults(on: NDArray[np.int8], rules: Ints, edges_s: Ints, marks: Ints) -> int:
    """How many of a pump's switches break a rule. Marks them in `marks[rule, step]`, unless that is empty.

    Starts are counted over every 24 hours, and round the end of a repeatable day.
    """
    steps, length_s = len(on), edges_s[len(on)]
    before, since_s = rules[RUNNING] if rules[RUNNING] >= 0 else on[0], rules[SINCE_S]
    if rules[REPEATS]:
        before = on[steps - 1]
        for step in range(steps - 1, 0, -1):
            if on[step] != on[step - 1]:
                since_s = edges_s[step] - length_s
                break
    first, count, starts = before, 0, 0
    for step in range(steps):
        if on[step] == before:
            continue
        now_s = edges_s[step]
        if now_s - since_s < rules[MIN_RUN_S if before else MIN_REST_S]:
            count += 1
            if len(marks):
                marks[SHORT_RUN if before else SHORT_REST, step] = 1
        before, since_s = on[step], now_s
        if not before:
            continue
        starts += 1
        recent = starts if length_s <= DAY_S else 0
        for other in range(0 if recent else steps):
            apart_s = now_s - edges_s[other] + (length_s if rules[REPEATS] and other > step else 0)
            recent += 0 <= apart_s < DAY_S and on[other] > (on[other - 1] if other else first)
        for past in range(STARTED_S, len(rules)):
            recent += now_s - rules[past] < DAY_S
        if recent > rules[MAX_STARTS]:
            count += 1
            if len(marks):
                marks[STARTS, step] = recent
    return count


def switching_rules(context: Context) -> Ints:
    """A row of rules for each pump."""
    limits, horizon, allowed = context.site.limits, context.horizon, context.availability
    rows = []
    for n, pump in enumerate(context.network.pumps):
        own = context.site.pumps.get(pump.id, PumpRules())
        most = next(
            m for m in (own.max_starts_per_day, limits.max_starts_per_day, UNLIMITED) if m is not None
        )
        min_run_s = limits.min_run_s if own.min_run_s is None else own.min_run_s
        min_rest_s = limits.min_rest_s if own.min_rest_s is None else own.min_rest_s
        running, since_s, past_s = UNKNOWN, LONG_AGO_S, []
        if history := context.state and context.state.pumps.get(pump.id):
            running = int(history.running)
            # What a pump is ordered to do outranks what it has just done.
            ordered = np.flatnonzero(~allowed.may[:, n] if running else allowed.must[:, n])
            if history.since:
                since_s = min(horizon.offset_s(history.since), 0)
            if len(ordered):
                since_s = min(since_s, horizon.edges_s[ordered[0]] - (min_run_s if running else min_rest_s))
            past_s = sorted(s for s in map(horizon.offset_s, history.starts_last_day) if s > -DAY_S)
            if allowed.must[:, n].any() and not (running and allowed.must[0, n]):
                past_s = past_s[max(len(past_s) - most + 1, 0) :]
        counted_s = past_s[-most:] if most < UNLIMITED else []
        rows.append([horizon.repeats, most, min_run_s, min_rest_s, running, since_s, *counted_s])
    table = np.full((len(rows), max(map(len, rows), default=STARTED_S)), LONG_AGO_S, dtype=np.int64)
    for n, row in enumerate(rows):
        table[n, : len(row)] = row
    return table


def switching_limits(context: Context) -> Iterator[Limit]:
    rules, names = switching_rules(context), tuple(pump.id for pump in context.network.pumps)
    # With none allowed, every start is marked with its count.
    most, rules[:, MAX_STARTS] = rules[:, MAX_STARTS].copy(), 0

    def limit(name: str, rule: int, bound: Ints, wording: str) -> Limit:
        def measure(run: Run) -> Floats:
            marks = np.zeros((len(names), len(FAULT_KINDS), len(run.steps)), dtype=np.int64)
            for pump, on in enumerate(np.ascontiguousarray(run.running(len(names)).T, dtype=np.int8)):
                switching_faults(on, rules[pump], context.horizon.edges_s, marks[pump])
            return marks[:, rule].T.astype(float)

        return Limit(name, names, measure, bound.astype(float), wording, sense=-1, scope="schedule")

    if (most < UNLIMITED).any():
        wording = "pump {element} makes start {value:.0f} of a day, against at most {bound:.0f}"
        yield limit(START_COUNT, STARTS, most, wording)
    never = np.zeros(len(names), dtype=np.int64)
    if rules[:, MIN_RUN_S].any():
        yield limit("min_run", SHORT_RUN, never, "pump {element} stops too soon")
    if rules[:, MIN_REST_S].any():
        yield limit("min_rest", SHORT_REST, never, "pump {element} restarts too soon")
