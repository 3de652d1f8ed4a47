"""Turns a proposal into settings for every period, and proves them in the model as it would be written."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...network.hydraulics import Trace
from ...numerics.arrays import Floats
from ..jobs import Jobs
from .beam import Proposal
from .hydraulics import Layout, Valve
from .kinds import TCV_RANGES, fcv_beta, tcv_percent
from .steady_state import AIM_M, WORST_M, SteadyState, ValveStates, pipes_of
from .study import OpenStudy, Study, as_run, slacks
from .tuning import full_ranges, tuned

# Rounds that aim further inside the limits that a run broke, then rounds that open every valve further.
_CORRECTIONS, _EASINGS = 5, 3
# A closed PRV is set this far below the pressure at its outlet.
_SHUT_BELOW_M = 5.0
# A further valve must cut this share of the leakage to earn a place on the front.
_WORTH_A_VALVE = 1e-6
# Layouts of each size that are proven at once. The rest are tried only if these fail.
_PROVEN_FIRST = 2
# Each correction aims this many times further inside, and each easing divides the losses by the second.
# Larger factors need fewer rounds, and give up more of the saving.
_AIM_GROWTH, _EASING = 4, 5
# Breaches that are named for each limit.
_NOTES = 3


@dataclass(frozen=True)
class Outcome:
    valves: tuple[Valve, ...]
    # The mean over the periods.
    leakage_lps: float
    lowest_pressure_m: float
    # Empty if every limit holds.
    breaches: tuple[str, ...]


def front(
    open_study: OpenStudy, jobs: Jobs, proposals: list[list[Proposal]], *, retune: bool
) -> list[Outcome]:
    """The best proven layout of each size that leaks less than all smaller ones. Without `retune`, a steady
    state's losses are kept as proposed if they hold."""
    jobs.stage("Proving them", 2)
    prove, study = partial(_proven, open_study, retune), open_study()
    held = [
        o for o in jobs.map(prove, [p for some in proposals for p in some[:_PROVEN_FIRST]]) if not o.breaches
    ]
    jobs.advance()
    sizes = {len(outcome.valves) for outcome in held}
    reserves = [p for some in proposals for p in some[_PROVEN_FIRST:] if len(p.layout) not in sizes]
    held += [outcome for outcome in jobs.map(prove, reserves) if not outcome.breaches]
    jobs.advance()
    chosen, to_beat_lps = [], np.inf if judged(study, ())[0].breaches else study.leakage_lps
    for outcome in sorted(held, key=lambda outcome: (len(outcome.valves), outcome.leakage_lps)):
        if outcome.leakage_lps < to_beat_lps * (1 - _WORTH_A_VALVE):
            chosen.append(outcome)
            to_beat_lps = outcome.leakage_lps
    return chosen


def _proven(open_study: OpenStudy, retune: bool, proposal: Proposal) -> Outcome:
    study, layout = open_study(), proposal.layout
    losses = np.empty((study.period_count, len(layout)))
    for periods, key_losses in zip(study.period_groups, proposal.losses, strict=True):
        losses[periods] = key_losses
    settings, expected = np.empty_like(losses), np.tile(SteadyState(study, 0).bare_slack, (len(losses), 1))
    extra_aim, stale = np.zeros_like(expected), np.arange(len(losses))
    for attempt in range(_CORRECTIONS + _EASINGS):
        for period in stale.tolist():
            steady = SteadyState(study, period, extra_aim[period])
            if attempt >= _CORRECTIONS:
                state = steady.state(layout, np.minimum(losses[period], TCV_RANGES.max()) / _EASING)
            elif retune or attempt or not study.steady:
                state = _tuned_to_real_openings(steady, layout, losses[period])
            else:
                state = steady.state(layout, losses[period])
            losses[period], settings[period] = state.losses, _settings(study, layout, state)
            expected[period] = state.slack + steady.aim
        valves = tuple(
            Valve(study.kind, place, tuple(settings[:, n].tolist())) for n, place in enumerate(layout)
        )
        outcome, slack, tank_slack = judged(study, valves)
        if not outcome.breaches:
            break
        limits, tanks = np.split(extra_aim, [slack.shape[1]], axis=1)
        overstated = np.clip(expected[:, : slack.shape[1]] - slack, 0, None)
        limits[:] = np.maximum(limits, overstated) + (slack < 0) * AIM_M * _AIM_GROWTH**attempt
        # A period can fail through what earlier ones did to the tanks, so later rounds spare them more.
        spared = (tank_slack < 0).any(axis=0) | (attempt > 1)
        tanks[:, spared] = (1 + tanks[:, spared]) / 2
        stale = np.flatnonzero((slack < 0).any(axis=1) | spared.any() | (attempt >= _CORRECTIONS - 1))
    return outcome


def _tuned_to_real_openings(steady: SteadyState, layout: Layout, losses: Floats) -> ValveStates:
    """A TCV whose best loss lies between two pieces of its curve is tried on each."""
    state, ranges = tuned(steady, layout, losses), full_ranges(steady, len(layout))
    if state.shortfall:
        state = min(state, tuned(steady, layout, ranges[:, 0]), key=lambda each: float(each.score))
    for _ in layout if steady.study.kind == "tcv" else ():
        between = (state.losses[:, None] < TCV_RANGES[:-1, 0]) & (state.losses[:, None] > TCV_RANGES[1:, 1])
        if not between.any():
            break
        valve, piece = np.argwhere(between)[0]
        sides = [
            np.where(np.arange(len(layout))[:, None] == valve, TCV_RANGES[piece + n], ranges) for n in (0, 1)
        ]
        tried = [(tuned(steady, layout, state.losses, side), side) for side in sides]
        state, ranges = min(tried, key=lambda pair: float(pair[0].score))
    return state


def _settings(study: Study, layout: Layout, state: ValveStates) -> Floats:
    """Rounded towards open, as they will be reported."""
    network, pipes = study.network, pipes_of(layout)
    if study.kind == "prv":
        outlet_m = state.pressure_m[[network.link_ends[place] for place in layout]]
        return np.ceil(np.maximum(outlet_m - _SHUT_BELOW_M * np.isinf(state.losses), 0) * 1e4) / 1e4
    if study.kind == "tcv":
        return np.ceil(tcv_percent(state.losses) * 1e4 - 1e-6) / 1e4
    roughness = None if study.hydraulics.hazen_williams is None else study.hydraulics.hazen_williams[pipes]
    pipe = network.length_m[pipes], network.diameter_m[pipes], roughness
    return np.ceil(fcv_beta(state.losses, np.abs(state.speed_mps), *pipe) * 1e6) / 1e6


def judged(study: Study, valves: tuple[Valve, ...]) -> tuple[Outcome, Floats, Floats]:
    """With the least slack in each period at the pressure limits, and at each tank's."""
    breaches: list[str] = []
    slack, tank_slack, figures = [], [], []
    for step_s, existing in study.existing_at.items():
        fitted, full = study.hydraulics.run(valves, study.span, step_s)
        trace, limits = study.on_original(fitted, full), study.limits_at[step_s]
        tank_limit = study.tank_limit(existing)
        slack.append(_slack_to_prove(study, step_s, trace))
        tank_slack.append(tank_limit.slack(as_run(trace)))
        for limit in (*limits, tank_limit):
            breaches += [note.text for note in limit.notes(as_run(trace), study.horizon)][:_NOTES]
        if not breaches and not (slack[-1] >= 0).all():
            breaches.append("a limit is kept only within the solver's accuracy")
        solved = (fitted, full) if study.kind == "prv" else (study.network, trace)
        figures.append((study.mean_leakage_lps(*solved), study.lowest_pressure_m(trace)))
    outcome = Outcome(valves, *figures[0], tuple(breaches))
    return outcome, np.minimum.reduce(slack), np.minimum.reduce(tank_slack)


def _slack_to_prove(study: Study, step_s: int, trace: Trace) -> Floats:
    """The solver's noise is allowed only where existing operation itself stands at the limit."""
    limits = study.limits_at[step_s]
    noise = np.concatenate([np.full(len(limit.elements), limit.noise) for limit in limits])
    at_limit = slacks(limits, study.existing_at[step_s], with_margin=False).min(axis=0) < noise
    return np.asarray(np.fmax(slacks(limits, trace, with_margin=False), -WORST_M) + noise * at_limit)
