import pytest

from pumphouse.adapters.mqtt.broker import broker_from
from pumphouse.models.errors import InputError
from tests.support.live import check, site_of

BROKER = '[mqtt]\nurl = "mqtt://feed@127.0.0.1:1"\n'


@pytest.mark.parametrize("where", ['{ env = "FEED_PASSWORD" }', '{ file = "feed.txt" }'])
def test_a_secret_is_fetched_and_shown_nowhere(tmp_path, monkeypatch, where):
    monkeypatch.setenv("FEED_PASSWORD", "hunter 2")
    (tmp_path / "feed.txt").write_bytes(b"\xef\xbb\xbfhunter 2 \r\n  \r\n")
    site = site_of(tmp_path, f"{BROKER}password = {where}")
    broker = broker_from(site.mqtt, site.name)
    assert (broker.username, broker.password) == ("feed", "hunter 2")
    assert "hunter" not in repr(site) + site.model_dump_json() + repr(broker) + broker.url


@pytest.mark.parametrize(
    "text",
    [
        f'{BROKER}password = "hunter2"',
        f'{BROKER}password = ["hunter2"]',
        '[mqtt]\nurl = "mqtt://feed:hunter2@127.0.0.1:1"',
        '[mqtt]\nurl = "mqtt://feed:a#/?hunter2@127.0.0.1"',
        '[mqtt]\nurl = "feed:hunter2@127.0.0.1"',
        '[telemetry.opcua.plc]\nurl = "opc.tcp://feed:hunter2@127.0.0.1"',
        '[telemetry.modbus.plc]\nurl = "modbus://feed:hunter2@127.0.0.1"',
        '[telemetry.sql.db]\ntable = "t"\nurl = "postgresql://feed:hunter2@127.0.0.1/db"',
        '[telemetry.sql.db]\ntable = "t"\nurl = "postgresql://127.0.0.1/db?password=hunter2"',
        '[telemetry.sql.db]\ntable = "t"\nurl = "mssql+pyodbc:///?odbc_connect=PWD%3Dhunter2"',
    ],
)
def test_a_password_in_the_site_file_is_refused_without_being_repeated(tmp_path, text):
    with pytest.raises(InputError, match=r'line \d.*env = "NAME"') as refusal:
        site_of(tmp_path, text)
    assert "hunter2" not in str(refusal.value).replace(str(tmp_path), "")


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ('{ env = "PUMPHOUSE_TEST_UNSET" }', "PUMPHOUSE_TEST_UNSET is not set"),
        ('{ file = "absent" }', "absent: .*Check the path"),
        ('{ env = "A", file = "b" }', "exactly one"),
    ],
)
def test_a_secret_that_cannot_be_had_is_named(tmp_path, where, message):
    with pytest.raises(InputError, match=f"mqtt.password: .*{message}"):
        check(tmp_path, f"{BROKER}password = {where}")
