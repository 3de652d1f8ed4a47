"""The files in deploy/, each put before the real program that reads it wherever there is one to hand."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest
import yaml

from tests.support.brokers import Mosquitto, Watcher, wait_until
from tests.support.command import PUMPHOUSE
from tests.support.outside import free_port, program

DEPLOY = Path(__file__).parents[2] / "deploy"
PROMETHEUS, CONTAINER = DEPLOY / "prometheus", DEPLOY / "container"
RULES = yaml.safe_load((PROMETHEUS / "rules.yml").read_text())["groups"][0]["rules"]


def passes(name, *arguments):
    done = subprocess.run([program(name), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_each_rule_fires_and_is_quiet_when_it_should():
    cases = yaml.safe_load((PROMETHEUS / "rules_test.yml").read_text())["tests"]
    tried = {(t["alertname"], bool(t["exp_alerts"])) for case in cases for t in case["alert_rule_test"]}
    assert tried == {(rule["alert"], fires) for rule in RULES for fires in (True, False)}
    passes("promtool", "test", "rules", PROMETHEUS / "rules_test.yml")
    passes("promtool", "check", "config", PROMETHEUS / "prometheus.yml")


def test_systemd_finds_no_fault_in_the_unit_and_rates_it_well_sealed(tmp_path):
    unit = tmp_path / "pumphouse.service"
    text = (DEPLOY / "systemd" / unit.name).read_text()
    unit.write_text(text.replace("/opt/pumphouse/bin", str(Path(sys.executable).parent)))
    assert unit.name not in passes("systemd-analyze", "verify", unit).stderr
    passes("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_the_compose_file_mounts_files_that_exist_and_publishes_only_on_loopback():
    for service in yaml.safe_load((CONTAINER / "compose.yml").read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        mounted = [volume.partition(":")[0] for volume in service["volumes"] if volume.startswith(".")]
        assert all((CONTAINER / path).exists() for path in mounted if path != "./site")


def test_the_brokers_rules_let_only_pumphouse_recommend_and_only_scada_report(tmp_path):
    passwords = tmp_path / "passwords"
    passwords.write_text("pumphouse:p\nscada:p\nviewer:p\n")
    passes("mosquitto_passwd", "-U", passwords)
    config = (CONTAINER / "mosquitto.conf").read_text().replace("listener 1883", "")
    config = config.replace("/mosquitto/data", str(tmp_path)).replace("/mosquitto/config", str(CONTAINER))
    topics = [f"pumphouse/s/{end}" for end in ("setpoints", "plan", "status", "alarms/a", "telemetry/t")]
    with Mosquitto(tmp_path, config) as broker, Watcher(broker.port, "#", "viewer", "p") as viewer:
        for user in ("viewer", "pumphouse", "scada"):
            with Watcher(broker.port, "#", user, "p") as client:
                for topic in topics:
                    client.publish(topic, user).wait_for_publish(60)
        wait_until(lambda: (topics[-1], b"scada") in [message[:2] for message in viewer.messages])
    heard = [message[:2] for message in viewer.messages]
    assert heard == [*((topic, b"pumphouse") for topic in topics[:-1]), (topics[-1], b"scada")]


@contextmanager
def started(command, log):
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            yield
        finally:
            process.terminate()


@pytest.mark.slow
def test_every_query_of_the_dashboard_finds_data_in_a_prometheus_scraping_the_demo(tmp_path):
    demo, address = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    config = (PROMETHEUS / "prometheus.yml").read_text().replace("pumphouse:8080", demo).replace("15s", "1s")
    (tmp_path / "prometheus.yml").write_text(config.replace("rules.yml", str(PROMETHEUS / "rules.yml")))
    flags = [f"--config.file={tmp_path}/prometheus.yml", f"--storage.tsdb.path={tmp_path}/data"]
    panels = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    queries = [query.replace("$instance", demo).replace("$__rate_interval", "1m") for query in queries]
    # A rule on a metric that does not exist would pass its own test, and never fire.
    queries += {name for rule in RULES for name in re.findall(r"pumphouse_\w+", rule["expr"])}

    def answered(query):
        with suppress(httpx.TransportError):
            answer = httpx.get(f"http://{address}/api/v1/query", params={"query": query}, trust_env=False)
            assert answer.status_code in (200, 503), answer.text
            return answer.is_success and any(
                row["value"][1] != "NaN" for row in answer.json()["data"]["result"]
            )
        return False

    with (
        started(
            [program("prometheus"), *flags, f"--web.listen-address={address}"], tmp_path / "prometheus.log"
        ),
        started(
            [*PUMPHOUSE, "demo", "--fault=dead-sensor", "--port", demo.rpartition(":")[2]],
            tmp_path / "demo.log",
        ),
    ):
        for query in [*queries, "pumphouse_build_info"]:
            print(query)
            wait_until(lambda query=query: answered(query), 180)
