"""TLS, passwords and client certificates, against Mosquitto."""

import subprocess

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from structlog.testing import capture_logs

from pumphouse.adapters.mqtt.broker import broker_from
from pumphouse.adapters.mqtt.publisher import Publisher
from pumphouse.models.errors import InputError
from tests.support.brokers import Mosquitto, eventually
from tests.support.live import NOW, check, site_of
from tests.support.outside import program

TLS = "certfile {0}/server.pem\nkeyfile {0}/server.pem\ncafile {0}/ca.pem\n"


@pytest.fixture
def folder(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other-ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    client = authority.issue_cert("feed.example")
    client.cert_chain_pems[0].write_to_path(tmp_path / "client.pem")
    key = serialization.load_pem_private_key(client.private_key_pem.bytes(), None)
    locked = serialization.BestAvailableEncryption(b"hunter2")
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, locked)
    (tmp_path / "client.key").write_bytes(pem)
    (tmp_path / "right").write_text("hunter2\n")
    (tmp_path / "wrong").write_text("hunter3\n")
    return tmp_path


def add_user(file, name, password):
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", file, name, password], check=True)


async def outcome(folder, port, keys, host="127.0.0.1"):
    site = site_of(folder, f'[mqtt]\nurl = "mqtts://{host}:{port}"\n{keys}')
    with capture_logs() as logs:
        async with Publisher(broker_from(site.mqtt, site.name), site.name, lambda: NOW) as feed:
            feed.alarm("a", "{}")
            result = await eventually(lambda: feed.health.problem or (feed.sent and "sent"))
    assert logs and "hunter" not in repr(logs)
    return result


async def test_a_password_goes_only_to_a_broker_whose_certificate_and_name_are_right(folder):
    add_user(folder / "users", "feed", "hunter2")
    user = 'username = "feed"\npassword = {{ file = "{}" }}\n'.format
    trusting = 'ca_file = "ca.pem"\n'
    with Mosquitto(folder, f"{TLS.format(folder)}password_file {folder}/users") as server:
        assert await outcome(folder, server.port, trusting + user("right")) == "sent"
        assert "Not authorized" in await outcome(folder, server.port, trusting + user("wrong"))
        for untrusting in ("", 'ca_file = "other-ca.pem"\n'):
            assert "certificate verify failed" in await outcome(
                folder, server.port, untrusting + user("right")
            )
        assert "mismatch" in await outcome(folder, server.port, trusting + user("right"), host="localhost")


async def test_a_client_certificate_with_an_encrypted_key(folder):
    keys = 'cert_file = "client.pem"\nkey_file = "client.key"\nkey_password = { file = "right" }'
    with Mosquitto(folder, f"{TLS.format(folder)}require_certificate true\nallow_anonymous true") as server:
        assert await outcome(folder, server.port, f'ca_file = "ca.pem"\n{keys}') == "sent"
        assert "cannot connect" in await outcome(folder, server.port, 'ca_file = "ca.pem"')


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('url = "mqtts://127.0.0.1"\nca_file = "absent.pem"', "mqtt.ca_file: .*absent.pem cannot be used"),
        ('url = "mqtts://127.0.0.1"\ncert_file = "client.pem"\nkey_file = "client.key"', "key_password"),
        ('url = "mqtt://127.0.0.1"\nca_file = "ca.pem"', "only over TLS"),
        ('url = "http://127.0.0.1"', "mqtt://host:1883"),
        ('url = "mqtt://127.0.0.1:port"', "mqtt://host:1883"),
        ('listen = "0.0.0.0:1883"', "beyond loopback .* only with a credential"),
        ('listen = "[::]:1883"', "beyond loopback"),
        ('listen = ":1883"', "a host and a port"),
        ('password = { file = "right" }', "Add `username`"),
    ],
)
def test_a_table_that_would_not_be_safe_or_would_not_work_is_refused(folder, keys, message):
    with pytest.raises(InputError, match=message):
        check(folder, f"[mqtt]\n{keys}")
