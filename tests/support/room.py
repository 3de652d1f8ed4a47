"""A real daemon with its control room on the village, and a stand-in for SCADA on its broker."""

import asyncio
import threading
from concurrent.futures import Future
from urllib.parse import urlsplit

import httpx

from pumphouse.adapters.mqtt.topics import Topics
from pumphouse.service.control_room.credentials import digest
from pumphouse.service.daemon.clock import FastClock
from pumphouse.service.daemon.wiring import open_daemon
from tests.support.audit import MONDAY
from tests.support.brokers import DEADLINE_S, Watcher, eventually, wait_until
from tests.support.village import SITE, write_village

TOKEN = "a-token-for-tests"
OPERATOR = f'[control_room.operators.ana]\ntoken_sha256 = "{digest(TOKEN)}"\n'
# Cycles come only when they are asked for, and the first sight of a condition raises its alarm.
SERVICE = """
[service]
interval = "1d"
http = "127.0.0.1:0"
[mqtt]
listen = "127.0.0.1:0"
[alarms]
delay = "0s"
clear_delay = "0s"
"""


def write_site(folder, extra=OPERATOR, site=SITE, tank="TANK", **model):
    """With so low a target, even a planner that is starved of time has a plan that keeps the limits."""
    tables = f'{SERVICE}[tanks."{tank}"]\nfinal_level_m = 1\n{extra}'
    return write_village(folder, tables, site.replace('"2s"', '"0.7s"'), **model)


class RunningRoom:
    """The daemon runs in a thread, so that a test may block on a browser."""

    def __init__(self, site_path, clock=None, readings=None):
        """With `readings`, the daemon's first cycle waits for them, and entering waits for that cycle."""
        self._readings = readings
        # Far from midnight, when a scheduled cycle would come unasked.
        clock = clock or FastClock(MONDAY.replace(hour=8), 1)
        self._site_path, self._clock, self._started = site_path, clock, Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()))

    async def _serve(self):
        self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
        try:
            async with open_daemon(self._site_path, self._clock) as daemon:
                if self._readings:
                    await daemon.cycles.lock.acquire()
                self._started.set_result(daemon)
                await self._stopping.wait()
        except Exception as error:
            if self._started.done():
                raise
            self._started.set_exception(error)

    def __enter__(self):
        self._thread.start()
        self.daemon = self._started.result(DEADLINE_S)
        self.url, self.topics = self.daemon.http_url, Topics(self.daemon.snapshot.site.name)
        self.scada = Watcher(urlsplit(self.daemon.mqtt_url).port).__enter__()
        self.http = httpx.Client(base_url=f"{self.url}/api/v1/", timeout=3 * DEADLINE_S, trust_env=False)
        try:
            if self._readings:
                self._first_cycle()
        except BaseException:
            self.__exit__()
            raise
        return self

    def _first_cycle(self):
        try:
            self.run(self._until_ready_to_plan())
            self.send(**self._readings)
        finally:
            self._loop.call_soon_threadsafe(self.daemon.cycles.lock.release)
        self.run(self._run_a_cycle())

    def __exit__(self, *_):
        if self._thread.is_alive():
            self.http.close()
            self.scada.__exit__()
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()

    def get(self, path):
        return self.http.get(path).raise_for_status().json()

    def act(self, path, method="POST", token=TOKEN, **body):
        return self.http.request(
            method, path, json=body or None, headers={"Authorization": f"Bearer {token}"}
        )

    def send(self, **values):
        """Publishes readings, and waits until the daemon has them."""
        # What is published before the daemon has subscribed is lost.
        wait_until(lambda: all(link.connected for link in self.daemon.inputs.health))
        before = {tag: self.daemon.latest_readings().get(tag) for tag in values}
        for tag, value in values.items():
            self.scada.publish(self.topics.telemetry(tag), value)
        wait_until(lambda: all(self.daemon.latest_readings().get(tag) is not before[tag] for tag in values))

    def cycle(self, **values):
        """Sends readings, and waits until the control room has taken in a cycle that began after them."""
        self.run(self._until_ready_to_plan())
        self.send(**values)
        self.run(self._run_a_cycle())

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(3 * DEADLINE_S)

    async def _until_ready_to_plan(self):
        """A cycle gives up on a planner that is compiling. The daemon's own first must not come later."""
        await asyncio.shield(self.daemon.cycles.loaded.worker.start())
        await eventually(lambda: self.daemon.timer.running)

    async def _run_a_cycle(self):
        async with self.daemon.cycles.lock:
            count = self.daemon.cycles.count
            self.daemon.replan("test")
        while self.daemon.cycles.count == count or self.daemon.cycles.lock.locked():  # noqa: ASYNC110
            await asyncio.sleep(0.02)

    def alarms(self):
        return {alarm["id"]: alarm for alarm in self.get("alarms")["alarms"]}
