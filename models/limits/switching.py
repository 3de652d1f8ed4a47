"""Limits on how often each pump starts, and how briefly it runs and rests."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints
from ..compiled import compiled_bare
from ..site.equipment import PumpRules
from ..units import DAY_S
from .limit import Context, Limit, Run

UNLIMITED = 10**6
LONG_AGO_S = -(10**9)
STARTS, SHORT_RUN, SHORT_REST = range(3)


class SwitchingRules(NamedTuple):
    """Arrays have one row for each pump."""

    edges_s: Ints
    repeats: bool
    max_starts: Ints
    min_run_s: Ints
    min_rest_s: Ints
    # 1, 0, or -1 where unknown; since what offset; and its last day's starts, padded with LONG_AGO_S.
    running: Ints
    since_s: Ints
    started_s: Ints


@compiled_bare
def switching_faults(rules: SwitchingRules, pump: int, on: NDArray[np.int8], faults: Floats) -> int:
    """How many of a pump's switches break a rule. Marks them in `faults[rule, step]`, unless that is empty.

    Starts are counted over every 24 hours, and round the end of a repeatable day.
    """
    steps, length_s = len(on), rules.edges_s[-1]
    before, since_s = rules.running[pump], rules.since_s[pump]
    if rules.repeats:
        before, since_s = on[steps - 1], LONG_AGO_S
        for step in range(steps - 1, 0, -1):
            if on[step] != on[step - 1]:
                since_s = rules.edges_s[step] - length_s
                break
    elif before < 0:
        before = on[0]
    first, count, starts = before, 0, 0
    for step in range(steps):
        if on[step] == before:
            continue
        now_s = rules.edges_s[step]
        if now_s - since_s < (rules.min_run_s[pump] if before else rules.min_rest_s[pump]):
            count += 1
            if faults.size:
                faults[SHORT_RUN if before else SHORT_REST, step] = 1
        before, since_s = on[step], now_s
        if not before:
            continue
        starts += 1
        recent = starts
        if length_s > DAY_S:
            recent = 0
            for other in range(steps):
                apart_s = now_s - rules.edges_s[other] + (length_s if rules.repeats and other > step else 0)
                recent += 0 <= apart_s < DAY_S and on[other] > (on[other - 1] if other else first)
        for past_s in rules.started_s[pump]:
            recent += now_s - past_s < DAY_S
        if recent > rules.max_starts[pump]:
            count += 1
            if faults.size:
                faults[STARTS, step] = recent
    return count


def switching_rules(context: Context) -> SwitchingRules:
    limits, horizon, allowed = context.site.limits, context.horizon, context.availability
    rows, pasts = [], []
    for n, pump in enumerate(context.network.pumps):
        own = context.site.pumps.get(pump.id, PumpRules())
        most = next(
            m for m in (own.max_starts_per_day, limits.max_starts_per_day, UNLIMITED) if m is not None
        )
        min_run_s = limits.min_run_s if own.min_run_s is None else own.min_run_s
        min_rest_s = limits.min_rest_s if own.min_rest_s is None else own.min_rest_s
        running, since_s, past_s = -1, LONG_AGO_S, []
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
        rows.append((most, min_run_s, min_rest_s, running, since_s))
        pasts.append(past_s[-most:] if most < UNLIMITED else [])
    started_s = np.full((len(pasts), max(map(len, pasts), default=0)), LONG_AGO_S, dtype=np.int64)
    for n, past_s in enumerate(pasts):
        started_s[n, : len(past_s)] = past_s
    most_starts, run_s, rest_s, now, since = np.array(rows, dtype=np.int64).reshape(-1, 5).T.copy()
    return SwitchingRules(horizon.edges_s, horizon.repeats, most_starts, run_s, rest_s, now, since, started_s)


def switching_limits(context: Context) -> Iterator[Limit]:
    rules, names = switching_rules(context), tuple(pump.id for pump in context.network.pumps)

    def limit(name: str, rule: int, bound: Ints, wording: str) -> Limit:
        def measure(run: Run) -> Floats:
            faults = np.zeros((len(names), 3, len(run.steps)))
            for pump, on in enumerate(np.ascontiguousarray(run.running(len(names)).T, dtype=np.int8)):
                switching_faults(rules, pump, on, faults[pump])
            return faults[:, rule].T

        return Limit(name, names, measure, bound.astype(float), wording, sense=-1, scope="schedule")

    if (rules.max_starts < UNLIMITED).any():
        wording = "pump {element} makes start {value:.0f} of a day, against at most {bound:.0f}"
        yield limit("max_starts_per_day", STARTS, rules.max_starts, wording)
    if rules.min_run_s.any():
        yield limit("min_run", SHORT_RUN, np.zeros_like(rules.min_run_s), "pump {element} stops too soon")
    if rules.min_rest_s.any():
        yield limit(
            "min_rest", SHORT_REST, np.zeros_like(rules.min_rest_s), "pump {element} restarts too soon"
        )
