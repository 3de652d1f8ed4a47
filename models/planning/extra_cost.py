"""Why a plan costs more than existing operation."""

import numpy as np

from ..limits.limit import Run
from ..network.hydraulics import Trace
from ..records.plan import LimitNote
from ..units import format_duration
from .causes import MOST_NAMED, NEED_A_SCHEDULE, worst_of_each
from .problem import Evaluation, Problem
from .starts import like_existing

# A plan that is dearer by less than this share costs the same.
_SAME_COST = 5e-4


def paying_for(problem: Problem, evaluation: Evaluation, existing: Trace, objective: str) -> tuple[str, ...]:
    """What a plan buys, if it costs more than `existing`, the model's own controls over the same horizon."""
    own_cost = problem.costs.totals(existing).cost
    if problem.costs.totals(evaluation.run.trace).cost <= own_cost + _SAME_COST * abs(own_cost):
        return ()
    if notes := _broken_by_existing(problem, existing):
        return tuple(
            f"a limit that the model's own controls break ({note.text})" for note in notes[:MOST_NAMED]
        )
    if objective == "compromise":
        return ("the compromise objective, which gives up some cost for lower pressure",)
    step = format_duration(problem.site_model.site.planning.step_s)
    on_grid = problem.evaluate(like_existing(problem))
    if notes := worst_of_each(problem, problem.limits, on_grid.run):
        held = f"a limit that the model's own controls would break if they acted only every {step}"
        return tuple(f"{held} ({note.text})" for note in notes[:MOST_NAMED])
    if problem.costs.totals(on_grid.run.trace).cost > own_cost:
        return (
            f"the planning step: pumps switch only every {step}, and the model's own controls at any time",
        )
    return ("steadier operation: fewer starts or changes of setpoint, or a margin on the limits",)


def _broken_by_existing(problem: Problem, existing: Trace) -> list[LimitNote]:
    run = Run(existing, like_existing(problem), np.arange(problem.horizon.step_count))
    return worst_of_each(problem, [each for each in problem.limits if each.name not in NEED_A_SCHEDULE], run)
