"""The best whole day so far. Every method without tanks reaches its plan through this."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...limits.equipment import DELIVERY
from ...network.hydraulics import LANES
from ...numerics.arrays import Floats
from ...records.plan import Report
from ...site.planning import Objective
from ..problem import Evaluation
from ..reports import front_of
from ..search import Search
from ..starts import like_existing
from .aims import at_compromise, priced
from .sequence import Lineup, Sequencer, weighed_breach
from .step_evaluator import StepEvaluator
from .trials import TrialLog

# Runs of the same counts on other pumps of each type differ by no more than this share of their cost.
_SOLVER_NOISE = 1e-5
# Annealing starts this hot, as a share of a step's cost. What is best depends on the site, so it is drawn.
_GENTLE, _WARM, _HOT = 0.002, 0.03, 0.3
# The share of the usual moves for a day assembled while its steps are still being searched.
QUICK_ASSEMBLY = 0.2
# A round counts as progress if it leaves less than this share of a violation. Nearer 1 persists for longer.
BREACH_PROGRESS = 0.9


class Day:
    def __init__(self, search: Search) -> None:
        """Verifies a first schedule: the last plan, or else what the model's own controls do."""
        self.search, self.problem = search, search.problem
        previous = self.problem.previous
        (first,) = search.offer(like_existing(self.problem) if previous is None else previous)
        self.trials = TrialLog(StepEvaluator(self.problem, first))
        self.sequencer = Sequencer(self.trials)
        self.best, self.lineup = first, self._lineup_of(first)
        self.held = self.lineup if self.problem.held_steps.any() else None
        # Each step's own best, whatever that does to the limits between steps.
        self.unbound = self.lineup
        self._shared_out = previous is not None
        self._fronts: list[Floats] = []
        search.report = self.report
        self._verified = {first.values.tobytes()}

    def seed(self) -> int:
        return int(self.search.random.integers(2**30))

    def each(self, steps: Sequence[int], work_for: Callable[[int], Callable[[], None]]) -> Iterator[None]:
        """A unit is a step on each lane. `work_for` runs first, on one thread: only it may draw at random
        or read other steps."""
        for first in range(0, len(steps), LANES):
            self.search.in_parallel(
                lambda work: work(), [work_for(step) for step in steps[first : first + LANES]]
            )
            yield

    def _lineup_of(self, evaluation: Evaluation) -> Lineup:
        trials, figures = self.trials, self.trials.evaluator.figures(evaluation.run)
        read = [trials.choices.read(row) for row in evaluation.values]
        found = [
            trials.record(step, [(counts, trials.choices.tidy(step, counts, settings))], figures, [step])[0]
            for step, (counts, settings) in enumerate(read)
        ]
        return Lineup(found, evaluation.run.running(len(self.problem.site_model.network.pumps)))

    def rank(self, evaluation: Evaluation, lineup: Lineup) -> tuple[float, float]:
        """The steps' scores, and the costs that belong to no one step."""
        whole_day = evaluation.objective - float(evaluation.step_costs.sum())
        return evaluation.violation, sum(trial.score for trial in lineup.trials) + whole_day

    @property
    def is_tied(self) -> bool:
        """Whether a limit or a charge keeps steps from each taking its own best."""
        breaches = sum(weighed_breach(np.array([trial.violation for trial in self.unbound.trials])))
        costs = self.problem.costs
        peak_kw = np.array([trial.peak_kw for trial in self.unbound.trials])
        charged = costs.price_per_kw and (peak_kw > costs.paid_peak_kw[costs.billing_period]).any()
        switched = self.sequencer.costly_switches(self.unbound).any()
        return bool(charged or switched or self.unbound.violation > breaches + 1e-6)

    def assemble(self, share: float = 1.0) -> Iterator[None]:
        """Verifies the best day that the trials so far allow. `share` scales the effort."""
        sequencer, seed, start = self.sequencer, self.seed(), self.lineup
        leaders = Lineup([self.trials.best(step) for step in self.trials.steps], start.on)
        self.unbound = sequencer.assign(leaders, seed)
        if self.is_tied:
            hottest, coolest = np.log([_HOT, _WARM if self.best.violation else _GENTLE])
            temperature = float(np.exp(self.search.random.uniform(coolest, hottest)))
            runs = [(start, _GENTLE, self.held), (self.unbound, temperature, None)]
            lineups = self.search.in_parallel(
                lambda run: sequencer.arrange(run[0], run[1], seed, run[2], share), runs
            )
        elif self.held:
            holding = sequencer.assign(self.unbound, seed, self.held)
            if holding.violation > self.unbound.violation:
                holding = sequencer.arrange(holding, _GENTLE, seed, self.held, share)
            lineups = [holding, self.unbound]
        else:
            lineups = [self.unbound]
        self.verify(*lineups)
        yield

    def verify(self, *lineups: Lineup) -> None:
        schedules = {
            (values := self.sequencer.values(lineup)).tobytes(): (values, lineup) for lineup in lineups
        }
        new = [pair for key, pair in schedules.items() if key not in self._verified]
        evaluations = self.search.in_parallel(self.problem.evaluate, [values for values, _ in new])
        for (values, lineup), evaluation in zip(new, evaluations, strict=True):
            self._verified.add(values.tobytes())
            self._learn(lineup, evaluation)
            violation, score = self.rank(self.best, self.lineup)
            # A day whose pumps share the duty beats an equal one whose pumps do not.
            allowance = 0 if self._shared_out else _SOLVER_NOISE * abs(score)
            if self.rank(evaluation, lineup) <= (violation, score + allowance):
                self.best = self.search.best = evaluation
                self.lineup, self._shared_out = lineup, True

    def aim_for(self, objective: Objective) -> None:
        """Scores every trial by the objective. A compromise is struck on the fronts as they stand."""
        aim = priced(self.problem)
        if objective == "compromise":
            self._fronts = self._points()
            aim = at_compromise(
                self._fronts, np.array([self.trials.scale(step) for step in self.trials.steps]), aim
            )
        self.trials.aim_at(aim)
        # Days that were passed over may now be the best.
        self._verified.clear()

    def _points(self) -> list[Floats]:
        fronts = map(self.trials.front, self.trials.steps)
        return [
            np.array([(trial.cost, trial.excess_m) for trial in front]).reshape(-1, 2) for front in fronts
        ]

    def report(self) -> Report:
        if not self.search.wants_fronts:
            return Report()
        horizon = self.problem.horizon
        chosen = np.array([(trial.cost, trial.excess_m) for trial in self.lineup.trials])
        steps = zip(
            horizon.edges_s[:-1], horizon.durations_s, self._fronts or self._points(), chosen, strict=True
        )
        return Report(fronts=tuple(front_of(*step) for step in steps))

    def _learn(self, lineup: Lineup, evaluation: Evaluation) -> None:
        """Where the whole run breaks a limit that the step's trial met, the whole run is believed."""
        outside: Floats = np.zeros(len(lineup.trials))
        sound = np.array([not trial.violation for trial in lineup.trials])
        idle = np.zeros_like(lineup.on)
        for limit, slack in zip(self.problem.limits, evaluation.slacks, strict=True):
            if limit.scope == "instant":
                outside -= np.minimum(slack, 0).sum(axis=1)
            if limit.name == DELIVERY:
                idle = (slack < 0) & sound[:, None]
        for step in np.flatnonzero(sound & (outside > 0)):
            trial = lineup.trials[step]
            stood_for = self.trials.choices.running(int(step), trial.counts)[: idle.shape[1]]
            if (faulty := idle[step] & ~stood_for).any():
                self.sequencer.may[step, faulty] = False
            else:
                trial.violation, trial.tuned = float(outside[step]), False
                self.trials.revised(int(step))
