"""Tunes one step's speeds and PRV settings in the full model, by successive linear programs.

With x the move of each setting (m; a speed counts as the head that it adds), each round solves

    minimise    gᵀx / Σ|g| + OUTSIDE · Σ sᵢ
    subject to  slackᵢ + Jᵢ x + sᵢ ≥ margin,    |x| ≤ radius,    s ≥ 0

within each setting's range. g is the slope of the step's score (money/m), and Jᵢ that of limit i's slack (its
own unit, mostly m, for each m). Both are finite differences in EPANET. The move is then run there too, and
the trust radius grows or shrinks by how that went.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.elastic import ElasticProgram
from .choices import FINEST_M, NO_FLOW_M3S
from .step_evaluator import Figures
from .trials import Trial, TrialLog

# The finite difference. A smaller one is truer to the tangent, but shows more of the solver's noise.
_NUDGE_M = 0.05
# The first trust radius. A wider one saves rounds where the effects are linear, and wastes them elsewhere.
FIRST_RADIUS_M = 1.0
# Factors on the radius after a move that reached it, and after one that turned back. After a move that
# failed, the radius is a share of that move. Bolder factors take fewer rounds, and overshoot more often.
_WIDEN, _NARROW, _AFTER_FAILURE = 2.5, 0.5, 0.25
# A move shorter than this share of the radius was stopped by a limit or a bound.
_AT_RADIUS = 0.99
# A move that the radius stopped may lead to this many times its own gain. More abandons fewer slow starters.
_GAIN_TO_COME = 8
# The program aims this far inside each limit. More costs energy; less lets rounding break the limit.
_MARGIN = 4e-3
# Only so many of the nearest limits enter the program. More is slower; fewer may need another round.
_MOST_ROWS = 40
# A limit whose slack moves by less than this for a metre of every setting is taken to show only noise.
_LEAST_EFFECT = 1e-2
# What a metre outside a limit weighs, against the most that a metre's move can gain.
OUTSIDE = 1e3
# On the same scale, what a metre higher costs: of equal moves, the one that ends lowest is taken.
_PREFER_LOWER = 1e-4
# The least price of a metre's excess pressure, as a share of a step's cost: just above the solver's noise.
_TIE_BREAK = 2e-5
# Tuning ends at a gain below both this share of a step's cost and what a move of this length could gain.
# Smaller figures buy the last savings with more solves.
_WORTH, _SETTLED_M = 1e-4, 0.02


@dataclass(frozen=True, eq=False)
class Effects:
    """What a metre more of each adjustable setting (rows) does in one step."""

    trial: Trial
    adjustable: Ints
    score: Floats
    peak_kw: Floats
    passed_m3: Floats
    slack: Floats
    slack_now: Floats
    # Its settings, with a wide-open PRV's lowered to the pressure it gives, and a shut one's to its least.
    reached: Floats


def effects(trials: TrialLog, step: int, counts: Ints, settings: Floats) -> Effects:
    choices, adjustable = trials.choices, np.flatnonzero(trials.choices.adjustable(step, counts))
    settings = choices.tidy(step, counts, settings)
    nudge_m = np.where(settings - _NUDGE_M * choices.per_m < choices.lowest, _NUDGE_M, -_NUDGE_M)[adjustable]
    nudged = np.tile(settings, (len(adjustable) + 1, 1))
    nudged[1 + np.arange(len(adjustable)), adjustable] += nudge_m * choices.per_m[adjustable]
    figures = trials.evaluator.measure(step, choices.values(choices.running(step, counts), nudged))
    (trial,) = trials.record(step, [(counts, settings)], figures, [0])
    flowing, reached = _reached(trials, step, trial, figures)
    # A valve with no flow has no effect, whatever the solver shows on the edge of its opening.
    per_nudge = flowing[adjustable] / nudge_m

    def slopes(measured: Floats) -> Floats:
        return np.asarray(((measured[1:] - measured[0]).T * per_nudge).T)

    # Where pressure only breaks ties, its price is raised clear of the solver's noise in the cost.
    score = (
        trials.aim.score(step, figures.cost, figures.excess_m)
        + _TIE_BREAK * trials.scale(step) * figures.excess_m
    )
    measured = (score, figures.peak_kw, figures.passed_m3, figures.slack)
    return Effects(trial, adjustable, *map(slopes, measured), figures.slack[0], reached)  # type: ignore[call-arg]


def _reached(trials: TrialLog, step: int, trial: Trial, figures: Figures) -> tuple[Bools, Floats]:
    """Which settings have water flowing, and `Effects.reached`."""
    choices, trace = trials.choices, figures.run.trace
    links, own = [trials.problem.context.actuators[column].link for column in choices.prvs], trace.case == 0
    outlet_m = trace.pressure_m[own][:, trials.evaluator.network.link_ends[links, 1]].max(axis=0)
    settings, prvs = trial.settings.copy(), slice(len(choices.types), None)
    flowing = np.ones(len(settings), dtype=bool)
    flowing[prvs] = (trace.flow_m3s[own][:, links] > NO_FLOW_M3S).any(axis=0)
    settings[prvs] = np.where(outlet_m < settings[prvs] - _NUDGE_M / 2, outlet_m + FINEST_M, settings[prvs])
    shut = ~flowing & (trial.violation == 0)
    return flowing, choices.tidy(
        step, trial.counts, np.where(flowing, settings, np.where(shut, choices.lowest, trial.settings))
    )


def add_step(
    program: ElasticProgram, trials: TrialLog, found: Effects, radius_m: float, per_score: float
) -> list[int]:
    """Adds one step's moves, in metres, and the limits that they can reach. Returns the moves' columns."""
    choices, chosen = trials.choices, found.adjustable
    down_m, up_m = (
        np.clip((edge - found.trial.settings) / choices.per_m, -radius_m, radius_m)[chosen]
        for edge in (choices.lowest, choices.highest)
    )
    costs = found.score * per_score + _PREFER_LOWER
    columns = program.add_variables(costs, down_m, up_m)
    reach = np.abs(found.slack).sum(axis=0)
    rows = np.flatnonzero((reach > _LEAST_EFFECT) & (found.slack_now < radius_m * reach + _MARGIN))
    rows = rows[np.argsort(found.slack_now[rows] / reach[rows], kind="stable")[:_MOST_ROWS]]
    program.at_least(columns, found.slack[:, rows].T, _MARGIN - found.slack_now[rows], OUTSIDE)
    return columns


def moved(trials: TrialLog, found: Effects, moves_m: Floats) -> Floats:
    settings = found.trial.settings.copy()
    settings[found.adjustable] += moves_m * trials.choices.per_m[found.adjustable]
    return settings


def tune(trials: TrialLog, step: int, start: Trial, rounds: int, to_beat: Trial | None = None) -> Trial:
    """The best that was met on the way. It gives up early where `to_beat` is out of reach."""
    start.tuned = True
    if not trials.choices.adjustable(step, start.counts).any():
        return start

    def linearise_at(settings: Floats) -> Effects:
        found = effects(trials, step, start.counts, settings)
        if (found.reached != found.trial.settings).any():
            # The two do the same, but a setting that the valve does not reach hides what it is really doing.
            found.trial.score += _TIE_BREAK * trials.scale(step)
            trials.revised(step)
            return effects(trials, step, start.counts, found.reached)
        return found

    found, radius_m, last_m = linearise_at(start.settings), FIRST_RADIUS_M, None
    best = min(found.trial, start, key=lambda met: met.rank)
    for _ in range(rounds):
        program, trial, gain_per_m = (
            ElasticProgram(),
            found.trial,
            max(float(np.abs(found.score).sum()), 1e-12),
        )
        columns = add_step(program, trials, found, radius_m, 1 / gain_per_m)
        if (solution := program.solve()) is None:
            break
        moves_m = solution[columns]
        gain, interior = -found.score @ moves_m, np.abs(moves_m).max() < _AT_RADIUS * radius_m
        settled = not trial.violation and gain < min(_SETTLED_M * gain_per_m, _WORTH * trials.scale(step))
        beaten = (
            to_beat
            and not to_beat.violation
            and trial.score - gain * (1 if interior else _GAIN_TO_COME) > to_beat.score
        )
        if settled or beaten or np.abs(moves_m).max() < FINEST_M:
            break
        after = linearise_at(moved(trials, found, moves_m))
        best = min(after.trial, best, key=lambda met: met.rank)
        cheaper_and_near = (
            after.trial.score < trial.score and after.trial.violation < trial.violation + radius_m
        )
        if after.trial.rank < trial.rank or cheaper_and_near:
            turned = last_m is not None and last_m @ moves_m < 0
            radius_m *= _NARROW if turned else 1 if interior else _WIDEN
            found, last_m = after, moves_m
        else:
            radius_m = float(np.abs(moves_m).max()) * _AFTER_FAILURE
    best.tuned = True
    return best
