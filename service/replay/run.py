"""Splits a replay into periods, and runs them on an executor."""

import hashlib
import math
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from ...adapters.runtime.executors import InProcess, core_count, open_pool
from ...models.errors import InputError
from ...models.estimation.wording import clock_time
from ...models.limits.storage import level_bounds_m
from ...models.network.hydraulics import LANES
from ...models.records.state import PlanRequest
from ...models.simulation.operation import utc
from ...models.site import Site
from ...models.units import WEEK_S
from ..cycle.planner import SitePlanner
from ..cycle.playback import history_s
from ..cycle.recording import Recording
from .jobs import JobResult, carry_on, forget
from .journal import Journal, open_journal
from .period import ReplayPeriod
from .plant_choice import choose_plant
from .results import Replay

# How long a worker elsewhere goes on before it reports, and so the most that an interruption loses.
_JOB_S = 5.0
# Told how many intervals are done, and how many there are.
Watcher = Callable[[int, int], None]


@dataclass(frozen=True)
class ReplayOptions:
    """Unset planning options come from the site, and unset times from the recording."""

    begin: datetime | None = None
    end: datetime | None = None
    shadow: bool = False
    budget_s: float | None = None
    work: int | None = None
    seed: int | None = None
    period_s: float = WEEK_S
    workers: int | None = None
    dask: str | None = None
    # A model to simulate the plant with, in place of the site's.
    plant: Path | None = None


def replay(
    planner: SitePlanner, frame: pd.DataFrame, options: ReplayOptions, watch: Watcher | None = None
) -> Replay:
    site, site_model, recording = planner.site, planner.site_model, Recording.of(frame)
    edges_s, prices = _edges_s(site, recording, options), planner.listed_prices()
    request = PlanRequest(budget_s=options.budget_s, work=options.work, seed=options.seed)
    if options.shadow and options.plant:
        raise InputError("--plant is for a closed loop, and --shadow has none. Leave out one of them.")
    plant = choose_plant(planner, recording.between(-math.inf, edges_s[-1]), options.plant)
    length, periods = max(round(options.period_s / site.service.interval_s), 1), []
    for first in range(0, len(edges_s) - 1, length):
        own_s = edges_s[first : first + length + 1]
        seen = _with_standing_values(recording, own_s[0] - history_s(site_model), own_s[-1])
        periods.append(
            ReplayPeriod(
                planner.site_file, planner.model, plant, prices, seen, own_s, options.shadow, request
            )
        )
    with open_journal(_digest(periods)) as journal:
        _run(periods, journal, options, watch or (lambda done, total: None))
    lowest_m, highest_m = (
        bounds.tolist() for bounds in level_bounds_m(site, site_model.network, site_model.existing)
    )
    limits_m = {tank.id: (lowest_m[n], highest_m[n]) for n, tank in enumerate(site_model.network.tanks)}
    results = tuple(journal.results[number] for number in range(len(periods)))
    return Replay(site, options.shadow, plant, utc(edges_s[-1]), limits_m, results)


def _with_standing_values(recording: Recording, after_s: int, until_s: int) -> Recording:
    """A tag that is sent only when it changes may last have been sent long before."""
    parts = recording.last_before(after_s), recording.between(after_s, until_s)
    columns = ("times_s", "tags", "values", "qualities")
    return Recording(
        recording.names, *(np.concatenate([getattr(part, c) for part in parts]) for c in columns)
    )


def _edges_s(site: Site, recording: Recording, options: ReplayOptions) -> list[int]:
    """When each cycle runs, and then the end. Time before and well after the recording is left out."""
    if not len(recording.times_s):
        raise InputError("there are no readings of the site's tags to replay. Check [telemetry.tags].")
    first_s, last_s = math.ceil(recording.times_s[0]), math.ceil(recording.times_s[-1])
    interval_s = max(round(site.service.interval_s), 1)
    begin_s = int(options.begin.timestamp()) if options.begin else first_s
    end_s = int(options.end.timestamp()) if options.end else last_s
    if options.begin and options.end and end_s <= begin_s:
        raise InputError("--to is not after --from. Swap them.")
    begin_s += max(math.ceil((first_s - begin_s) / interval_s), 0) * interval_s
    end_s = min(end_s, last_s + max(round(site.max_age_s), interval_s))
    if end_s <= begin_s or not len(recording.between(begin_s - site.max_age_s, end_s).times_s):
        raise InputError(
            f"there is nothing to replay: the readings run from {clock_time(site, first_s)} to "
            f"{clock_time(site, last_s)}. Give --from and --to where there are some."
        )
    return [*range(begin_s, end_s, interval_s), end_s]


def _run(periods: list[ReplayPeriod], journal: Journal, options: ReplayOptions, watch: Watcher) -> None:
    def report() -> None:
        done = sum(map(len, journal.plans.values())) + sum(len(r.intervals) for r in journal.results.values())
        watch(done, sum(len(period.edges_s) - 1 for period in periods))

    waiting = deque(number for number in range(len(periods)) if number not in journal.results)
    # A plan uses two cores itself; with fewer it gets less done in a budget of time.
    workers = options.workers or max(core_count() // (LANES if options.work is None else 1), 1)
    replay_id = uuid.uuid4().hex
    running: dict[Future[JobResult], int] = {}
    report()
    try:
        with open_pool(max(min(workers, len(waiting)), 1), options.dask) as (executor, slots):
            for_s = 0.0 if isinstance(executor, InProcess) else _JOB_S
            while waiting or running:
                while waiting and len(running) < slots:
                    number = waiting.popleft()
                    plans = list(journal.plans[number])
                    running[executor.submit(carry_on, replay_id, periods[number], plans, for_s)] = number
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    journal.add(number := running.pop(future), future.result())
                    if number not in journal.results:
                        waiting.appendleft(number)
                report()
    except BrokenExecutor:
        raise InputError("a worker process died. Run the same command again to resume.") from None
    finally:
        forget(replay_id)


def _digest(periods: list[ReplayPeriod]) -> str:
    """Of all that decides the results."""
    first = periods[0]
    settings = (first.site_file.text, first.model.text, first.prices, first.shadow, first.options)
    plant = (first.plant.model.text, first.plant.corrections, first.plant.noise)
    digest = hashlib.sha256(repr((version("pumphouse"), settings, plant, first.recording.names)).encode())
    for period in periods:
        digest.update(repr(period.edges_s).encode())
        seen = period.recording
        for column in (seen.times_s, seen.tags, seen.values, seen.qualities):
            digest.update(column.tobytes())
    return digest.hexdigest()[:32]
