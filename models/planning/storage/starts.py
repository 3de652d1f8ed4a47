"""Schedules to start a search from."""

import numpy as np

from ...arrays import Floats
from ..problem import Problem


def like_existing(problem: Problem) -> Floats:
    """What the model's own controls do at this time of day, rounded to the plan's steps."""
    existing, network, horizon = problem.basis.existing, problem.basis.network, problem.horizon
    middle_s = problem.conditions.pattern_time_s(horizon.edges_s[:-1] + horizon.durations_s // 2)
    rows = np.searchsorted(existing.offset_s, middle_s % horizon.length_s, side="right") - 1
    links = [actuator.link for actuator in problem.context.actuators]
    is_prv = [actuator.kind == "prv" for actuator in problem.context.actuators]
    flowing = np.abs(existing.flow_m3s[rows][:, links]) > 0
    return problem.allowed(np.where(is_prv, network.initial_setting[links], flowing))
