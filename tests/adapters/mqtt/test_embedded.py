import asyncio
import socket
from contextlib import AsyncExitStack
from dataclasses import replace

import aiomqtt
import pytest
from paho.mqtt.publish import multiple

from pumphouse.adapters.mqtt import bounded_broker
from pumphouse.adapters.mqtt import embedded as embedded_module
from pumphouse.adapters.mqtt.broker import LOOPBACK, open_broker
from pumphouse.adapters.mqtt.connection import Connection
from pumphouse.adapters.mqtt.publisher import Publisher
from pumphouse.models.errors import InputError
from tests.support.brokers import (
    DEADLINE_S,
    Watcher,
    embedded,
    embedded_in_thread,
    eventually,
    is_listening,
    wait_until,
)
from tests.support.live import NOW, site_of
from tests.support.outside import free_port


async def test_a_site_with_no_url_gets_the_usual_port_on_loopback_or_else_another(tmp_path, monkeypatch):
    monkeypatch.setattr(embedded_module, "USUAL_PORT", usual := free_port())
    site = site_of(tmp_path, "")
    async with open_broker(site) as first, open_broker(site) as second:
        assert first.url == f"mqtt://127.0.0.1:{usual}"
        assert (second.host, second.port != usual, is_listening(second.port)) == (LOOPBACK, True, True)
    assert not is_listening(usual)


async def test_a_port_that_the_site_names_is_not_swapped_for_another(tmp_path):
    with socket.create_server((LOOPBACK, 0)) as taken:
        site = site_of(tmp_path, f'[mqtt]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"')
        with pytest.raises(InputError, match=r"mqtt\.listen: cannot listen"):
            async with open_broker(site):
                pass


async def test_with_a_credential_nobody_else_gets_in_or_unseats_the_feed(tmp_path, monkeypatch):
    monkeypatch.setenv("FEED", "hunter2")
    site = site_of(tmp_path, '[mqtt]\nlisten = "127.0.0.1:0"\nusername = "feed"\npassword = { env = "FEED" }')
    async with open_broker(site) as broker, Publisher(broker, "town", lambda: NOW) as feed:
        await feed.health.wait_connected()
        for stranger in (replace(broker, password="guess"), replace(broker, username=None, password=None)):
            with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
                async with Connection(stranger, "feed"):
                    pass
        async with Watcher(broker.port, username="feed", password="hunter2") as watcher:
            feed.alarm("a", "{}")
            await eventually(lambda: watcher.json("pumphouse/town/alarms/a"))
        assert feed.health.connections == 1


def test_all_that_a_client_sends_before_it_leaves_is_delivered_in_order():
    with embedded_in_thread() as broker, Watcher(broker.port) as watcher:
        multiple([("n", str(n), n % 2) for n in range(200)], broker.host, broker.port)
        wait_until(lambda: len(watcher.messages) == 200)
        assert watcher.json("n") == list(range(200))


async def test_a_client_gets_only_the_retained_messages_that_it_asked_for():
    async with embedded() as broker, Watcher(broker.port) as everything:
        everything.publish("plan", 1, retain=True)
        await eventually(lambda: everything.messages)
        async with Watcher(broker.port, "level") as one:
            everything.publish("level", 2)
            await eventually(lambda: one.json("level"))
            assert [message.topic for message in one.messages] == ["level"]


async def test_the_will_of_a_replaced_connection_comes_before_what_the_new_one_says():
    async with embedded() as broker, Watcher(broker.port) as watcher:
        will = aiomqtt.Will("state", "0", 1, True)
        async with Connection(broker, "feed", will), Connection(broker, "feed", will) as newer:
            await newer.publish("state", "1", qos=1)
            await eventually(lambda: len(watcher.messages) == 2)
            assert watcher.json("state") == [0, 1]


async def test_nonsense_and_oversized_packets_end_only_their_own_connection():
    greeting = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x3c\x00\x01x"
    largest_publish = b"\x30\xff\xff\xff\x7f\x00\x01t"
    async with embedded() as broker, Watcher(broker.port) as watcher:
        for sent in (b"GET / HTTP/1.1\r\n\r\n" * 9, greeting + largest_publish):
            reader, writer = await asyncio.open_connection(broker.host, broker.port)
            writer.write(sent)
            assert await reader.read() in (b"", b"\x20\x02\x00\x00")
            writer.close()
        watcher.publish("still", 1)
        await eventually(lambda: watcher.json("still"))


async def test_retained_messages_are_bounded_and_a_held_topic_can_still_change(monkeypatch):
    monkeypatch.setattr(bounded_broker, "MAX_HELD_BYTES", 2_000)
    async with embedded() as broker:
        async with Connection(broker, "sender") as sender:
            for topic, payload in [
                ("setpoints", "1"),
                *((f"junk/{n}", "0") for n in range(50)),
                ("setpoints", "2" * 900),
            ]:
                await sender.publish(topic, payload, qos=1, retain=True)
        async with Watcher(broker.port) as watcher:
            assert await eventually(lambda: watcher.json("setpoints")) == [int("2" * 900)]
            assert len(watcher.messages) < 10


async def test_closing_waits_until_a_slow_subscriber_has_acknowledged_the_last_message(monkeypatch):
    monkeypatch.setattr(bounded_broker, "_FLUSH_S", DEADLINE_S)
    greeting, subscription = (
        b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x3c\x00\x01x",
        b"\x82\x06\x00\x01\x00\x01t\x01",
    )
    async with AsyncExitStack() as stack:
        broker = await stack.enter_async_context(embedded())
        reader, writer = await asyncio.open_connection(broker.host, broker.port)
        for sent, answer_bytes in ((greeting, 4), (subscription, 5)):
            writer.write(sent)
            await reader.readexactly(answer_bytes)
        async with Connection(broker, "feed") as feed:
            await feed.publish("t", "0", qos=1)
        closing = asyncio.create_task(stack.pop_all().aclose())
    packet_id = (await reader.readexactly(8))[5:7]
    assert not (await asyncio.wait([closing], timeout=0.3))[0]
    writer.write(b"\x40\x02" + packet_id)
    await closing
    writer.close()
