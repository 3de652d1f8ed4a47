import asyncio
from dataclasses import replace
from datetime import timedelta

import psutil
import pytest

from pumphouse.adapters.mqtt.broker import LOOPBACK, Broker
from pumphouse.adapters.mqtt.publisher import Publisher
from pumphouse.models.records.setpoints import Setpoints
from tests.support.brokers import Mosquitto, Watcher, embedded, eventually
from tests.support.live import NOW

STATUS, SETPOINTS = "pumphouse/town/status", "pumphouse/town/setpoints"


def setpoints(sequence, lasting_s=1800):
    until = NOW + timedelta(seconds=lasting_s)
    return Setpoints(
        id="p", sequence=sequence, status="ok", valid_from=NOW, valid_until=until, pumps={"A": 1}
    )


def sequences(watcher):
    return [message["sequence"] for message in watcher.json(SETPOINTS)]


@pytest.fixture
def mosquitto(tmp_path):
    server = Mosquitto(tmp_path)
    yield server
    server.stop()


async def test_a_late_subscriber_gets_what_is_retained_and_then_the_goodbye():
    async with embedded() as broker:
        async with Publisher(broker, "a/b+#", lambda: NOW) as feed:
            feed.setpoints(setpoints(1))
            feed.alarm("tank/T+1", '{"state": "active"}')
            await eventually(lambda: feed.sent == 2)
        async with Watcher(broker.port) as watcher:
            await eventually(lambda: len(watcher.messages) == 3)
    root = "pumphouse/a%2Fb%2B%23"
    assert {(m.topic, m.retained, m.qos) for m in watcher.messages} == {
        (f"{root}/{name}", True, 1) for name in ("status", "setpoints", "alarms/tank%2FT%2B1")
    }
    assert watcher.json(f"{root}/status") == [{"state": "offline"}]
    assert watcher.json(f"{root}/setpoints")[0]["schema"] == "pumphouse.setpoints/1"


async def test_a_broker_that_is_down_at_start_gets_only_the_latest(mosquitto):
    async with Publisher(mosquitto.broker, "town", lambda: NOW) as feed:
        for sequence in range(1, 6):
            feed.setpoints(setpoints(sequence))
        assert "cannot connect to mqtt://" in await eventually(lambda: feed.health.problem)
        mosquitto.start()
        with Watcher(mosquitto.port) as watcher:
            assert await eventually(lambda: sequences(watcher)) == [5]
        # The watcher may hear it before the feed has the acknowledgement.
        await eventually(lambda: feed.sent)
        assert (feed.sent, feed.health.problem) == (1, None)


async def test_a_restarted_broker_gets_the_retained_topics_again_but_not_expired_setpoints(mosquitto):
    mosquitto.start()
    clock = [NOW]
    async with Publisher(mosquitto.broker, "town", lambda: clock[0]) as feed:
        feed.setpoints(setpoints(1, lasting_s=60))
        feed.alarm("low", "{}")
        await eventually(lambda: feed.sent == 2)
        clock[0] += timedelta(seconds=60)
        mosquitto.restart()
        with Watcher(mosquitto.port) as watcher:
            await eventually(lambda: watcher.json("pumphouse/town/alarms/low"))
            assert (watcher.json(STATUS), sequences(watcher)) == ([{"state": "online"}], [])


async def test_a_broker_that_stops_answering_is_given_up_and_then_gets_the_latest(mosquitto):
    mosquitto.start()
    with Watcher(mosquitto.port) as watcher:
        async with Publisher(replace(mosquitto.broker, timeout_s=0.5), "town", lambda: NOW) as feed:
            await feed.health.wait_connected()
            mosquitto.freeze()
            feed.setpoints(setpoints(1))
            assert "no answer" in await eventually(lambda: feed.health.problem)
            feed.setpoints(setpoints(2))
            feed.setpoints(setpoints(3))
            mosquitto.thaw()
            await eventually(lambda: 3 in sequences(watcher) and feed.health.connected)
            assert 2 not in sequences(watcher)
            await eventually(lambda: watcher.json(STATUS)[-1] == {"state": "online"})
            assert {"state": "offline"} in watcher.json(STATUS), "the will of the abandoned connection"


async def test_a_listener_that_never_answers_costs_no_sockets_and_does_not_delay_leaving():
    accepted = []
    server = await asyncio.start_server(lambda _, writer: accepted.append(writer), LOOPBACK, 0)
    port = server.sockets[0].getsockname()[1]

    def open_to_it():
        return [c for c in psutil.Process().net_connections() if c.raddr and c.raddr.port == port]

    async with Publisher(Broker(LOOPBACK, port, timeout_s=0.05), "town", lambda: NOW) as feed:
        await eventually(lambda: len(accepted) >= 3)
        assert len(open_to_it()) <= 1
        assert "no answer" in feed.health.problem
    async with Publisher(Broker(LOOPBACK, port, timeout_s=3600), "town", lambda: NOW):
        await eventually(lambda: len(accepted) >= 4)
    await eventually(lambda: not open_to_it())
    for closing in (*accepted, server):
        closing.close()


async def test_a_broker_that_hangs_up_on_a_large_message_still_gets_the_setpoints(tmp_path):
    with (
        Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 1000") as server,
        Watcher(server.port) as watcher,
    ):
        async with Publisher(server.broker, "town", lambda: NOW) as feed:
            feed.publish(feed.topics.plan, "0" * 2000)
            feed.setpoints(setpoints(1))
            await eventually(lambda: sequences(watcher))
