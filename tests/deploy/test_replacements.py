"""Flags and the environment in place of site keys."""

import json
import pickle
import socket
import subprocess
from pathlib import Path

import pytest

from pumphouse.adapters.config.deployment import SETTINGS, from_environment, from_flags, replacing
from pumphouse.adapters.config.site_file import read_site_file
from pumphouse.models.errors import InputError
from pumphouse.service.cli import run
from tests.support.command import PUMPHOUSE, pumphouse
from tests.support.daemon import PATIENCE_S, live_village


@pytest.fixture
def site(tmp_path):
    return live_village(tmp_path, None)


def opened(site, **flags):
    with replacing(*from_environment(), *from_flags(**flags)):
        return read_site_file(site)


def test_a_flag_comes_before_the_environment_and_that_before_the_file(site, tmp_path, monkeypatch):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    for name, value in {"HTTP": ":1", "DATA_DIR": "log", "MQTT_URL": "mqtt://plant", "NETWORK": ""}.items():
        monkeypatch.setenv(f"PUMPHOUSE_{name}", value)
    site_file = pickle.loads(pickle.dumps(opened(site, http=":2")))
    parsed = site_file.parse()
    assert (parsed.service.http, parsed.service.data_dir) == (":2", elsewhere / "log")
    assert (parsed.mqtt.url, parsed.mqtt.listen) == ("mqtt://plant", None)
    assert (parsed.network, parsed.service.interval_s) == (tmp_path / "village.inp", 1)
    assert site_file.text == site.read_text()


def test_a_password_is_named_and_never_held(site, monkeypatch):
    monkeypatch.setenv("PUMPHOUSE_MQTT_PASSWORD", "hunter2")
    site_file = opened(site, mqtt_username="feed")
    assert site_file.parse().mqtt.password.env == "PUMPHOUSE_MQTT_PASSWORD"
    assert b"hunter2" not in pickle.dumps(site_file)
    with pytest.raises(InputError, match=r"needs its user.*given by PUMPHOUSE_MQTT_PASSWORD"):
        opened(site).parse()
    monkeypatch.setenv("PUMPHOUSE_MQTT_PASSWORD_FILE", "password")
    with pytest.raises(InputError, match="are both set"):
        opened(site)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"http": "8080"}, '--http, in place of service.http: "8080" is not a host and a port'),
        ({"mqtt_url": "mqtt://a:hunter2@b"}, "--mqtt-url, in place of mqtt.url: a password may not stand"),
        ({"data_dir": " "}, "--data-dir: it is empty"),
    ],
)
def test_a_bad_value_is_laid_at_its_flag_and_not_at_the_file(site, flags, message):
    with pytest.raises(InputError) as refusal:
        opened(site, **flags).parse()
    assert str(refusal.value).startswith(message) and "hunter2" not in str(refusal.value)


def test_commands_find_a_moved_model_and_the_library_ignores_the_environment(site, tmp_path, monkeypatch):
    moved = (tmp_path / "village.inp").rename(tmp_path / "moved.inp")
    assert pumphouse("combinations", site).returncode == 2
    monkeypatch.setenv("PUMPHOUSE_NETWORK", str(moved))
    assert pumphouse("combinations", site).returncode == 0
    assert read_site_file(site).parse().network == tmp_path / "village.inp"


def test_audit_heeds_only_the_data_directory(site, tmp_path, monkeypatch):
    monkeypatch.setenv("PUMPHOUSE_HTTP", "nonsense")
    monkeypatch.setenv("PUMPHOUSE_DATA_DIR", str(tmp_path / "one"))
    assert str(tmp_path / "one" / "audit.sqlite") in pumphouse("audit", "list", site).stderr
    flagged = pumphouse("audit", "verify", site, "--data-dir", tmp_path / "two")
    assert str(tmp_path / "two" / "audit.sqlite") in flagged.stderr


def test_the_page_lists_every_variable_and_flag():
    page = (Path(__file__).parents[2] / "docs/guides/deploy.md").read_text("utf-8")
    assert all(f"`PUMPHOUSE_{name.upper()}`" in page for name in SETTINGS)
    flags = set(run.run.__annotations__) & set(SETTINGS)
    assert set(SETTINGS) - flags == {"mqtt_password"}
    assert all(f"`--{name.replace('_', '-')}`" in page for name in flags)


@pytest.mark.slow
def test_a_busy_port_of_the_embedded_broker_is_worth_another_try(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = json.dumps(f"127.0.0.1:{taken.getsockname()[1]}")
        site.write_text(site.read_text().replace('listen = "127.0.0.1:0"', f"listen = {address}"))
        done = subprocess.run([*PUMPHOUSE, "run", site], capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 75 and "mqtt.listen: cannot listen" in done.stderr
