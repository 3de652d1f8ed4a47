"""Everything that has been tried in each step, and what the search is after."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...numerics.fronts import cost_pressure_front
from .aims import Aim, priced
from .choices import Choices
from .step_evaluator import Figures, StepEvaluator

Choice = tuple[Ints, Floats]


@dataclass(eq=False)
class Trial:
    """A choice for one step, as the full model found it."""

    counts: Ints
    settings: Floats
    cost: float
    energy_cost: float
    excess_m: float
    peak_kw: float
    passed_m3: Floats
    violation: float
    score: float
    # Its settings are as good as tuning makes them.
    tuned: bool = False
    # It was made to suit the rest of the day, so it is kept even where others of its counts beat it.
    linked: bool = False

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.score

    @property
    def choice(self) -> Choice:
        return self.counts, self.settings


class TrialLog:
    """Threads may work on different steps at once."""

    def __init__(self, evaluator: StepEvaluator) -> None:
        self.evaluator, self.problem, self.choices = evaluator, evaluator.problem, Choices(evaluator.problem)
        self.steps = range(self.problem.horizon.step_count)
        self.aim = priced(self.problem)
        # For each step, by counts and then by settings.
        self._known: list[dict[bytes, dict[bytes, Trial]]] = [{} for _ in self.steps]
        self._best: dict[int, Trial] = {}

    def aim_at(self, aim: Aim) -> None:
        self.aim = aim
        for step in self.steps:
            trials = self.all(step)
            scores = aim.score(
                step, np.array([t.cost for t in trials]), np.array([t.excess_m for t in trials])
            )
            for trial, score in zip(trials, scores.tolist(), strict=True):
                trial.score, trial.tuned = score, False
            self.revised(step)

    def revised(self, step: int) -> None:
        """To be called when a trial's score or violation has been changed."""
        self._best[step] = min(self.all(step), key=_rank)

    def attempt(self, step: int, choices: Iterable[Choice]) -> list[Trial]:
        """The trial of each choice, brought within what the step allows. None is solved twice."""
        wanted = [
            (counts := self.choices.within(step, c), self.choices.tidy(step, counts, s)) for c, s in choices
        ]
        new = {(c.tobytes(), s.tobytes()): (c, s) for c, s in wanted if not self._find(step, c, s)}
        if new:
            fresh = list(new.values())
            self.record(step, fresh, self.evaluator.measure(step, self.rows(step, fresh)), range(len(fresh)))
        return [self._known[step][counts.tobytes()][settings.tobytes()] for counts, settings in wanted]

    def rows(self, step: int, choices: Sequence[Choice]) -> Floats:
        on = {counts.tobytes(): counts for counts, _ in choices}
        running = {key: self.choices.running(step, counts) for key, counts in on.items()}
        return self.choices.values(
            np.array([running[counts.tobytes()] for counts, _ in choices]), np.array([s for _, s in choices])
        )

    def record(
        self, step: int, choices: Sequence[Choice], figures: Figures, cases: Iterable[int]
    ) -> list[Trial]:
        """Keeps choices that were measured elsewhere, each as one of the cases of `figures`."""
        scores, violation, trials = (
            self.aim.score(step, figures.cost, figures.excess_m),
            figures.violation,
            [],
        )
        for (counts, settings), n in zip(choices, cases, strict=True):
            trial = Trial(
                counts,
                settings,
                float(figures.cost[n]),
                float(figures.energy_cost[n]),
                float(figures.excess_m[n]),
                float(figures.peak_kw[n]),
                figures.passed_m3[n],
                float(violation[n]),
                float(scores[n]),
            )
            trials.append(
                self._known[step].setdefault(counts.tobytes(), {}).setdefault(settings.tobytes(), trial)
            )
        self._best[step] = min([self._best.get(step) or trials[0], *trials], key=_rank)
        return trials

    def _find(self, step: int, counts: Ints, settings: Floats) -> Trial | None:
        return self._known[step].get(counts.tobytes(), {}).get(settings.tobytes())

    def all(self, step: int) -> list[Trial]:
        return [trial for alike in self._known[step].values() for trial in alike.values()]

    def best_with(self, step: int, counts: Ints) -> Trial | None:
        return min(self._known[step].get(counts.tobytes(), {}).values(), key=_rank, default=None)

    def leaders(self, step: int) -> list[Trial]:
        """The best of each set of counts, the best first."""
        return sorted((min(alike.values(), key=_rank) for alike in self._known[step].values()), key=_rank)

    def best(self, step: int) -> Trial:
        return self._best[step]

    def front(self, step: int) -> list[Trial]:
        """Cost against excess pressure, among the trials that keep the step's limits; cheapest first."""
        sound = [trial for trial in self.all(step) if not trial.violation]
        points = np.array([(trial.cost, trial.excess_m) for trial in sound]).reshape(-1, 2)
        return [sound[n] for n in cost_pressure_front(points)]

    def scale(self, step: int) -> float:
        """The size of a step's cost, against which gains are weighed."""
        best = self.best(step)
        return max(abs(best.cost), abs(best.energy_cost), abs(best.score), 1e-9)


def _rank(trial: Trial) -> tuple[float, float]:
    return trial.violation, trial.score
