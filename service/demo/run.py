"""Runs the daemon on the built-in town, in a folder that is removed afterwards."""

import asyncio
import shutil
import socket
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import aiomqtt

from ...adapters.monitoring.logs import configure_logging
from ...adapters.mqtt.topics import Topics
from ...models.alarms.alarm import ANNUNCIATED
from ...models.planning.precompile import warm_up_all_but_annealers
from ...models.records.plan import Plan
from ...models.site.addresses import endpoint
from ...models.site.mqtt import PORTS
from ...models.site.service import Service
from ...models.units import HOUR_S
from ..control_room.companion import ControlRoomCompanion
from ..control_room.credentials import digest, new_token
from ..cycle.planner import SitePlanner
from ..daemon.clock import FastClock
from ..daemon.companion import Companion, Snapshot
from ..daemon.signals import Signals
from ..daemon.wiring import open_daemon
from . import TOWN
from .plant import DemoPlant
from .scada import Scada
from .terminal import Terminal

_START_HOUR = 3
_INTERVAL_S = 1_800
# Real seconds: a row is printed at least this often, and setpoints are held this long past their end.
_QUIETEST_S, _GRACE_S = 10.0, 2.0


class _Observer(Companion):
    """Prints a row for each cycle, readings alone while no cycle ends, and alarms as they come and go."""

    def __init__(self, town: DemoPlant, terminal: Terminal, room: ControlRoomCompanion) -> None:
        self._town, self._terminal, self._room = town, terminal, room
        self._plan: Plan | None = None
        self._due_at = 0.0
        self._calling: set[str] = set()

    async def after_cycle(self, snapshot: Snapshot) -> None:
        self._plan, self._due_at = snapshot.followed, 0.0
        alarms = self._room.annunciator.alarms
        calling = {name for name, alarm in alarms.items() if alarm.state in ANNUNCIATED}
        for name in sorted(calling ^ self._calling):
            if name in calling or not alarms[name].active:
                self._terminal.alarm(alarms[name])
        self._calling = calling

    def after_scan(self, now: datetime, values: dict[str, float]) -> None:
        if time.monotonic() >= self._due_at:
            self._due_at = time.monotonic() + _QUIETEST_S
            savings = (
                saving.share if (saving := self._room.saving) else None,
                self._town.expected_saving(self._plan),
            )
            self._terminal.row(now, values, self._town.setpoints, savings)


def run_demo(
    duration_s: float | None, speed: float, port: int | None, fault: str | None, compiling: Callable[[], bool]
) -> None:
    configure_logging("error")
    signals, token = Signals(), new_token()
    with tempfile.TemporaryDirectory(prefix="pumphouse-demo-") as folder:
        site_path = _write_site(Path(folder), _usual_or_any_port() if port is None else port, token)
        # aiomqtt needs a selector loop, which is not Windows' default.
        with (
            SitePlanner.open(site_path) as planner,
            asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
        ):
            warm_up_all_but_annealers(planner.site_model)
            while compiling() and not signals.stop.is_set():
                time.sleep(0.05)
            runner.run(_run(planner, signals, token, duration_s, speed, fault))


def _write_site(folder: Path, port: int, token: str) -> Path:
    shutil.copyfile(TOWN.with_suffix(".inp"), folder / "town.inp")
    wiring = (
        f'[service]\ninterval = "{_INTERVAL_S}s"\nhttp = "127.0.0.1:{port}"\n'
        f'[control_room.operators.demo]\ntoken_sha256 = "{digest(token)}"\n'
    )
    (site_path := folder / TOWN.name).write_text(f"{TOWN.read_text('utf-8')}\n{wiring}", "utf-8")
    return site_path


def _usual_or_any_port() -> int:
    address = Service().http_address
    with suppress(OSError), socket.create_server(address):
        return address[1]
    return 0


async def _run(
    planner: SitePlanner,
    signals: Signals,
    token: str,
    duration_s: float | None,
    speed: float,
    fault: str | None,
) -> None:
    signals.wake(asyncio.get_running_loop())
    site = planner.site
    start = datetime.now(site.zone).replace(hour=_START_HOUR, minute=0, second=0, microsecond=0)
    town, terminal = (
        DemoPlant(planner.site_model, start, timedelta(seconds=_GRACE_S * speed), fault),
        Terminal(site.zone),
    )
    room = ControlRoomCompanion()
    observer, clock = _Observer(town, terminal, room), FastClock(start, speed)
    async with open_daemon(planner.site_file.path, clock=clock, companions=[observer], room=room) as daemon:
        terminal.introduce(daemon.http_url, token, daemon.mqtt_url, Topics(site.name).root, speed)
        broker = endpoint(daemon.mqtt_url, PORTS)
        async with aiomqtt.Client(broker.host, broker.port) as client, asyncio.TaskGroup() as tasks:
            client.pending_calls_threshold = len(site.telemetry.tags) + 1
            scada = tasks.create_task(Scada(site, town, clock, client).run(observer.after_scan))
            with suppress(TimeoutError):
                async with asyncio.timeout(duration_s):
                    await signals.stop.wait()
            scada.cancel()
    hours = (town.plant.time - start).total_seconds() / HOUR_S
    terminal.conclude(hours, town.plant.account, room.saving, site.tariff.currency)
