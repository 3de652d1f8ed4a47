"""The steps of docs/guides/deploy.md, read from the page and run under a scratch folder.

The test plays the parts of systemd and Docker: it starts the commands that their files name, with the
environment that those give. It makes no account and no sandbox.
"""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
import yaml

from tests.support.brokers import Mosquitto, Watcher, wait_until
from tests.support.command import pumphouse
from tests.support.daemon import PATIENCE_S
from tests.support.outside import free_port, program
from tests.support.village import MODEL

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
# Compiling the planner anew for each deployment would take most of the time.
NOT_PASSED_ON = ("NUMBA_CACHE_DIR", "PATH")


def steps(heading):
    section = (
        (ROOT / "docs/guides/deploy.md").read_text("utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    )
    return re.findall(r"```sh\n(.*?)```", section, re.DOTALL)


def assignments(text):
    return dict(word.split("=", 1) for word in shlex.split(text))


class Machine:
    """A checkout, and a root folder that takes the place of `/`."""

    def __init__(self, folder, broker_port=None):
        self.root, self.checkout, self.port = folder / "root", folder / "checkout", free_port()
        self.log = folder / "service.log"
        self.env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
        self._broker_port = broker_port
        (self.root / "etc/systemd/system").mkdir(parents=True)
        shutil.copytree(
            ROOT / "deploy", self.checkout / "deploy", ignore=shutil.ignore_patterns("site", ".env")
        )

    def local(self, text):
        text = text.replace("/opt/pumphouse/bin", str(BIN))
        text = re.sub(r"(?<![\w./])/(etc|var|site|data|cache)\b", rf"{self.root}/\1", text)
        text = re.sub(r"(127\.0\.0\.1|0\.0\.0\.0):80[89]0\b", f"127.0.0.1:{self.port}", text)
        return re.sub(r"(127\.0\.0\.1|mosquitto):1883\b", f"127.0.0.1:{self._broker_port}", text)

    def shell(self, script, but=None):
        """`but` is the program of the last line, which the test stands in for."""
        if but:
            script, _, last = script.rstrip().rpartition("\n")
            assert last.startswith(f"{but} ")
        done = self.run(["bash", "-ec", self.local(script)])
        assert done.returncode == 0, done.stderr
        return done.stdout

    def run(self, command):
        return subprocess.run(
            command, cwd=self.checkout, env=self.env, capture_output=True, text=True, timeout=PATIENCE_S
        )

    def take_on(self, variables):
        self.env |= {name: value for name, value in variables.items() if name not in NOT_PASSED_ON}

    @contextmanager
    def serving(self, command):
        with self.log.open("w") as log:
            self.service = subprocess.Popen(command, cwd=self.checkout, env=self.env, stderr=log)
        try:
            self.until_logged("cycle")
            assert httpx.get(f"http://127.0.0.1:{self.port}/healthz", trust_env=False).is_success
            yield
            self.service.terminate()
            assert self.service.wait(90) == 0
        finally:
            self.service.kill()
            self.service.wait()

    def until_logged(self, event):
        def logged():
            assert self.service.poll() is None, self.log.read_text()
            return f'"event": "{event}"' in self.log.read_text()

        wait_until(logged, PATIENCE_S)


@pytest.fixture(scope="module")
def drafted(tmp_path_factory):
    """The site from `init` names its model by a full path, which leads nowhere once the files have moved."""
    model = tmp_path_factory.mktemp("desk") / "model.inp"
    model.write_text(MODEL)
    site = pumphouse("init", model, "--work", "5").stdout
    model.unlink()
    assert model.as_posix() in site
    return site


@pytest.fixture
def broker(tmp_path):
    (passwords := tmp_path / "passwords").write_text("pumphouse:change-me\n")
    subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
    with Mosquitto(tmp_path, f"allow_anonymous false\npassword_file {passwords}") as broker:
        yield broker


@pytest.fixture
def machine(tmp_path, drafted, broker):
    machine = Machine(tmp_path, broker.port)
    (machine.checkout / "site.toml").write_text(drafted, "utf-8")
    (machine.checkout / "model.inp").write_text(MODEL)
    return machine


def assert_setpoints_reach(broker):
    with Watcher(broker.port, "pumphouse/+/setpoints", "pumphouse", "change-me") as watcher:
        wait_until(lambda: watcher.messages)


def test_at_a_desk(tmp_path):
    machine, (starting, reading) = Machine(tmp_path), steps("At a desk")
    (machine.checkout / "model.inp").write_text(MODEL)
    machine.shell(starting, but="pumphouse run")
    with machine.serving(["bash", "-c", f"exec {machine.local(starting.splitlines()[-1])}"]):
        assert "fallback" in machine.shell(reading)
    assert not (machine.checkout / "data").exists()


def test_as_a_systemd_service(machine, broker):
    _, placing, reading = steps("As a systemd service")
    machine.shell(placing, but="systemctl")
    unit = machine.local((machine.root / "etc/systemd/system/pumphouse.service").read_text())

    def values(key):
        return re.findall(rf"(?m)^{key}=-?(.*)", unit)

    for text in [*values("Environment"), *(Path(file).read_text() for file in values("EnvironmentFile"))]:
        machine.take_on(assignments(text))
    start, (not_restarted,) = shlex.split(*values("ExecStart")), values("RestartPreventExitStatus")
    assert values("Restart") == ["always"]

    with socket.create_server(("127.0.0.1", machine.port)):
        busy = machine.run(start)
    assert "PUMPHOUSE_HTTP, in place of service.http: cannot listen" in busy.stderr
    assert busy.returncode == 75 and "75" not in not_restarted.split()

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0pumphouse-test-{machine.port}")
        manager.settimeout(PATIENCE_S)
        machine.take_on({"NOTIFY_SOCKET": f"@pumphouse-test-{machine.port}"})
        with machine.serving(start):
            awaited = {b"READY=1", b"WATCHDOG=1"}
            while awaited:
                awaited.discard(manager.recv(4096))
            assert_setpoints_reach(broker)
            # The shell's own `kill`, since a bare machine may have no other.
            reload = values("ExecReload")[0].removeprefix("/bin/")
            machine.shell(reload.replace("$MAINPID", str(machine.service.pid)))
            machine.until_logged("reloaded")
    assert "fallback" in machine.shell(reading)

    with (machine.root / "etc/pumphouse/site.toml").open("a") as site:
        site.write("nonsense = 1\n")
    assert str(machine.run(start).returncode) in not_restarted.split()


def test_in_containers(machine, broker):
    machine.shell(*steps("In containers"), but="docker")
    folder = machine.checkout / "deploy/container"
    image = machine.local((folder / "Dockerfile").read_text())
    service = yaml.safe_load((folder / "compose.yml").read_text())["services"]["pumphouse"]
    assert "./site:/site:ro" in service["volumes"]
    shutil.copytree(folder / "site", machine.root / "site")
    given = assignments((folder / ".env").read_text())
    machine.take_on(assignments(" ".join(re.findall(r"(?m)^ENV (.*)", image))))
    for name, value in service["environment"].items():
        machine.take_on({name: re.sub(r"\$\{(\w+).*\}", lambda m: given[m[1]], machine.local(value))})
    health, entry, arguments = map(json.loads, re.findall(r"(?:CMD|ENTRYPOINT) (\[.*)", image))
    with machine.serving([*entry, *arguments]):
        assert machine.run(health).returncode == 0
        assert_setpoints_reach(broker)
    assert machine.run(health).returncode == 1

    site = arguments[-1]
    plan = json.loads(machine.run([*entry, "audit", "list", site, "--json"]).stdout)["records"][0]["id"]
    stored = machine.run([*entry, "audit", "show", site, plan, "--part", "site"]).stdout
    assert stored == Path(site).read_text("utf-8")
