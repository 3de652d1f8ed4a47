"""Tunes speeds and PRV settings in the full model, by a linear program on their measured effects."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import highspy
import numpy as np

from ...numerics.arrays import Bools, Floats, Ints
from .choices import FINEST_M, NO_FLOW_M3S
from .step_evaluator import Figures
from .trials import Trial, TrialLog

_NUDGE_M, _FIRST_STRIDE_M = 0.05, 1.0
# The program aims this far inside each limit, to allow for rounding and for the solver's accuracy.
_MARGIN = 4e-3
_MOST_ROWS = 40
# What a metre outside a limit weighs, against the most that a metre's move can gain.
OUTSIDE = 1e3
# As a share of a step's cost: the least price of a metre's excess pressure, and a gain worth another round.
_TIE_BREAK, _WORTH = 2e-5, 1e-4


@dataclass
class Program:
    """A linear program, built up by columns and rows."""

    costs: list[float] = field(default_factory=list)
    bounds: list[tuple[float, float]] = field(default_factory=list)
    rows: list[tuple[Sequence[int], Sequence[float], float]] = field(default_factory=list)

    def column(self, cost: float, lowest: float = 0.0, highest: float = np.inf) -> int:
        self.costs.append(cost)
        self.bounds.append((lowest, highest))
        return len(self.costs) - 1

    def at_least(
        self, columns: Sequence[int], weights: Sequence[float], bound: float, penalty: float
    ) -> None:
        """A row that may fall short, at this cost for each unit."""
        self.rows.append(([*columns, self.column(penalty)], [*weights, 1.0], bound))

    def solve(self) -> Floats:
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("presolve", "off")
        solver.setOptionValue("threads", 1)
        lowest, highest = np.array(self.bounds).T
        count = len(self.costs)
        solver.addVars(count, lowest, highest)
        solver.changeColsCost(count, np.arange(count), np.array(self.costs))
        if self.rows:
            columns, weights, bounds = zip(*self.rows, strict=True)
            ends = np.cumsum([0, *map(len, columns)])
            solver.addRows(
                len(bounds), np.array(bounds), np.full(len(bounds), np.inf), ends[-1], ends[:-1],
                np.concatenate(columns), np.concatenate(weights),
            )  # fmt: skip
        solver.run()
        solution: Floats = np.nan_to_num(np.resize(solver.getSolution().col_value, count))
        return np.asarray(np.clip(solution, lowest, highest))


@dataclass(frozen=True, eq=False)
class Effects:
    """What a metre more of each adjustable setting (rows) does in one step."""

    trial: Trial
    adjustable: Ints
    score: Floats
    peak_kw: Floats
    drawn_m3: Floats
    slack: Floats
    slack_now: Floats
    # Its settings, with a wide-open PRV's lowered to the pressure it gives, and a shut one's to its least.
    reached: Floats


def effects(trials: TrialLog, step: int, counts: Ints, settings: Floats) -> Effects:
    choices, adjustable = trials.choices, np.flatnonzero(trials.choices.adjustable(counts))
    settings = choices.tidy(counts, settings)
    nudge_m = np.where(settings - _NUDGE_M * choices.per_m < choices.lowest, _NUDGE_M, -_NUDGE_M)[adjustable]
    nudged = np.tile(settings, (len(adjustable) + 1, 1))
    nudged[1 + np.arange(len(adjustable)), adjustable] += nudge_m * choices.per_m[adjustable]
    figures = trials.evaluator.measure(step, choices.values(choices.running(step, counts), nudged))
    (trial,) = trials.record(step, [(counts, settings)], figures, [0])
    flowing, reached = _reached(trials, trial, figures)
    # A valve with no flow has no effect, whatever the solver shows on the edge of its opening.
    per_nudge = flowing[adjustable] / nudge_m

    def slopes(measured: Floats) -> Floats:
        return np.asarray(((measured[1:] - measured[0]).T * per_nudge).T)

    # Where pressure only breaks ties, its price is raised clear of the solver's noise in the cost.
    score = (
        trials.aim.score(step, figures.cost, figures.excess_m)
        + _TIE_BREAK * trials.scale(step) * figures.excess_m
    )
    measured = (score, figures.peak_kw, figures.drawn_m3, figures.slack)
    return Effects(trial, adjustable, *map(slopes, measured), figures.slack[0], reached)  # type: ignore[call-arg]


def _reached(trials: TrialLog, trial: Trial, figures: Figures) -> tuple[Bools, Floats]:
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
        trial.counts, np.where(flowing, settings, np.where(shut, choices.lowest, trial.settings))
    )


def add_step(
    program: Program, trials: TrialLog, found: Effects, stride_m: float, per_score: float
) -> list[int]:
    """Adds one step's moves, in metres, and the limits that they can reach. Returns the moves' columns."""
    choices, chosen = trials.choices, found.adjustable
    down_m, up_m = (
        np.clip((edge - found.trial.settings) / choices.per_m, -stride_m, stride_m)[chosen]
        for edge in (choices.lowest, choices.highest)
    )
    # Of equal moves, the one that ends lowest.
    costs = found.score * per_score + 1e-4
    columns = [program.column(*terms) for terms in zip(costs, down_m, up_m, strict=True)]
    reach = np.abs(found.slack).sum(axis=0)
    rows = np.flatnonzero((reach > 1e-2) & (found.slack_now < stride_m * reach + _MARGIN))
    for row in rows[np.argsort(found.slack_now[rows] / reach[rows], kind="stable")[:_MOST_ROWS]]:
        program.at_least(columns, found.slack[:, row].tolist(), _MARGIN - found.slack_now[row], OUTSIDE)
    return columns


def moved(trials: TrialLog, found: Effects, moves_m: Floats) -> Floats:
    settings = found.trial.settings.copy()
    settings[found.adjustable] += moves_m * trials.choices.per_m[found.adjustable]
    return settings


def tune(trials: TrialLog, step: int, start: Trial, rounds: int, to_beat: Trial | None = None) -> Trial:
    """The best that was met on the way. It gives up early where `to_beat` is out of reach."""
    start.tuned = True
    if not trials.choices.adjustable(start.counts).any():
        return start

    def stand_at(settings: Floats) -> Effects:
        found = effects(trials, step, start.counts, settings)
        if (found.reached != found.trial.settings).any():
            # The two do the same, but a setting with room to spare hides what the valve is really doing.
            found.trial.score += _TIE_BREAK * trials.scale(step)
            trials.revised(step)
            return effects(trials, step, start.counts, found.reached)
        return found

    found, stride_m, last_m = stand_at(start.settings), _FIRST_STRIDE_M, None
    best = min(found.trial, start, key=lambda met: met.rank)
    for _ in range(rounds):
        program, trial, gain_per_m = Program(), found.trial, max(float(np.abs(found.score).sum()), 1e-12)
        columns = add_step(program, trials, found, stride_m, 1 / gain_per_m)
        moves_m = program.solve()[columns]
        gain, hemmed_in = -found.score @ moves_m, np.abs(moves_m).max() < 0.99 * stride_m
        settled = not trial.violation and gain < min(0.02 * gain_per_m, _WORTH * trials.scale(step))
        beaten = (
            to_beat and not to_beat.violation and trial.score - gain * (1 if hemmed_in else 8) > to_beat.score
        )
        if settled or beaten or np.abs(moves_m).max() < FINEST_M:
            break
        after = stand_at(moved(trials, found, moves_m))
        best = min(after.trial, best, key=lambda met: met.rank)
        cheaper_and_near = (
            after.trial.score < trial.score and after.trial.violation < trial.violation + stride_m
        )
        if after.trial.rank < trial.rank or cheaper_and_near:
            turned = last_m is not None and last_m @ moves_m < 0
            stride_m *= 0.5 if turned else 1 if hemmed_in else 2.5
            found, last_m = after, moves_m
        else:
            stride_m = float(np.abs(moves_m).max()) / 4
    best.tuned = True
    return best
