"""Where independent jobs run: in this process, in local processes, or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from ...models.errors import InputError
from .extras import require

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_CONNECT_S = 10


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class InProcess(Executor):
    """Runs each job as it is submitted."""

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


@contextmanager
def open_pool(workers: int | None = None, dask: str | None = None) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many jobs it runs at once.

    `dask` is a scheduler's address. Otherwise there are `workers` processes, by default one for each
    core; a single worker is this process. Jobs are module-level functions whose arguments pickle, and
    must not count on this machine's files.
    """
    if dask is not None:
        with _cluster(dask) as pool:
            yield pool
    elif (count := workers or core_count()) == 1:
        yield InProcess(), 1
    else:
        with _processes(count) as executor:
            yield executor, count


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    # A forked child would inherit the locks of the solver's threads.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))
    try:
        yield pool
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    require("distributed", "dask", "Running on a Dask cluster")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f'--dask: no scheduler answers at "{address}". Start one, and write it like tcp://host:8786.'
        ) from None
    with client:
        yield client.get_executor(pure=False), max(len(client.nthreads()), 1)
