"""The job that executors run: a few more cycles of one period.

Each job carries the plans made so far, so any worker can take it. One that has the period open already, at
that point or an earlier one, goes on from there.
"""

import time
import zlib
from dataclasses import dataclass
from threading import Lock

from ...models.records.plan import Plan
from .period import PeriodRun, ReplayPeriod
from .period_result import PeriodResult

_MOST_OPEN = 4
_open: dict[tuple[str, int], PeriodRun] = {}
_lock = Lock()


@dataclass(frozen=True, eq=False)
class JobResult:
    plans: list[bytes]
    # Once the period has ended.
    result: PeriodResult | None


def carry_on(replay_id: str, period: ReplayPeriod, plans: list[bytes], for_s: float) -> JobResult:
    """Makes at least one more plan, unless the period has them all."""
    key = replay_id, period.edges_s[0]
    with _lock:
        run = _open.pop(key, None)
    if run and len(run.intervals) > len(plans):
        run.close()
        run = None
    run = run or PeriodRun(period)
    try:
        for packed in plans[len(run.intervals) :]:
            run.step(_unpacked(packed))
        made: list[bytes] = []
        deadline = time.monotonic() + for_s
        while not run.finished and (not made or time.monotonic() < deadline):
            made.append(_packed(run.plan()))
            run.step(_unpacked(made[-1]))
        result = run.result() if run.finished else None
    except BaseException:
        run.close()
        raise
    if result:
        run.close()
    else:
        _keep(key, run)
    return JobResult(made, result)


def forget(replay_id: str) -> None:
    """Close what an unfinished replay has left open in this process."""
    with _lock:
        for key in [key for key in _open if key[0] == replay_id]:
            _open.pop(key).close()


def _keep(key: tuple[str, int], run: PeriodRun) -> None:
    with _lock:
        _open[key] = run
        while len(_open) > _MOST_OPEN:
            _open.pop(next(iter(_open))).close()


def _packed(plan: Plan | None) -> bytes:
    return zlib.compress(plan.model_dump_json(exclude={"binding"}).encode()) if plan else b""


def _unpacked(packed: bytes) -> Plan | None:
    return Plan.model_validate_json(zlib.decompress(packed)) if packed else None
