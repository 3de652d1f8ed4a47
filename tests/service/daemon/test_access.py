"""Who and what can reach a real daemon, and what it lets out."""

import csv
import io
import json
import subprocess

import httpx
import psutil
import pytest
import trustme

from pumphouse.adapters.mqtt.limits import MAX_PAYLOAD_BYTES
from pumphouse.adapters.mqtt.topics import Topics
from pumphouse.service.control_room.credentials import digest, new_token
from tests.support.brokers import Mosquitto, Watcher
from tests.support.command import pumphouse
from tests.support.daemon import VILLAGE, RunningDaemon, live_village, reporting
from tests.support.outside import free_port, program
from tests.support.village import MODEL, SITE

pytestmark = pytest.mark.slow
PASSWORD = "wet-otter-4-breakfast"


def secured_mosquitto(folder):
    """A plain port for the test's client, and one for TLS, which also wants a client certificate."""
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    for name in ("server", "client"):
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.pem")
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", folder / "users", "plant", PASSWORD], check=True)
    config = (
        f"password_file {folder}/users\nlistener {port} 127.0.0.1\nrequire_certificate true\n"
        f"cafile {folder}/ca.pem\ncertfile {folder}/server.pem\nkeyfile {folder}/server.pem"
    )
    return Mosquitto(folder, config), f"mqtts://127.0.0.1:{port}"


def test_tls_and_a_password_work_actions_need_a_token_and_no_secret_gets_out(tmp_path):
    (broker, url), token = secured_mosquitto(tmp_path), new_token()
    access = (
        'username = "plant"\npassword = { env = "MQTT_PASSWORD" }\n'
        'ca_file = "ca.pem"\ncert_file = "client.pem"\n'
        f'[control_room.operators.ana]\ntoken_sha256 = "{digest(token)}"\n'
    )
    site = live_village(tmp_path, url, extra=access)
    action = {"pump": "B", "mode": "out of service", "duration": "2d", "reason": "=1+1"}
    with (
        broker,
        Watcher(broker.port, username="plant", password=PASSWORD) as client,
        RunningDaemon(site, {"MQTT_PASSWORD": PASSWORD}) as daemon,
    ):
        daemon.until(lambda: client.json(VILLAGE.setpoints))
        for offered, status in (("wrong", 401), (token, 201)):
            assert not daemon.audited("action")
            headers = {"Authorization": f"Bearer {offered}"}
            answer = httpx.post(
                f"{daemon.url}/api/v1/overrides", json=action, headers=headers, trust_env=False, timeout=30
            )
            assert answer.status_code == status
        assert "ana" in json.dumps(daemon.audited("action")[0].body)
        daemon.until(lambda: daemon.audit.plan(daemon.audited("plan")[-1].subject).request.state.overrides)
        served = [
            daemon.get(path).text for path in ("/", "/metrics", "/readyz", "/api/v1/state", "/api/v1/history")
        ]
    stored = [text for entry in daemon.audit.entries() for text in daemon.audit.parts(entry).values()]
    raw = [path.read_bytes().decode("latin-1") for path in (tmp_path / "data").iterdir()]
    for text in [*served, *stored, *raw, daemon.log_path.read_text(), repr(client.messages)]:
        assert PASSWORD not in text and token not in text


def test_a_broker_whose_certificate_is_not_trusted_gets_nothing(tmp_path):
    broker, url = secured_mosquitto(tmp_path)
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    access = 'username = "plant"\npassword = { file = "secret" }\n'
    access += 'ca_file = "other.pem"\ncert_file = "client.pem"\n'
    (tmp_path / "secret").write_text(PASSWORD)
    with (
        broker,
        Watcher(broker.port, username="plant", password=PASSWORD) as client,
        RunningDaemon(live_village(tmp_path, url, extra=access)) as daemon,
    ):
        daemon.until(lambda: "certificate" in daemon.get("/readyz").text.lower())
        assert client.messages == []


def test_everything_listens_on_loopback_unless_told_otherwise(tmp_path):
    with RunningDaemon(live_village(tmp_path, None)) as daemon:
        sockets = psutil.Process(daemon.process.pid).net_connections()
    assert [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN] == ["127.0.0.1"] * 2


def test_the_embedded_broker_needs_a_password_beyond_loopback(tmp_path):
    site = live_village(tmp_path, None)
    site.write_text(site.read_text().replace('listen = "127.0.0.1:0"', 'listen = "0.0.0.0:0"'))
    refused = pumphouse("audit", "list", site)
    assert refused.returncode == 2 and "password" in refused.stderr


def test_users_text_stays_text_and_oversized_input_is_refused(tmp_path, scada):
    name, tag, pump = "north/+ #1", "=a/#'<b>", "=<i>'+/#"
    text = SITE.replace('name = "village"', f'name = "{name}"').replace("\nlevel =", f'\n"{tag}" =')
    site = live_village(tmp_path, scada.url, site=text.replace('status = "A"', f'status = "{pump}"'))
    (tmp_path / "village.inp").write_text(
        MODEL.replace("\nA WELL", f"\n{pump} WELL").replace("LINK A", f"LINK {pump}")
    )
    topics, client = Topics(name), scada.client
    with (
        reporting(client, {tag: 3.0, "a_on": 0, "b_on": 0, "demand": 20}, topics),
        RunningDaemon(site) as daemon,
    ):

        def good_after(count):
            return [each for each in client.json(topics.setpoints)[count:] if each["status"] == "ok"]

        assert pump in daemon.until(lambda: good_after(0))[0]["pumps"]
        assert topics.setpoints == "pumphouse/north%2F%2B %231/setpoints"
        assert daemon.metric("pump_setpoint", pump=pump) in (0, 1)
        assert "<i>" not in daemon.get("/").text

        memory = psutil.Process(daemon.process.pid).memory_info().rss
        for payload in (b"1" * 8 * MAX_PAYLOAD_BYTES, b"[" * 100_000):
            client.publish(topics.telemetry(tag), payload).wait_for_publish()
        daemon.until(lambda: len(daemon.logged("input refused")) >= 2)
        count = len(client.json(topics.setpoints))
        daemon.until(lambda: good_after(count))
        assert psutil.Process(daemon.process.pid).memory_info().rss < memory + 100 * 2**20
    cells = [
        cell for row in csv.reader(io.StringIO(pumphouse("audit", "export", site).stdout)) for cell in row
    ]
    assert any(pump in cell for cell in cells) and not any(cell.startswith(("=", "+", "@")) for cell in cells)
