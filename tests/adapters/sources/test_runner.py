import pytest

from pumphouse.adapters.runtime import extras
from pumphouse.models.errors import InputError
from pumphouse.models.site import telemetry
from tests.support.brokers import Watcher, embedded
from tests.support.live import check, reading, site_of
from tests.support.outside import free_port

PLC = '[telemetry.modbus.plc]\nurl = "modbus://127.0.0.1:1"\n[telemetry.tags]\n'


async def test_a_site_mixes_sources_and_one_that_is_down_stops_no_other(tmp_path):
    (tmp_path / "export.csv").write_text("time,dropped,live\n2026-01-05T07:00Z,2,9\n")
    text = f"""
    [telemetry]
    modbus.plc.url = "modbus://127.0.0.1:{free_port()}"
    folder.drop = {{ path = ".", pattern = "*.CSV", poll = "0.02s" }}
    [telemetry.tags]
    live = {{ level = "T1" }}
    dropped = {{ level = "T2", source = "drop" }}
    polled = {{ level = "T3", source = "plc", register = 0 }}
    """
    async with embedded() as broker, Watcher(broker.port, "none") as plant:
        async with reading(site_of(tmp_path, text), broker, connected=False) as intake:
            await intake.health["mqtt"].wait_connected()
            plant.publish("pumphouse/town/telemetry/live", 1)
            assert await intake.problem("plc")
            await intake.first("live")
            await intake.first("dropped")
            assert {name for name, health in intake.health.items() if health.connected} == {"mqtt", "drop"}
        assert sorted((r.tag, r.value) for r in intake.readings) == [("dropped", 2), ("live", 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            PLC + 'a = { level = "T", source = "plx" }',
            'line 6: .*no source is named "plx". Did you mean "plc"',
        ),
        ('[telemetry]\nsource = "opcua"', r"\[telemetry.opcua.NAME\]"),
        (PLC + 'a = { level = "T", source = "plc" }', "Add `register`"),
        (PLC + 'a = { level = "T", register = 1 }', 'a.register: means nothing to the source "mqtt"'),
        (PLC + 'a = { level = "T", source = "plc", register = 1, bit = 16 }', "no bit 16"),
        (PLC + 'a = { level = "T", source = "plc", register = 65535, type = "int32" }', "past the last"),
        (PLC + '[telemetry.folder.plc]\npath = "."', "the same name"),
        ('[telemetry.modbus.plc]\nurl = "modbus://127.0.0.1"\npol = "1s"', 'Did you mean "poll"'),
        ('[telemetry.tags]\na = { level = "T", topic = "plant/#" }', "has a wildcard"),
        ('[telemetry.tags]\na = { level = "T", path = "a..b" }', "is not a path"),
        ('[tariff]\nprice_topic = "prices/+"', "has a wildcard"),
        ('[telemetry.sparkplug.s]\ngroup = "a/b"\nnode = "n"', r"without \+, # or /"),
        ('[telemetry.sql.db]\nurl = "sqlite:///h.db"', "exactly one of `table` and `query`"),
        (
            '[telemetry]\nsource = "db"\nsql.db = { url = "h.db", table = "t" }\ntags.a.level = "T"',
            "not a database",
        ),
    ],
)
def test_a_fault_in_a_source_is_named_with_its_mend(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        check(tmp_path, text)


def test_too_many_tags_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(telemetry, "MAX_TAGS", 1)
    with pytest.raises(InputError, match="2 tags are over the limit of 1"):
        site_of(tmp_path, '[telemetry.tags]\na.level = "T"\nb.level = "T"')


def test_a_missing_library_is_named_with_its_install_command(tmp_path, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"pip install 'pumphouse\[modbus\]'"):
        check(tmp_path, PLC + 'a = { level = "T", source = "plc", register = 0 }')
