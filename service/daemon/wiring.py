"""The one place where the daemon's parts are made and joined."""

import asyncio
import sys
from collections.abc import AsyncIterator, Coroutine, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from pathlib import Path
from typing import Any

import structlog

from ...adapters.audit.data_dir import claimed
from ...adapters.audit.database import FILE_NAME
from ...adapters.audit.runs import Runs
from ...adapters.audit.writer import AuditWriter
from ...adapters.config.site_file import SiteFile, read_site_file
from ...adapters.connections.reconnect import Health
from ...adapters.epanet.model_file import read_model
from ...adapters.monitoring.metrics import Metrics
from ...adapters.mqtt.broker import Broker, open_broker
from ...adapters.mqtt.publisher import Publisher
from ...models.site import Site
from ..control_room.companion import ControlRoomCompanion
from ..control_room.unnamed_state import assign_to_sites
from . import http
from .clock import Clock
from .companion import Companion
from .cycles import Cycles
from .daemon import Daemon
from .feed import Feed
from .inputs import Inputs
from .loaded_site import VERSION, LoadedSite
from .signals import Signals
from .timer import CycleTimer
from .worker import Worker

log = structlog.get_logger()


@asynccontextmanager
async def open_daemon(
    site_path: Path,
    clock: Clock | None = None,
    companions: Sequence[Companion] = (),
    room: ControlRoomCompanion | None = None,
) -> AsyncIterator[Daemon]:
    """Runs the service until the block ends. Bad input is refused before anything is published."""
    site_file = read_site_file(site_path)
    async with AsyncExitStack() as stack:
        with site_file.locating_faults():
            daemon = await _assemble(
                stack, site_file, clock or Clock(), [room or ControlRoomCompanion(), *companions]
            )
        loops = (daemon.run_cycles, daemon.keep_time, daemon.tick, daemon.save_switches)
        async with _running(*(loop() for loop in loops)):
            log.info("started", site=daemon.snapshot.site.name, http=daemon.http_url, mqtt=daemon.mqtt_url)
            daemon.systemd.ready()
            try:
                yield daemon
            finally:
                daemon.systemd.stopping()
        await daemon.save()
        await daemon.feed.note("stopped")
    log.info("stopped")


def run_until_stopped(site_path: Path, signals: Signals, clock: Clock | None = None) -> None:
    async def reload_on_signal(daemon: Daemon) -> None:
        while True:
            await signals.reload.wait()
            signals.reload.clear()
            await daemon.reload()

    async def serve() -> None:
        signals.wake(asyncio.get_running_loop())
        async with open_daemon(site_path, clock) as daemon, _running(reload_on_signal(daemon)):
            await signals.stop.wait()

    # aiomqtt needs a selector loop, which is not Windows' default.
    with asyncio.Runner(
        loop_factory=asyncio.SelectorEventLoop if sys.platform == "win32" else None
    ) as runner:
        runner.run(serve())


async def _assemble(
    stack: AsyncExitStack, site_file: SiteFile, clock: Clock, companions: list[Companion]
) -> Daemon:
    site, metrics = site_file.parse(), Metrics(VERSION)
    model = read_model(site.network)
    stack.enter_context(claimed(site.service.data_dir))
    audit = stack.enter_context(closing(AuditWriter(site.service.data_dir / FILE_NAME)))
    listener = stack.enter_context(http.listen(*site.service.http_address))
    worker = Worker(site_file, model, on_loss=metrics.worker_restarts.inc)
    stack.callback(worker.stop)
    worker.start()
    loaded = await asyncio.to_thread(LoadedSite, site_file, model, worker, clock.speed)
    stack.push_async_callback(loaded.close)
    loaded.restore(audit)
    assign_to_sites(audit, site.name, clock.now())
    broker = await stack.enter_async_context(open_broker(site))
    inputs, timer = Inputs(broker, metrics, clock), CycleTimer(clock)
    inputs.observe, sources = loaded.cycle.observe, inputs.sources_for(site)
    feed, outgoing = await _open_feed(stack, site, broker, audit, metrics, clock)
    cycles = Cycles(loaded, inputs, feed, timer, metrics, clock)
    # A reload may have put another in its place by then.
    stack.push_async_callback(lambda: cycles.loaded.close())
    daemon = Daemon(
        clock,
        cycles,
        inputs,
        feed,
        timer,
        metrics,
        outgoing,
        companions,
        http.url_of(listener),
        broker.url,
    )
    stack.callback(timer.stop)
    stack.callback(daemon.what_ifs.stop)
    await feed.note("started", version=VERSION, site=site.name)
    for companion in companions:
        await companion.start(daemon)
        stack.push_async_callback(companion.stop)
    await inputs.read_from(sources, site)
    stack.push_async_callback(inputs.stop)
    metrics.watch(lambda: [*outgoing, *inputs.health])
    await stack.enter_async_context(http.serving(http.application(daemon), listener))
    return daemon


async def _open_feed(
    stack: AsyncExitStack, site: Site, broker: Broker, audit: AuditWriter, metrics: Metrics, clock: Clock
) -> tuple[Feed, list[Health]]:
    nodes = []
    if site.mqtt.sparkplug:
        from ...adapters.sparkplug.edge_node import EdgeNode  # an extra

        nodes.append(
            await stack.enter_async_context(EdgeNode(broker, site.name, site.mqtt.sparkplug, clock.now))
        )
    publisher = await stack.enter_async_context(Publisher(broker, site.name, clock.now))
    foreign_records = Runs(audit).of_others(site.name)
    if foreign_records and site.service.retention_s:
        log.warning("retention stops at another site's records; give each site its own service.data_dir")
    feed = Feed(audit, publisher, [node.setpoints for node in nodes], metrics, clock, foreign_records)
    return feed, [publisher.health, *(node.health for node in nodes)]


@asynccontextmanager
async def _running(*loops: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """A loop that fails ends the block with its error: half a service must not look like a whole one."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(loop) for loop in loops]
            yield
            for task in tasks:
                task.cancel()
    except BaseExceptionGroup as errors:
        raise errors.exceptions[0] from errors.exceptions[0].__cause__
