import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from pumphouse.models.records.reading import Reading
from tests.support.brokers import eventually
from tests.support.live import NOW, reading, site_of
from tests.support.postgresql import PASSWORD, PostgreSql

AWKWARD = "x'); drop table history; --%s :since"
TAGS = f"""
level = {{ level = "T", unit = "cm" }}
pump = {{ status = "P", name = {json.dumps(AWKWARD)} }}
"""
ROME, LIMA = ZoneInfo("Europe/Rome"), ZoneInfo("America/Lima")
MINUTE = timedelta(minutes=1)


def site(folder, keys='table = "history"', url="sqlite:///history.db", tags=TAGS):
    source = f'[telemetry.sql.db]\nurl = "{url}"\npoll = "0.02s"\n{keys}'
    return site_of(
        folder, f'timezone = "Europe/Rome"\n[telemetry]\nsource = "db"\n{source}\n[telemetry.tags]\n{tags}'
    )


def write(folder, *rows, columns="time, tag, value"):
    with closing(sqlite3.connect(folder / "history.db")) as database, database:
        database.execute(f"create table if not exists history ({columns})")
        database.executemany(f"insert into history values ({', '.join('?' * len(rows[0]))})", rows)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda time: time.strftime("%Y-%m-%dT%H:%M:%SZ"),
        lambda time: time.astimezone(LIMA).isoformat(),
        lambda time: time.astimezone(ROME).strftime("%Y-%m-%d %H:%M:%S.000"),
        lambda time: time.timestamp(),
        lambda time: round(time.timestamp() * 1000),
    ],
    ids=["utc", "offset", "local", "seconds", "milliseconds"],
)
async def test_recent_rows_are_delivered_once_however_times_are_stored(tmp_path, stamp):
    rows = [(NOW - 31 * MINUTE, "level", 100), (NOW, "level", 300), (NOW, "other", 9), (NOW, AWKWARD, "ON")]
    write(tmp_path, *((stamp(time), *rest) for time, *rest in rows))
    write(tmp_path, ("time", "tag", "value"), ("9999-12-31", "other", 0), (None, "other", 0))
    async with reading(site(tmp_path)) as intake:
        write(tmp_path, (stamp(NOW - 20 * MINUTE), "level", 200))
        await eventually(lambda: 2 in intake.values("level"))
    assert intake.of("level") == [Reading(NOW, "level", 3.0), Reading(NOW - 20 * MINUTE, "level", 2.0)]
    assert intake.of("pump") == [Reading(NOW, "pump", 1.0)]


async def test_the_hour_that_a_clock_change_repeats_is_not_skipped(tmp_path):
    first_pass = datetime(2026, 10, 25, 0, 55, tzinfo=UTC)
    write(tmp_path, ("2026-10-25 02:55:00", "level", 100))
    async with reading(site(tmp_path), now=first_pass) as intake:
        intake.now += 10 * MINUTE
        await eventually(lambda: intake.values("level"))
        write(tmp_path, ("2026-10-25 02:05:00", "level", 200))
        await eventually(lambda: 2 in intake.values("level"))
    assert [r.time for r in intake.readings] == [first_pass, first_pass + 10 * MINUTE]


async def test_a_wide_table_with_a_quality_column(tmp_path):
    columns = '"Time Stamp", "Tank ""1""", pump, q'
    write(
        tmp_path,
        (NOW.timestamp() - 60, 2.5, None, 1),
        (NOW.timestamp(), "I/O Timeout", 1, 0),
        columns=columns,
    )
    keys = 'table = "history"\nlayout = "wide"\ntime_column = "Time Stamp"\n'
    keys += 'quality_column = "q"\ngood_quality = [0]'
    tags = """level = { level = "T", name = 'Tank "1"' }\npump = { status = "P" }"""
    async with reading(site(tmp_path, keys, tags=tags)) as intake:
        assert [r.quality for r in intake.of("level")] == ["bad", "bad"]
        assert intake.values("level")[0] == 2.5
        assert intake.of("pump") == [Reading(NOW, "pump", 1.0)]


async def test_a_query_of_the_sites_own_with_numbered_tags(tmp_path):
    write(tmp_path, (NOW.timestamp(), 17, 5), columns="t, id, v")
    keys = '''query = "select t as time, id as tag, v as value from history where ':x' != '';"'''
    async with reading(site(tmp_path, keys, tags='level = { level = "T", name = "17" }')) as intake:
        assert intake.readings == [Reading(NOW, "level", 5.0)]


async def test_a_missing_database_is_not_made_and_a_wrong_column_is_named(tmp_path):
    async with reading(site(tmp_path, 'table = "history"\nvalue_column = "Wert"'), connected=False) as intake:
        assert "unable to open" in await intake.problem("db")
        assert not list(tmp_path.iterdir())
        write(tmp_path, (NOW.timestamp(), "level", 1))
        await eventually(lambda: "no such column: history.Wert" in intake.health["db"].problem)


@pytest.fixture(scope="module")
def postgresql():
    with PostgreSql() as server:
        yield server


@pytest.fixture
def login(monkeypatch):
    monkeypatch.setenv("HISTORIAN", PASSWORD)
    return 'password = { env = "HISTORIAN" }\n'


@pytest.mark.parametrize(
    ("kind", "stamp"),
    [
        ("timestamptz", NOW),
        ("timestamp", NOW.astimezone(ROME).replace(tzinfo=None)),
        ("bigint", 1_767_596_400_000),
    ],
)
async def test_postgresql_with_each_type_of_time(tmp_path, postgresql, login, kind, stamp):
    table = f'public."Rows {kind}"'
    postgresql.execute(f"create table {table} (time {kind}, tag varchar, value numeric)")
    old = stamp - (31 * 60_000 if kind == "bigint" else 31 * MINUTE)
    for row in [(old, "level", 1), (stamp, "level", 325), (stamp, AWKWARD, 1)]:
        postgresql.execute(f"insert into {table} values (%s, %s, %s)", row)
    async with reading(site(tmp_path, f'{login}table = "public.Rows {kind}"', postgresql.url)) as intake:
        assert set(intake.readings) == {Reading(NOW, "level", 3.25), Reading(NOW, "pump", 1.0)}


async def test_postgresql_rows_written_during_an_outage_are_caught_up(tmp_path, postgresql, login):
    postgresql.execute("create table history (time timestamptz, tag text, value float8)")
    async with reading(site(tmp_path, f'{login}table = "history"', postgresql.url)) as intake:
        postgresql.stop()
        assert PASSWORD not in await intake.problem("db")
        intake.now += 120 * MINUTE
        postgresql.start()
        postgresql.execute("insert into history values (%s, 'level', 100)", [NOW + MINUTE])
        assert await intake.first("level") == Reading(NOW + MINUTE, "level", 1.0)


async def test_postgresql_refuses_a_query_that_would_write(tmp_path, postgresql, login):
    postgresql.execute("create sequence counter")
    query = '''query = "select nextval('counter')::float8 as time, 'level' as tag, 1 as value"'''
    async with reading(site(tmp_path, login + query, postgresql.url), connected=False) as intake:
        assert "read-only transaction" in await intake.problem("db")
    assert postgresql.execute("select is_called from counter") == [(False,)]
