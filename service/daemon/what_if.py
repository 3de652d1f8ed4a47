"""Plans that an operator only wants to look at."""

import asyncio
from collections.abc import Sequence

from ...models.errors import InputError
from ...models.records.plan import Plan
from ...models.records.state import Override, PlanRequest
from .companion import WhatIfError
from .loaded_site import LoadedSite
from .worker import Worker, WorkerError

_LOWEST_PRIORITY = 19
# Operators try several in a row; after that the process's memory is better given back.
_IDLE_S = 600.0


class WhatIf:
    """In a process of its own at the lowest priority, so that it never holds up a real cycle."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._worker: tuple[LoadedSite, Worker] | None = None
        self._idle: asyncio.TimerHandle | None = None

    async def plan(
        self, loaded: LoadedSite, request: PlanRequest | None, overrides: Sequence[Override]
    ) -> Plan:
        if request is None or request.state is None:
            raise WhatIfError("There are no readings fresh enough to plan from.")
        if self._lock.locked():
            raise WhatIfError("Another what-if is being worked out. Try again when it is done.")
        state = request.state.model_copy(update={"overrides": tuple(overrides)})
        async with self._lock:
            try:
                worker = self._worker_for(loaded)
                return await worker.plan(
                    request.model_copy(update={"state": state}), loaded.site.planning.budget_s
                )
            except (WorkerError, InputError) as error:
                raise WhatIfError(f"No what-if plan could be made: {error}") from None
            except asyncio.CancelledError:
                # Its answer would be taken for the next request's.
                self.stop()
                raise
            finally:
                self._idle = asyncio.get_running_loop().call_later(_IDLE_S, self.stop)

    def stop(self) -> None:
        if self._worker:
            self._worker[1].stop()
            self._worker = None

    def _worker_for(self, loaded: LoadedSite) -> Worker:
        if self._idle:
            self._idle.cancel()
        if self._worker is None or self._worker[0] is not loaded:
            self.stop()
            self._worker = (
                loaded,
                Worker(loaded.planner.site_file, loaded.planner.model, niceness=_LOWEST_PRIORITY),
            )
        return self._worker[1]
