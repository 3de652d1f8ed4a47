"""`pumphouse run` as a real process."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from pumphouse.adapters.audit.log import AuditLog
from pumphouse.adapters.monitoring.logs import configure_logging
from pumphouse.adapters.mqtt.topics import Topics
from pumphouse.service.daemon.clock import Clock
from pumphouse.service.daemon.signals import Signals
from pumphouse.service.daemon.wiring import run_until_stopped
from tests.support.brokers import wait_until
from tests.support.command import PUMPHOUSE
from tests.support.village import SITE, write_village

VILLAGE = Topics("village")
# Long enough for a first start, which compiles the planner.
PATIENCE_S = 150


def service_tables(mqtt_url, interval="1s", service=""):
    mqtt = f'url = "{mqtt_url}"' if mqtt_url else 'listen = "127.0.0.1:0"'
    return f'\n[service]\ninterval = "{interval}"\nhttp = "127.0.0.1:0"\n{service}\n[mqtt]\n{mqtt}\n'


def live_village(folder, mqtt_url, interval="1s", service="", extra="", site=SITE):
    """The village, wired to this broker or else to an embedded one."""
    return write_village(folder, service_tables(mqtt_url, interval, service) + extra, site)


class RunningDaemon:
    """Started by `with` or `start()`, and can be started again once it has ended."""

    def __init__(self, site, env=None, *, clock_file=None):
        self.site, self.log_path = site, site.parent / "daemon.log"
        self.audit = AuditLog(site.parent / "data" / "audit.sqlite")
        self._env = os.environ | (env or {})
        self._command = [*PUMPHOUSE, "run", site, "--log-level", "debug"]
        if clock_file:
            self._command = [sys.executable, "-m", __name__, site, clock_file]
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, kind, *_):
        self.kill()
        if kind:
            print(self.log_path.read_text()[-6000:])

    def launch(self):
        self.process = subprocess.Popen(
            self._command,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=self._env,
            cwd=Path(__file__).parents[2],
        )
        self.log_path.write_bytes(b"")
        # Through a pipe, so that a limit on the daemon's files does not bear on its log.
        self._copier = threading.Thread(target=self._copy_log, args=[self.process.stdout], daemon=True)
        self._copier.start()

    def start(self):
        self.launch()
        started = self.until(lambda: self.logged("started"))[0]
        self.url, self.mqtt_port = started["http"], int(started["mqtt"].rpartition(":")[2])

    def until(self, condition, deadline_s=PATIENCE_S):
        """The condition's first true value, unless the daemon ends first."""

        def checked():
            assert self.process.poll() is None, self.log_path.read_text()[-6000:]
            return condition()

        return wait_until(checked, deadline_s)

    def signal(self, number):
        self.process.send_signal(number)

    def stop(self):
        """Its exit code after SIGTERM."""
        self.signal(signal.SIGTERM)
        code = self.process.wait(60)
        self._copier.join()
        return code

    def kill(self):
        self.process.kill()
        self.process.wait()
        self._copier.join()

    def workers(self):
        return [child for child in psutil.Process(self.process.pid).children() if is_running(child)]

    @contextmanager
    def disk_full(self):
        """The kernel refuses the daemon's writes to files. Unlike a small file system, this needs no root."""
        if not hasattr(psutil, "RLIMIT_FSIZE"):
            pytest.skip("this system cannot limit another process's files")
        process = psutil.Process(self.process.pid)
        limits = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (0, limits[1]))
        yield
        process.rlimit(psutil.RLIMIT_FSIZE, limits)

    def get(self, path):
        return httpx.get(self.url + path, timeout=30, trust_env=False)

    def metric(self, name, **labels):
        for family in text_string_to_metric_families(self.get("/metrics").text):
            for sample in family.samples:
                if (sample.name, sample.labels) == (f"pumphouse_{name}", labels):
                    return sample.value
        return None

    def logged(self, *events):
        lines = self.log_path.read_text().split("\n")[:-1]
        return [
            found for line in lines if line.startswith("{") and (found := json.loads(line))["event"] in events
        ]

    def audited(self, kind, subject=None):
        return list(self.audit.entries([kind], subject=subject))

    def _copy_log(self, pipe):
        with pipe, self.log_path.open("ab", buffering=0) as log:
            for line in pipe:
                log.write(line)


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def reporting(client, values, topics=VILLAGE):
    """Publishes these values five times a second, as they stand in the dictionary at the time."""
    done = threading.Event()

    def report():
        while not done.wait(0.2):
            for tag, value in list(values.items()):
                client.publish(topics.telemetry(tag), value, qos=0)

    thread = threading.Thread(target=report)
    thread.start()
    try:
        yield values
    finally:
        done.set()
        thread.join()


class ShiftedClock(Clock):
    """The real time, plus the seconds that a file holds."""

    def __init__(self, path):
        self._path = path

    def now(self):
        return super().now() + timedelta(seconds=float(self._path.read_text()))


def shift_clock(path, seconds):
    path.with_suffix(".new").write_text(str(seconds))
    path.with_suffix(".new").replace(path)


def run_daemon(site, clock=None):
    configure_logging("info" if clock else "error")
    run_until_stopped(site, Signals(), clock)


if __name__ == "__main__":
    run_daemon(Path(sys.argv[1]), ShiftedClock(Path(sys.argv[2])))
