from datetime import timedelta

from pumphouse.adapters.mqtt.connection import Connection
from pumphouse.adapters.sparkplug.announcer import Announcer, setpoint_metrics
from pumphouse.adapters.sparkplug.edge_node import EdgeNode
from pumphouse.adapters.sparkplug.payload import decode
from pumphouse.models.records.setpoints import Setpoints
from pumphouse.models.site.mqtt import SparkplugNode
from tests.support import tahu
from tests.support.brokers import Mosquitto, Watcher, embedded, eventually

SETPOINTS = Setpoints(
    id="p1",
    sequence=7,
    status="ok",
    valid_from=tahu.TIME,
    valid_until=tahu.TIME + timedelta(minutes=30),
    pumps={"A": 1, "B": 0},
    valves={"PRV-1": 38.5, "V2": "open"},
)
NEXT = SETPOINTS.model_copy(update={"sequence": 8, "pumps": {"A": 1, "B": 0.85}})
COMMANDS = "spBv1.0/pumphouse/NCMD/town"


def edge_node(broker, now=lambda: tahu.TIME, **keys):
    node = EdgeNode(broker, "town", SparkplugNode(**keys), now)
    node.setpoints(SETPOINTS)
    return node


def said(host):
    """The node's messages, by kind."""
    heard = ((message.topic.split("/")[2], message) for message in list(host.messages))
    return [(kind, message) for kind, message in heard if kind in ("NBIRTH", "NDATA", "NDEATH")]


def values(payload):
    return {metric.name: metric.value for metric in decode(payload).metrics}


def lives(host):
    return [(kind, values(message.payload)["bdSeq"]) for kind, message in said(host)]


async def test_birth_data_and_death_are_tahus_bytes(tmp_path):
    with Mosquitto(tmp_path) as server, Watcher(server.port) as host:
        async with edge_node(server.broker) as node:
            await eventually(lambda: host.messages)
            node.setpoints(NEXT)
        await eventually(lambda: len(host.messages) == 3)
        with Watcher(server.port) as late:
            host.publish("end", 1)
            assert [message.topic for message in await eventually(lambda: late.messages)] == ["end"]
    assert [(m.topic, m.payload, m.qos) for m in host.messages[:3]] == [
        ("spBv1.0/pumphouse/NBIRTH/town", tahu.FEED_BIRTH, 0),
        ("spBv1.0/pumphouse/NDATA/town", tahu.FEED_DATA, 0),
        ("spBv1.0/pumphouse/NDEATH/town", tahu.FEED_DEATH, 1),
    ]


async def test_a_rebirth_keeps_bd_seq_and_restarts_seq_and_nothing_else_can_be_commanded():
    async with embedded() as broker, Watcher(broker.port) as host, edge_node(broker) as node:
        await eventually(lambda: said(host))
        node.setpoints(NEXT)
        await eventually(lambda: len(said(host)) == 2)
        for command in (tahu.WRITE_PUMP, b"\xff", tahu.REBIRTH):
            host.publish(COMMANDS, command)
        kind, birth = (await eventually(lambda: said(host)[2:]))[0]
    assert (kind, decode(birth.payload).seq) == ("NBIRTH", 0)
    assert values(birth.payload).items() >= {"bdSeq": 0, "Pumps/A": 1, "Pumps/B": 0.85}.items()
    assert node.health.refused == {"command": 1, "malformed": 1}


async def test_a_lost_connection_leaves_its_will_and_the_next_has_the_next_bd_seq(tmp_path):
    with Mosquitto(tmp_path) as server, Watcher(server.port) as host:
        async with edge_node(server.broker):
            await eventually(lambda: said(host))
            async with Connection(server.broker, "sparkplug"):
                await eventually(lambda: len(said(host)) == 3)
            assert lives(host) == [("NBIRTH", 0), ("NDEATH", 0), ("NBIRTH", 1)]
            assert said(host)[1][1][1:] == (tahu.FEED_DEATH, False, 1)


async def test_setpoints_that_expire_become_null_with_no_word_from_the_daemon():
    clock = [tahu.TIME]
    async with embedded() as broker, Watcher(broker.port) as host, edge_node(broker, lambda: clock[0]):
        await eventually(lambda: said(host))
        clock[0] = SETPOINTS.valid_until
        _, data = (await eventually(lambda: said(host)[1:]))[0]
    gone = dict.fromkeys(["Pumps/A", "Pumps/B", "Valves/PRV-1", "Valves/V2"])
    assert values(data.payload) == {"Plan/Local Control": True, **gone}


async def test_it_speaks_only_while_its_primary_host_is_online():
    async with (
        embedded() as broker,
        Watcher(broker.port) as host,
        edge_node(broker, primary_host="scada") as node,
    ):

        async def state(online, timestamp):
            host.publish("spBv1.0/STATE/scada", {"online": online, "timestamp": timestamp}, retain=True)
            # Once this command has been refused, the node has read the state before it.
            refused = node.health.refused["command"]
            host.publish(COMMANDS, tahu.WRITE_PUMP)
            await eventually(lambda: node.health.refused["command"] > refused)

        await node.health.wait_connected()
        await state(False, 1000)
        assert not said(host)
        await state(True, 2000)
        await state(False, 1000)
        assert await eventually(lambda: lives(host)) == [("NBIRTH", 0)]
        host.publish("spBv1.0/STATE/scada", {"online": False, "timestamp": 2000}, retain=True)
        await eventually(lambda: node.health.connections == 2)
        await state(True, 3000)
        await eventually(lambda: len(said(host)) == 3)
        assert lives(host) == [("NBIRTH", 0), ("NDEATH", 0), ("NBIRTH", 1)]


def test_seq_wraps_and_a_new_pump_brings_a_new_birth():
    announcer = Announcer(bd_seq=0)

    def announce(**changes):
        return announcer.next_message(
            setpoint_metrics(SETPOINTS.model_copy(update=changes), tahu.TIME), tahu.TIME
        )

    assert [decode(announce(sequence=n)[1]).seq for n in range(258)] == [*range(256), 0, 1]
    assert announce(sequence=257) is None
    kind, payload = announce(pumps={"C/1": 1})
    assert (kind, values(payload)["Pumps/C%2F1"]) == ("NBIRTH", 1)
