import asyncio
import math
import tracemalloc
from datetime import timedelta

import pytest

from pumphouse.adapters.mqtt import subscriber
from pumphouse.adapters.mqtt.connection import Connection
from pumphouse.models.records.reading import Reading
from tests.support.brokers import Mosquitto, Watcher, embedded, eventually
from tests.support.live import NOW, reading, site_of

OWN = "pumphouse/town/telemetry/"
TAGS = """
[telemetry.tags]
level = { level = "T1", unit = "ft" }
flow = { flow = "P1", unit = "L/s" }
"""


async def test_the_contracts_topics_give_readings_in_utc_and_si(tmp_path):
    async with embedded() as broker, Watcher(broker.port, "none") as plant:
        async with reading(site_of(tmp_path, f'timezone = "Europe/Rome"{TAGS}'), broker) as intake:
            plant.publish(OWN + "other", 1)
            plant.publish(OWN + "level", "{")
            plant.publish(OWN + "level", {"value": 10, "time": "2026-01-05T07:59:00", "quality": "uncertain"})
            plant.publish(OWN + "level", {"value": None})
            plant.publish(OWN + "flow", 250)
            assert await intake.first("flow") == Reading(NOW, "flow", 0.25)
        measured, missing = intake.of("level")
        assert measured == Reading(NOW - timedelta(minutes=1), "level", pytest.approx(3.048), "uncertain")
        assert math.isnan(missing.value) and missing.quality == "bad"
        assert intake.health["mqtt"].refused == {"unknown_tag": 1, "malformed": 1}


async def test_wildcards_and_slashes_in_names_stay_text(tmp_path):
    tags = '[telemetry.tags]\n"a/b" = { level = "T1" }\n"#" = { level = "T2" }\n"+" = { level = "T3" }'
    async with embedded() as broker, Watcher(broker.port, "none") as plant:
        async with reading(site_of(tmp_path, tags, name="+"), broker) as intake:
            plant.publish("pumphouse/another/telemetry/%2B", 9)
            for value, level in enumerate(["a%2Fb", "a/b", "x", "%23", "%2B"]):
                plant.publish(f"pumphouse/%2B/telemetry/{level}", value)
            await intake.first("+")
        assert [(r.tag, r.value) for r in intake.readings] == [("a/b", 0), ("a/b", 1), ("#", 3), ("+", 4)]


async def test_one_gateway_message_on_another_broker_feeds_several_tags(tmp_path):
    with Mosquitto(tmp_path) as server, Watcher(server.port, "none") as gateway:
        text = f"""
        [telemetry]
        source = "gateway"
        mqtt.gateway = {{ url = "{server.url}", good_quality = [0] }}
        [telemetry.tags.level]
        level = "T1"
        topic = "site 7/rtu"
        path = "values[id=LT.1].v"
        time_path = "values[id=LT.1].t"
        quality_path = "values[id=LT.1].q"
        scale = 0.01
        offset = 0.5
        [telemetry.tags]
        pump = {{ status = "A", topic = "site 7/rtu", path = "values[id=P1].v" }}
        """
        async with reading(site_of(tmp_path, text)) as intake:
            level = {"id": "LT.1", "v": 250, "t": 1_767_596_340_000, "q": 0}
            gateway.publish("site 7/rtu", {"values": [level | {"q": 1}]})
            gateway.publish("site 7/rtu", {"values": [{"id": "P1", "v": "ON"}, level]})
            assert await intake.first("pump") == Reading(NOW, "pump", 1.0)
    then = NOW - timedelta(minutes=1)
    assert intake.of("level") == [Reading(then, "level", 3.0, "bad"), Reading(then, "level", 3.0)]


async def test_a_retained_reading_keeps_its_own_time_and_without_one_is_not_taken(tmp_path):
    with Mosquitto(tmp_path) as server, Watcher(server.port) as plant:
        plant.publish(OWN + "level", 10, retain=True)
        plant.publish(OWN + "flow", {"value": 5, "time": "2026-01-01T00:00:00Z"}, retain=True)
        await eventually(lambda: len(plant.messages) == 2)
        async with reading(site_of(tmp_path, TAGS), server.broker) as intake:
            assert (await intake.first("flow")).time.day == 1
            plant.publish(OWN + "level", 20, retain=True)
            assert (await intake.first("level")).value == pytest.approx(6.096)
            assert intake.health["mqtt"].refused == {"retained": 1}


async def test_reading_goes_on_after_the_broker_restarts(tmp_path):
    with Mosquitto(tmp_path) as server:
        async with reading(site_of(tmp_path, TAGS), server.broker) as intake:
            server.stop()
            assert await intake.problem("mqtt")
            server.start()
            await intake.health["mqtt"].wait_connected()
            with Watcher(server.port) as plant:
                plant.publish(OWN + "flow", 1000)
                assert (await intake.first("flow")).value == 1


async def test_a_huge_message_is_refused_without_being_held(tmp_path):
    with Mosquitto(tmp_path) as server:
        async with Connection(server.broker, "plant") as plant:
            await plant.publish(OWN + "level", b"1" * 30_000_000, qos=1, retain=True, timeout=60)
            tracemalloc.start()
            try:
                async with reading(site_of(tmp_path, TAGS), server.broker) as intake:
                    await plant.publish(OWN + "flow", 1000)
                    await intake.first("flow")
                peak_bytes = tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()
    assert intake.health["mqtt"].refused == {"too_large": 1}
    assert peak_bytes < 15_000_000


async def test_a_flood_is_refused_past_the_rate_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(subscriber, "MAX_MESSAGES_PER_S", 1)
    async with embedded() as broker, Watcher(broker.port, "none") as plant:
        async with reading(site_of(tmp_path, TAGS), broker) as intake:
            for _ in range(100):
                plant.publish(OWN + "flow", 1)
            health = intake.health["mqtt"]
            await eventually(lambda: health.readings + health.refused["too_fast"] == 100)
        assert health.readings >= 5 and health.refused["too_fast"]


async def test_a_burst_over_many_tags_arrives_whole_and_other_tasks_get_turns(tmp_path):
    count = 5_000
    tags = "[telemetry.tags]\n" + "".join(f't{n} = {{ level = "T" }}\n' for n in range(count))
    with (
        Mosquitto(tmp_path, "allow_anonymous true\nmax_queued_messages 0") as server,
        Watcher(server.port, "none") as plant,
    ):
        async with reading(site_of(tmp_path, tags), server.broker) as intake:
            receipts = [plant.publish(f"{OWN}t{n}", n, qos=0) for n in range(count)]
            receipts[-1].wait_for_publish()
            most_in_one_turn = 0
            while (before := len(intake.readings)) < count:
                await asyncio.sleep(0)
                most_in_one_turn = max(most_in_one_turn, len(intake.readings) - before)
    assert [(r.tag, r.value) for r in intake.readings] == [(f"t{n}", n) for n in range(count)]
    assert most_in_one_turn < count / 4


async def test_each_price_message_replaces_its_own_period_and_the_rest_stand(tmp_path):
    def prices(**by_hour):
        return [{"time": f"2026-01-05T{hour[1:]}:00Z", "price": price} for hour, price in by_hour.items()]

    async with embedded() as broker, Watcher(broker.port) as market:
        market.publish("market/prices", prices(h07=0.1, h08=0.2, h09=0.3, h11=0.5), retain=True)
        await eventually(lambda: market.messages)
        async with reading(site_of(tmp_path, '[tariff]\nprice_topic = "market/prices"'), broker) as intake:
            await eventually(lambda: intake.prices)
            market.publish("market/prices", "soon")
            market.publish("market/prices", prices(h08=-0.05, h10=0.4))
            await eventually(lambda: len(intake.prices) == 2)
    assert [(p.time.hour, p.price) for p in intake.prices[-1]] == [(7, 0.1), (8, -0.05), (10, 0.4), (11, 0.5)]
    assert intake.health["tariff.price_topic"].refused == {"malformed": 1}
