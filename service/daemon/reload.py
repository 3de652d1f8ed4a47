"""Puts a changed site and model in force, or leaves the old ones if anything is wrong with the new."""

import asyncio
from contextlib import AsyncExitStack
from operator import attrgetter
from pathlib import Path

from ...adapters.audit.log import AuditLog
from ...adapters.config.site_file import read_site_file
from ...adapters.epanet.model_file import read_model
from ...adapters.monitoring.metrics import Metrics
from ...models.errors import SiteKeyError
from ...models.site import Site
from .clock import Clock
from .cycles import Cycles
from .inputs import Inputs
from .loaded_site import LoadedSite
from .tasks import to_the_end
from .worker import Worker

_FIXED_AT_START = ("name", "mqtt", "service.data_dir", "service.http")


async def reload_site(
    path: Path, cycles: Cycles, inputs: Inputs, audit: AuditLog, metrics: Metrics, clock: Clock
) -> None:
    """Raises `InputError` or `WorkerError` having changed nothing. Cycles go on meanwhile."""
    site_file = await asyncio.to_thread(read_site_file, path, cycles.loaded.planner.site_file.replacements)
    site = await asyncio.to_thread(site_file.parse)
    with site_file.locating_faults():
        _refuse_what_needs_a_restart(cycles.loaded.site, site)
        sources = inputs.sources_for(site)
    model = await asyncio.to_thread(read_model, site.network)
    async with AsyncExitStack() as unwanted:
        worker = Worker(site_file, model, on_loss=metrics.worker_restarts.inc)
        unwanted.callback(worker.stop)
        # The worker goes first: a model that crashes EPANET then does so there.
        await asyncio.shield(worker.start())
        new = await asyncio.to_thread(LoadedSite, site_file, model, worker, clock.speed)
        unwanted.push_async_callback(new.close)

        async def change_over() -> None:
            old = cycles.loaded
            await old.off_loop(old.cycle.learn, clock.now())
            await old.off_loop(new.continue_from, old, audit)
            unwanted.pop_all()
            cycles.loaded, inputs.observe = new, new.cycle.observe
            before, after = old.site.telemetry.tags, site.telemetry.tags
            # A tag that has changed its element or its unit starts afresh.
            inputs.latest = {
                tag: last for tag, last in inputs.latest.items() if before.get(tag) == after.get(tag)
            }
            new.cycle.observe(inputs.latest.values(), clock.now())
            await inputs.read_from(sources, site)
            await old.close()

        async with cycles.lock:
            await to_the_end(change_over())


def _refuse_what_needs_a_restart(old: Site, new: Site) -> None:
    for key in _FIXED_AT_START:
        if attrgetter(key)(old) != attrgetter(key)(new):
            raise SiteKeyError(tuple(key.split(".")), "cannot change while pumphouse runs. Restart it.")
