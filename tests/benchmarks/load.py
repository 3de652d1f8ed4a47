"""The daemon under a flood of readings, and over very many cycles."""

import asyncio
import json
import random
import time
from collections import Counter
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import paho.mqtt.client as paho
import psutil

from pumphouse.adapters.audit.verify import verify
from pumphouse.adapters.monitoring.logs import configure_logging
from pumphouse.adapters.mqtt.broker import LOOPBACK
from pumphouse.models.simulation.plant import Plant
from pumphouse.models.units import LITRE_M3
from pumphouse.service.daemon.clock import FastClock
from pumphouse.service.daemon.companion import Companion
from pumphouse.service.daemon.wiring import open_daemon
from tests.support.brokers import Mosquitto, Watcher
from tests.support.daemon import VILLAGE, RunningDaemon, live_village
from tests.support.village import MODEL, SITE

TAGS, HOUSES, RATE_PER_S, INTERVAL_S = 10_000, 500, 5_000, 10
MEGABYTE = 2**20


def run(shared: Path, quick: bool) -> None:
    with TemporaryDirectory() as folder:
        flood(Path(folder), 20 if quick else 120)
    print()
    with TemporaryDirectory() as folder:
        asyncio.run(soak(Path(folder), 200 if quick else 10_000))


def metered_town(folder, mqtt_url):
    """The village with more houses, which share the pressure and flow tags. Returns usual values too."""
    values, tags = {"level": 3.0, "a_on": 0, "b_on": 0, "demand": 20.0}, []
    junctions = [f"H{n} 10 0.001 DAY" for n in range(HOUSES)]
    pipes = [f"S{n} {f'H{(n - 1) // 4}' if n else 'HIGH'} H{n} 20 100 120" for n in range(HOUSES)]
    for n in range((TAGS - len(values)) // 2):
        tags.append(f'p{n} = {{ pressure = "H{n % HOUSES}" }}')
        tags.append(f'q{n} = {{ flow = "S{n % HOUSES}", unit = "L/s" }}')
        values |= {f"p{n}": 42.0, f"q{n}": 0.01}
    site = live_village(folder, mqtt_url, f"{INTERVAL_S}s", site=SITE + "\n".join(tags))
    model = MODEL.replace("[RESERVOIRS]", "\n".join([*junctions, "[RESERVOIRS]"]))
    (folder / "village.inp").write_text(model.replace("[PUMPS]", "\n".join([*pipes, "[PUMPS]"])))
    return site, values


@contextmanager
def sender(port):
    """Unlike the tests' client, it sends on without waiting for acknowledgements."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.max_inflight_messages_set(0)
    client.connect(LOOPBACK, port)
    client.loop_start()
    yield client
    client.disconnect()
    client.loop_stop()


def flood(folder, seconds):
    """One reading a message, in the contract's form and at QoS 1, through Mosquitto as Debian ships it."""
    with Mosquitto(folder) as broker, Watcher(broker.port, VILLAGE.setpoints) as client:
        site, values = metered_town(folder, broker.url)
        tags, noise = [(VILLAGE.telemetry(tag), value) for tag, value in values.items()], random.Random(0)
        with RunningDaemon(site) as daemon, sender(broker.port) as scada:
            daemon.until(lambda: len(client.messages) >= 2)
            process, cycles = psutil.Process(daemon.process.pid), len(daemon.logged("cycle"))
            missed, began_s, sent = daemon.metric("cycles_skipped_total"), time.monotonic(), 0
            process.cpu_percent()
            while (elapsed_s := time.monotonic() - began_s) < seconds:
                now = datetime.now(UTC).isoformat()
                for _ in range(int(elapsed_s * RATE_PER_S) - sent):
                    topic, value = tags[sent % TAGS]
                    reading = {"value": value * noise.gauss(1, 0.002), "time": now, "quality": "good"}
                    receipt = scada.publish(topic, json.dumps(reading), qos=1)
                    sent += 1
                time.sleep(0.01)
            receipt.wait_for_publish(60)
            seconds = time.monotonic() - began_s
            cpu, memory = process.cpu_percent(), process.memory_info().rss / MEGABYTE
            time.sleep(1)
            received, logged = daemon.metric("readings_total"), daemon.logged("cycle")[cycles:]
            missed = daemon.metric("cycles_skipped_total") - missed
    print(
        "| tags | sent a second | received | cycles | missed | longest cycle | daemon CPU | daemon memory |"
    )
    print("|---|---|---|---|---|---|---|---|")
    print(
        f"| {TAGS:,} | {sent / seconds:,.0f} | {received:,.0f} of {sent:,} "
        f"| {_tally(cycle['status'] for cycle in logged)} | {missed:.0f} "
        f"| {max(cycle['seconds'] for cycle in logged):.1f} s of {INTERVAL_S} s | {cpu:.0f}% of a core "
        f"| {memory:.0f} MB |"
    )


class SimulatedScada(Companion):
    """A plant that follows the setpoints and reports over MQTT. It notes what the service holds."""

    def __init__(self, client, cycles):
        self._client, self._cycles, self._plant = client, cycles, None
        self.rows, self.statuses, self.done = [], Counter(), asyncio.Event()

    async def after_cycle(self, snapshot):
        self._plant = self._plant or Plant(snapshot.site_model, snapshot.time)
        self._plant.advance(snapshot.time, self._setpoints if snapshot.cycles > 1 else None)
        self._setpoints = snapshot.setpoints
        for reading in self._plant.readings():
            value = reading.value / (LITRE_M3 if reading.tag == "demand" else 1)
            self._client.publish(
                VILLAGE.telemetry(reading.tag), {"value": value, "time": reading.time.isoformat()}
            )
        self.statuses[snapshot.plan.status] += 1
        if snapshot.cycles % (self._cycles // 10) == 0:
            daemon = psutil.Process()
            workers = [child for child in daemon.children() if "worker_main" in " ".join(child.cmdline())]
            held = [
                f"{sum(each.memory_info().rss for each in processes) / MEGABYTE:.1f} MB | "
                f"{sum(each.num_fds() for each in processes)}"
                for processes in ([daemon], workers)
            ]
            self.rows.append(f"| {snapshot.cycles:,} | {' | '.join(held)} | {daemon.num_threads()} |")
        if snapshot.cycles >= self._cycles:
            self.done.set()


async def soak(folder, cycles):
    """The village at 15min intervals, on a clock that gives each of them 50 ms."""
    configure_logging("error")
    text = SITE.replace("[telemetry.tags]", '[telemetry]\nmax_age = "6h"\n[telemetry.tags]')
    # So short a budget seldom finds a plan under a limit on starts.
    text = text.replace("max_starts_per_day = 3", "")
    with Mosquitto(folder) as broker, Watcher(broker.port, VILLAGE.status) as client:
        scada, began_s = SimulatedScada(client, cycles), time.monotonic()
        clock = FastClock(datetime(2026, 1, 5, tzinfo=UTC), 900 / 0.05)
        async with open_daemon(
            live_village(folder, broker.url, "15min", site=text), clock, [scada]
        ) as daemon:
            await scada.done.wait()
        seconds, found = time.monotonic() - began_s, verify(daemon.audit)
    print("| cycles | daemon memory | its open files | worker memory | its open files | daemon threads |")
    print("|---|---|---|---|---|---|", *scada.rows, sep="\n")
    print(
        f"\n{_tally(scada.statuses)} in {seconds:.0f} s. The audit log holds {found.records:,} records in "
        f"{daemon.audit.path.stat().st_size / MEGABYTE:.1f} MB, with {len(found.problems)} faults."
    )


def _tally(statuses):
    return ", ".join(f"{count:,} {status}" for status, count in Counter(statuses).most_common())
