"""Plans in another process, so that neither a hang nor a crash in native code takes the daemon along."""

import asyncio
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import cast

import structlog

from ...adapters.config.site_file import SiteFile
from ...adapters.epanet.model_file import ModelFile
from ...models.errors import InputError
from ...models.records.plan import Plan
from ...models.records.state import PlanRequest

# The first start on a machine compiles the planner's kernels.
_START_LIMIT_S = 300.0
# A plan may overrun its budget by this factor and then this long, before the planner is taken to hang.
_OVERRUN, _GRACE_S = 1.5, 10.0
# How long a process whose pipes have closed is given to exit.
_EXIT_S = 3.0
_BROKEN = (OSError, EOFError, pickle.UnpicklingError)
log = structlog.get_logger()


class WorkerError(Exception):
    """Why there is no plan, as a clause for the operator."""


def hang_limit_s(budget_s: float) -> float:
    return _OVERRUN * budget_s + _GRACE_S


class _Process:
    def __init__(self, niceness: int) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker_main", str(os.getpid()), str(niceness)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            # Signals from the terminal are for the daemon alone.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._pipe_thread = ThreadPoolExecutor(1, thread_name_prefix="worker")

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    async def ask(self, question: object, limit_s: float) -> object:
        try:
            async with asyncio.timeout(limit_s):
                answer = await asyncio.wrap_future(self._pipe_thread.submit(self._exchange, question))
        except TimeoutError:
            raise WorkerError(f"the planner hung: it gave no answer in {limit_s:.0f} s") from None
        except _BROKEN:
            self.end()
            code = self._child.returncode
            raise WorkerError(
                f"the planner crashed ({'signal' if code < 0 else 'exit'} {abs(code)})"
            ) from None
        if isinstance(answer, InputError):
            raise answer
        if isinstance(answer, Exception):
            log.error("planner raised", exception=str(answer))
            raise WorkerError(f"the planner failed ({str(answer).strip().splitlines()[-1]})")
        return answer

    def end(self) -> None:
        self._child.kill()
        self._child.wait()
        self._pipe_thread.shutdown()
        for pipe in filter(None, (self._child.stdin, self._child.stdout)):
            with suppress(OSError):
                pipe.close()

    def _exchange(self, question: object) -> object:
        assert self._child.stdin and self._child.stdout
        try:
            pickle.dump(question, self._child.stdin)
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)
        except _BROKEN:
            # Its pipes can close before it has exited, and killing it then would hide its exit code.
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(_EXIT_S)
            raise


class Worker:
    """Takes one request at a time. A process that fails is replaced."""

    def __init__(
        self,
        site_file: SiteFile,
        model: ModelFile,
        *,
        niceness: int = 0,
        on_loss: Callable[[], None] = lambda: None,
    ) -> None:
        self._texts, self._niceness, self._on_loss = (site_file, model), niceness, on_loss
        self._process: _Process | None = None
        self._starting: asyncio.Task[_Process] | None = None

    def start(self) -> asyncio.Task[_Process]:
        """Done once a process has the model open and is ready to plan. Shield it from cancellation."""
        if self._starting and self._starting.done() and not (self._process and self._process.alive):
            self._lose("its process has ended")
        if self._starting is None:
            self._starting = asyncio.create_task(self._start())
            # Nobody may be waiting: the next request then starts another.
            self._starting.add_done_callback(lambda task: task.cancelled() or task.exception())
        return self._starting

    async def plan(self, request: PlanRequest, budget_s: float) -> Plan:
        process = await asyncio.shield(self.start())
        request = request.model_copy(update={"budget_s": budget_s})
        log.debug("planning", budget_s=budget_s)
        try:
            return cast(Plan, await process.ask(request, hang_limit_s(budget_s)))
        except WorkerError as error:
            self._lose(str(error))
            self.start()
            raise

    def stop(self) -> None:
        if self._starting:
            self._starting.cancel()
        if self._process:
            self._process.end()
        self._process = self._starting = None

    async def _start(self) -> _Process:
        try:
            self._process = process = _Process(self._niceness)
        except OSError as error:
            raise WorkerError(f"the planner could not be started ({error.strerror})") from None
        try:
            await process.ask(self._texts, _START_LIMIT_S)
        except (WorkerError, InputError):
            process.end()
            raise
        return process

    def _lose(self, why: str) -> None:
        log.warning("replacing the worker", why=why)
        self.stop()
        self._on_loss()
