"""A word reads the same from each live source as from an export."""

import sqlite3
from contextlib import closing

import numpy as np

from pumphouse.adapters.sparkplug.payload import DataType, Metric, Payload, encode
from tests.support.brokers import Watcher, embedded, eventually
from tests.support.live import NOW, reading, site_of

# Each tag's keys, the word that it is sent, and the signal that this stands for.
CASES = {
    "ready": ('available = "A"', "Ready", 1),
    "tripped": ('available = "B"', "NOT_READY", 0),
    "fault": ('available = "A", inverted = true', "Fault", 1),
    "healthy": ('available = "B", inverted = true', "Healthy", 0),
    "running": ('status = "A", inverted = true', "Running", 0),
    "contact": ('status = "B", inverted = true', "ON", 1),
    "own": ('status = "C"', "Läuft", 1),
    "failed": ('status = "D"', "Fault", np.nan),
    "level": ('level = "T"', "OFF", np.nan),
}
WORDS = {tag: word for tag, (_, word, _) in CASES.items()}
SIGNALS = {tag: signal for tag, (_, _, signal) in CASES.items()}


def site(folder, source=""):
    tags = "\n".join(f"{tag} = {{ {keys} }}" for tag, (keys, _, _) in CASES.items())
    return site_of(folder, f'[exports.states]\n"Läuft" = 1\n[telemetry]\n{source}\n[telemetry.tags]\n{tags}')


def assert_signals(intake):
    np.testing.assert_equal({tag: intake.values(tag)[0] for tag in CASES}, SIGNALS)


async def test_from_an_export(tmp_path):
    (tmp_path / "drop").mkdir()
    rows = "".join(f"{NOW.isoformat()},{tag},{word}\n" for tag, word in WORDS.items())
    (tmp_path / "drop" / "a.csv").write_text(f"time,tag,value\n{rows}", encoding="utf-8")
    source = 'source = "f"\nfolder.f = { path = "drop", poll = "0.02s" }'
    async with reading(site(tmp_path, source)) as intake:
        await eventually(lambda: len(intake.readings) == len(CASES))
    assert_signals(intake)


async def test_from_sql(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as database, database:
        database.execute("create table history (time, tag, value)")
        database.executemany(
            "insert into history values (?, ?, ?)", [(NOW.isoformat(), *w) for w in WORDS.items()]
        )
    source = 'source = "db"\nsql.db = { url = "sqlite:///a.db", table = "history" }'
    async with reading(site(tmp_path, source)) as intake:
        await eventually(lambda: len(intake.readings) == len(CASES))
    assert_signals(intake)


async def test_from_mqtt_in_json_or_bare(tmp_path):
    async with embedded() as broker, Watcher(broker.port, "none") as plant:
        async with reading(site(tmp_path), broker) as intake:
            for tag, word in WORDS.items():
                bare = tag in ("fault", "own")
                plant.publish(f"pumphouse/town/telemetry/{tag}", word.encode() if bare else {"value": word})
            await eventually(lambda: len(intake.readings) == len(CASES))
        assert_signals(intake)


async def test_from_sparkplug(tmp_path):
    source = 'source = "rtu"\nsparkplug.rtu = { group = "water", node = "hill" }'
    birth = Payload(tuple(Metric(tag, word, DataType.STRING) for tag, word in WORDS.items()), seq=0)
    async with embedded() as broker, Watcher(broker.port, "none") as node:
        async with reading(site(tmp_path, source), broker) as intake:
            node.publish("spBv1.0/water/NBIRTH/hill", encode(birth))
            await eventually(lambda: len(intake.readings) == len(CASES))
        assert_signals(intake)
