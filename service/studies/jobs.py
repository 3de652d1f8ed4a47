"""A study's jobs on an executor, with a progress bar on standard error."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from ...adapters.runtime.executors import InProcess, open_pool
from ...models.studies.jobs import Job, Result


class ExecutorJobs:
    def __init__(self, executor: Executor, progress: Progress, *, local: bool) -> None:
        self._executor, self._progress = executor, progress
        # A lone job is done here sooner than a local process can start.
        self._for_one = InProcess() if local else executor

    def stage(self, name: str, steps: int) -> None:
        self._progress.add_task(name, total=steps)

    def advance(self) -> None:
        self._progress.advance(self._progress.task_ids[-1])

    def map(
        self, function: Callable[[Job], Result], jobs: Sequence[Job], counted: bool = False
    ) -> list[Result]:
        task, futures = self._progress.task_ids[-1], []
        executor = self._for_one if len(jobs) == 1 else self._executor
        for job in jobs:
            futures.append(executor.submit(function, job))
            if counted:
                futures[-1].add_done_callback(lambda _: self._progress.advance(task))
        return [future.result() for future in futures]


@contextmanager
def open_jobs(workers: int | None, dask: str | None) -> Iterator[ExecutorJobs]:
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    progress = Progress(*columns, console=Console(stderr=True), refresh_per_second=4, redirect_stdout=False)
    with open_pool(workers, dask) as (executor, _), progress:
        yield ExecutorJobs(executor, progress, local=dask is None)
