"""Hands recorded readings to a cycle as if they were arriving, so that it learns and plans from them."""

import math
from collections import deque
from collections.abc import Iterator
from datetime import datetime

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.estimation.calibration.learner import Learner
from ...models.estimation.estimator import Estimate
from ...models.network.site_model import SiteModel
from ...models.records.findings import Findings
from ...models.records.plan import Plan
from ...models.records.state import PlanRequest, PlantState
from ...models.simulation.operation import utc
from ...models.units import DAY_S, HOUR_S, WEEK_S
from .cycle import Cycle
from .learning import Learning
from .outcome import outcome_of
from .planner import SitePlanner
from .recording import Recording

# History is learnt for a billing period and a little more, or for less where the model is slow to run.
_MOST_HISTORY_S, _LEAST_HISTORY_S, _NODE_HOURS = 5 * WEEK_S, 2 * DAY_S, 300_000
# The last day before a plan is gone through in steps of this long, and earlier ones by the hour.
FINE_STEP_S = 900


def history_s(site_model: SiteModel) -> int:
    """How far back a cycle is taught before its first plan."""
    return min(
        max(_NODE_HOURS // len(site_model.network.node_ids) * HOUR_S, _LEAST_HISTORY_S), _MOST_HISTORY_S
    )


def learning_steps(
    cycle: Cycle, recording: Recording, from_s: float, until_s: int, step_s: int
) -> Iterator[Estimate]:
    """Hands over the readings after `from_s`, up to and including `until_s`. The cycle takes them in once a
    step, at moments when some were read, but not at `until_s`: that is left to the caller."""
    times_s = np.unique(np.ceil(recording.between(from_s, until_s).times_s))
    for time_s in times_s[np.unique(times_s // step_s, return_index=True)[1]].tolist():
        if time_s < until_s:
            cycle.observe(recording.between(from_s, time_s), utc(time_s))
            yield cycle.learn(utc(from_s := time_s))
    cycle.observe(recording.between(from_s, until_s), utc(until_s))


def take_samples(learner: Learner, recording: Recording, from_s: float, until_s: float) -> None:
    """From the readings after `from_s`, as far back from the last as the site's window reaches."""
    known_s = recording.between(from_s, until_s).times_s
    if not len(known_s):
        return
    last_s = float(known_s[-1])
    from_s = max(float(known_s[0]) - 1, last_s - learner.instruments.site_model.site.learning.window_s)
    learner.observe(recording.last_before(from_s), from_s)
    for to_s in [*range(math.ceil(from_s / DAY_S) * DAY_S, math.ceil(last_s), DAY_S), last_s]:
        learner.observe(recording.between(from_s, to_s), to_s)
        learner.take_samples(from_s := to_s, complete=True)


def study(learning: Learning, recording: Recording, from_s: float, until_s: float) -> None:
    """Learns from a recording in one review."""
    take_samples(learning.learner, recording, from_s, until_s)
    learning.studied_until_s = until_s
    if learning.learner.has_enough:
        learning.review()


def calibrated(
    site_model: SiteModel, recording: Recording, from_s: float = -np.inf, until_s: float = np.inf
) -> tuple[SiteModel, Findings | None]:
    """The model as these readings correct it. There are no findings if they are too few."""
    study(learning := Learning(site_model), recording, from_s, until_s)
    return learning.site_model, learning.learner.learnt.findings


def learn_history(cycle: Cycle, recording: Recording, from_s: float, until_s: int) -> None:
    """By the hour, and more finely over the last day. The model is corrected first, so that the demand
    history comes from balances on the corrected one."""
    if cycle.learning:
        study(cycle.learning, recording, -np.inf, until_s)
    if math.isfinite(from_s):
        cycle.observe(recording.last_before(from_s), utc(from_s))
    last_day_s = max(until_s - DAY_S, math.floor(from_s))
    deque(learning_steps(cycle, recording, from_s, last_day_s, HOUR_S), maxlen=0)
    deque(learning_steps(cycle, recording, last_day_s, until_s, FINE_STEP_S), maxlen=0)


def plan_from_readings(
    planner: SitePlanner, frame: pd.DataFrame, at: datetime, options: PlanRequest
) -> tuple[Plan, PlantState]:
    """One cycle at `at`, on the readings up to then. Where they are too old, a `fallback` with no steps."""
    recording, at_s = Recording.of(frame), int(at.timestamp())
    known_s = recording.between(-np.inf, at_s).times_s
    if not len(known_s):
        first = f"The first is at {utc(recording.times_s[0]).isoformat()}. " if len(frame) else ""
        raise InputError(f"--at: there are no readings up to {at.isoformat()}. {first}Give a later time.")
    cycle = Cycle(planner.site_model, followed=False)
    learn_history(cycle, recording, known_s[-1] - history_s(planner.site_model), at_s)
    assessment = cycle.prepare(at, prices=planner.listed_prices())
    plan = None
    if assessment.request:
        plan = planner.plan(assessment.request.under(options))
    return cycle.conclude(at, assessment, outcome_of(plan)).plan, assessment.state
