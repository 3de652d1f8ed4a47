"""Real servers that report by exception, with clocks that differ from ours, read into a real cycle."""

import os
from datetime import timedelta

import pytest
from asyncua import Server, ua

from pumphouse.adapters.sparkplug.announcer import death, milliseconds
from pumphouse.adapters.sparkplug.payload import BD_SEQ, DataType, Metric, Payload, encode
from pumphouse.service.cycle.cycle import Cycle
from tests.adapters.sources.test_opcua import serving
from tests.support.brokers import Mosquitto, Watcher, eventually
from tests.support.live import NOW, reading
from tests.support.opened import open_village as open_village
from tests.support.outside import free_port
from tests.support.postgresql import PASSWORD, PostgreSql
from tests.support.village import SITE

OWN = "pumphouse/village/telemetry/"
SECOND, MINUTE, HOUR, DAY = (timedelta(seconds=s) for s in (1, 60, 3600, 86_400))
skewed = pytest.mark.parametrize("skew", [5 * SECOND, -5 * SECOND], ids=["ahead", "behind"])


@pytest.fixture
def village(open_village):
    def wired(kind, table, level="", a_on=""):
        source = f'[telemetry]\nsource = "plant"\n[telemetry.{kind}.plant]\n{table}\n[telemetry.tags]\n'
        tags = f'level = {{ level = "TANK"{level} }}\na_on = {{ status = "A"{a_on} }}\n'
        site_model = open_village(site=SITE.partition("[telemetry")[0] + source + tags).site_model
        return site_model.site, Cycle(site_model)

    return wired


@pytest.fixture(scope="module")
def mosquitto(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as server:
        yield server


async def test_a_retained_status_stands_while_mqtt_shows_life(village, tmp_path):
    site, cycle = village("mqtt", 'heartbeat = "rtu/pulse"')
    with Mosquitto(tmp_path) as server, Watcher(server.port) as plant:
        plant.publish(OWN + "a_on", 1, retain=True)
        plant.publish("rtu/pulse", 1, retain=True)
        await eventually(lambda: len(plant.messages) == 2)
        async with reading(site, server.broker) as intake:
            await intake.flags(cycle, a_on="stale")
            for topic in (OWN + "level", "rtu/pulse"):
                plant.publish(topic, 3)
                assert (await intake.flags(cycle, a_on="good")).pumps_running == {"A": True}
                intake.now += HOUR
                await intake.flags(cycle, a_on="stale")
            plant.publish(OWN + "a_on", "{")
            await intake.flags(cycle, a_on="bad")


@skewed
async def test_mqtt_quality_counts_in_order_of_arrival(village, mosquitto, skew):
    site, cycle = village("mqtt", "")
    with Watcher(mosquitto.port, "none") as plant:
        async with reading(site, mosquitto.broker) as intake:
            for time, quality in ((NOW + skew, "good"), (NOW, "bad"), (NOW + skew, "good")):
                plant.publish(OWN + "level", {"value": 3, "time": time.isoformat(), "quality": quality})
                await intake.flags(cycle, level=quality)
            plant.publish(OWN + "level", {"value": 3, "time": (NOW - HOUR).isoformat(), "quality": "bad"})
            await eventually(lambda: len(intake.readings) == 4)
            assert intake.heard_by(cycle).sensors["level"].flag == "good"


@skewed
async def test_a_sparkplug_node_dies_is_reborn_and_sends_what_it_stored(village, mosquitto, skew):
    site, cycle = village("sparkplug", 'group = "water"\nnode = "hill"')

    def send(kind, seq, *metrics):
        node.publish(
            f"spBv1.0/water/{kind}/hill", encode(Payload(metrics, milliseconds(intake.now + skew), seq))
        )

    def be_born(session):
        values = Metric("level", 3.0, DataType.DOUBLE), Metric("a_on", False, DataType.BOOLEAN)
        send("NBIRTH", 0, Metric(BD_SEQ, session, DataType.INT64), *values)

    with Watcher(mosquitto.port, "none") as node:
        async with reading(site, mosquitto.broker) as intake:
            for session in range(2):
                be_born(session)
                await intake.flags(cycle, level="good", a_on="good")
                node.publish("spBv1.0/water/NDEATH/hill", death(session))
                await intake.flags(cycle, level="bad", a_on="bad")
            intake.now += HOUR
            be_born(2)
            stored = [(True, NOW + 10 * MINUTE), (False, NOW + 20 * MINUTE)]
            metrics = [
                Metric("a_on", on, DataType.BOOLEAN, timestamp_ms=milliseconds(time), is_historical=True)
                for on, time in stored
            ]
            send("NDATA", 1, *metrics)
            await eventually(lambda: len(intake.readings) == 12)
            intake.now += HOUR
            pump = (await intake.flags(cycle, level="good", a_on="good")).state.pumps["A"]
    assert (pump.running, pump.starts_last_day) == (False, (NOW + 10 * MINUTE,))


async def test_an_opc_ua_value_is_as_fresh_as_its_server_timestamp_and_no_device_read_is_forced(village):
    server, port, ages_ms = Server(), free_port(), []
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    index, read = await server.register_namespace("urn:plant"), server.iserver.attribute_service.read
    server.iserver.attribute_service.read = lambda request: ages_ms.append(request.MaxAge) or read(request)
    for name in ("Level", "Running"):
        await server.nodes.objects.add_variable(ua.NodeId(name, index), name, 0.0)

    async def write(name, value, changed, known, status=ua.StatusCodes.Good):
        data = ua.DataValue(ua.Variant(value), ua.StatusCode(status), changed, ServerTimestamp=known)
        await server.write_attribute_value(ua.NodeId(name, index), data)

    table = f'url = "opc.tcp://127.0.0.1:{port}"\npoll = "0.05s"'
    site, cycle = village("opcua", table, ', node = "ns=2;s=Level"', ', node = "ns=2;s=Running"')
    await write("Level", 4.5, NOW - 3 * HOUR, NOW)
    await write("Running", 1.0, NOW - 9 * DAY, NOW - 9 * DAY)
    async with serving(server), reading(site) as intake:
        assert (await intake.flags(cycle, level="good", a_on="good")).state.levels_m == {"TANK": 4.5}
        for skew in (5 * SECOND, -5 * SECOND):
            await write("Level", 4.5, NOW + skew, NOW + skew, ua.StatusCodes.BadSensorFailure)
            await intake.flags(cycle, level="bad")
            await write("Level", 4.5, NOW + skew, NOW + skew)
            await intake.flags(cycle, level="good")
        intake.now += HOUR
        await intake.flags(cycle, level="stale", a_on="good")
    assert 50 in ages_ms


@pytest.fixture(scope="module")
def postgresql():
    with PostgreSql() as server:
        yield server


@skewed
async def test_a_historians_last_status_is_fetched_and_stands_while_it_records(
    village, postgresql, monkeypatch, skew
):
    monkeypatch.setenv("HISTORIAN", PASSWORD)
    postgresql.execute(
        "drop table if exists log; create table log (time timestamptz, tag text, value float8)"
    )

    def store(time, tag, value):
        postgresql.execute("insert into log values (%s, %s, %s)", [time + skew, tag, value])

    for row in ((NOW - 90 * DAY, "a_on", 0), (NOW - 40 * DAY, "a_on", 1), (NOW, "level", 3)):
        store(*row)
    table = f'url = "{postgresql.url}"\npassword = {{ env = "HISTORIAN" }}\ntable = "log"\npoll = "0.1s"'
    site, cycle = village("sql", table)
    async with reading(site) as intake:
        assert (await intake.flags(cycle, level="good", a_on="good")).pumps_running == {"A": True}
        intake.now += HOUR
        await intake.flags(cycle, level="stale", a_on="stale")
        store(intake.now, "another tag", 1)
        await intake.flags(cycle, level="stale", a_on="good")


async def test_polls_of_a_join_read_only_recent_rows(village, postgresql, monkeypatch):
    monkeypatch.setenv("HISTORIAN", PASSWORD)
    postgresql.execute(
        "create table names as select * from (values (0, 'level'), (1, 'a_on')) as named (id, tag);"
        f"create table samples as select timestamptz '{NOW}' - n * interval '1 min' as time, n % 2 as id,"
        " 1.0 as value from generate_series(0, 49999) as n; create index on samples (time); analyze"
    )
    query = "select time, tag, value from samples join names using (id)"
    table = f'url = "{postgresql.url}"\npassword = {{ env = "HISTORIAN" }}\nquery = "{query}"\npoll = "0.02s"'
    counts = "select seq_scan + idx_scan, seq_tup_read + idx_tup_fetch from pg_stat_user_tables"
    counts += " where relname = 'samples'"
    [(scans, rows)] = postgresql.execute(counts)
    async with reading(village("sql", table)[0]) as intake:
        await eventually(lambda: postgresql.execute(counts)[0][0] > scans + 10)
    assert len(intake.readings) == 31
    assert postgresql.execute(counts)[0][1] - rows < 10_000


@skewed
async def test_a_drop_folders_old_files_give_the_last_status(village, tmp_path, skew):
    (drop := tmp_path / "drop").mkdir()
    for days, row in ((30, "a_on,0"), (20, "a_on,1"), (10, "level,5"), (0, "level,3")):
        (file := drop / f"{days}.csv").write_text(f"time,tag,value\n{NOW - days * DAY + skew},{row}\n")
        os.utime(file, (file.stat().st_mtime - days * 86_400,) * 2)
    site, cycle = village("folder", 'path = "drop"\npoll = "0.02s"')
    async with reading(site) as intake:
        found = await intake.flags(cycle, level="good", a_on="good")
    assert (found.pumps_running, found.state.levels_m, len(intake.readings)) == ({"A": True}, {"TANK": 3}, 2)
