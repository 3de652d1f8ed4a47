import math
from datetime import timedelta

from pumphouse.adapters.sources import sparkplug
from pumphouse.models.records.reading import Reading
from tests.support import tahu
from tests.support.brokers import Mosquitto, Watcher, embedded, eventually
from tests.support.live import NOW, reading, site_of

SITE = """
[telemetry]
source = "rtu"
[telemetry.tags]
level = { level = "T", metric = "Tank/Level" }
Flow = { flow = "P", unit = "L/s" }
pump = { status = "P", device = "Pump 1", metric = "Running" }
[telemetry.sparkplug.rtu]
group = "water"
node = "hill"
"""
MINUTE = timedelta(minutes=1)


def send(node, kind, payload, retain=False):
    node.publish(f"spBv1.0/water/{kind}/hill{'/Pump 1' if kind[0] == 'D' else ''}", payload, retain)


async def test_a_session_in_tahus_bytes_with_aliases_signs_quality_and_death(tmp_path):
    with Mosquitto(tmp_path) as server, Watcher(server.port, "spBv1.0/water/NCMD/hill") as node:
        async with reading(site_of(tmp_path, SITE), server.broker) as intake:
            assert (await eventually(lambda: node.messages))[0].payload == tahu.REBIRTH
            send(node, "NBIRTH", tahu.NODE_BIRTH)
            send(node, "DBIRTH", tahu.DEVICE_BIRTH)
            send(node, "NDEATH", tahu.EARLIER_DEATH)
            send(node, "NDATA", tahu.NODE_DATA)
            send(node, "DDATA", tahu.DEVICE_DATA)
            send(node, "NDATA", tahu.NODE_FAULTS)
            send(node, "NDEATH", tahu.NODE_DEATH)
            await eventually(lambda: len(intake.readings) == 11)
    assert intake.of("level")[:3] == [
        Reading(NOW, "level", 3.25),
        Reading(NOW + MINUTE, "level", 3.5),
        Reading(NOW + 3 * MINUTE, "level", 9.0, "bad"),
    ]
    assert intake.values("Flow")[:2] == [-0.012, -0.3] and math.isnan(intake.values("Flow")[2])
    assert intake.of("pump")[:2] == [Reading(NOW, "pump", 1.0), Reading(NOW + 2 * MINUTE, "pump", 0.0)]
    assert {(r.tag, r.quality) for r in intake.readings[-3:]} == {
        (t, "bad") for t in ("level", "Flow", "pump")
    }
    assert not intake.health["rtu"].refused


async def test_an_unchanged_value_stays_fresh_while_its_node_lives_and_a_gap_asks_for_a_birth(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(sparkplug, "REBIRTH_EVERY_S", 0)
    async with embedded() as broker, Watcher(broker.port, "spBv1.0/water/NCMD/hill") as node:
        site = site_of(tmp_path, SITE)
        async with reading(site, broker) as intake:
            send(node, "NBIRTH", tahu.NODE_BIRTH)
            await intake.first("level")
            intake.now += 60 * MINUTE
            await eventually(lambda: intake.health["rtu"].confirmed.get("rtu") == intake.now)
            node.messages.clear()
            send(node, "NDATA", tahu.NODE_DATA)
            await eventually(lambda: node.messages)


async def test_a_retained_birth_is_not_believed_and_rebirth_requests_can_be_turned_off(tmp_path):
    async with embedded() as broker, Watcher(broker.port) as node:
        send(node, "NBIRTH", tahu.NODE_BIRTH, retain=True)
        await eventually(lambda: node.messages)
        async with reading(site_of(tmp_path, SITE + "request_rebirth = false"), broker) as intake:
            send(node, "NDATA", tahu.NODE_DATA)
            await eventually(lambda: intake.health["rtu"].refused == {"retained": 1, "no_birth": 1})
        assert not intake.readings
        assert not any("NCMD" in message.topic for message in node.messages)
