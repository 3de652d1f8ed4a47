"""The daemon on an ordinary day."""

import asyncio
import csv
import io
import json
import socket
import subprocess
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from pumphouse.adapters.mqtt.topics import Topics
from pumphouse.models.records.state import Override
from pumphouse.service.daemon.clock import FastClock
from pumphouse.service.daemon.companion import Companion
from pumphouse.service.daemon.wiring import open_daemon
from tests.support.audit import MONDAY, write_schema_1
from tests.support.brokers import Mosquitto, Watcher, embedded_in_thread, eventually, wait_until
from tests.support.command import PUMPHOUSE, pumphouse
from tests.support.daemon import (
    PATIENCE_S,
    VILLAGE,
    RunningDaemon,
    is_running,
    live_village,
    reporting,
    service_tables,
    shift_clock,
)
from tests.support.outside import shared
from tests.support.village import SITE

UNMETERED = SITE.partition("[telemetry.tags]")[0]


def refused_run(site):
    return subprocess.run([*PUMPHOUSE, "run", site], capture_output=True, text=True, timeout=PATIENCE_S)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """One run on the embedded broker, with what was seen during it."""
    site = live_village(tmp_path_factory.mktemp("day"), None)
    seen = {}
    with RunningDaemon(site) as daemon, Watcher(daemon.mqtt_port) as client:
        with reporting(client, {"level": 3.0, "a_on": 0, "b_on": 0, "demand": 20}):
            daemon.until(lambda: sum(each["status"] == "ok" for each in client.json(VILLAGE.setpoints)) >= 2)
            seen["probes"] = [daemon.get(path).status_code for path in ("/healthz", "/readyz", "/")]
            seen["metrics"] = daemon.get("/metrics").text
            seen["second"] = refused_run(site)
            seen["backup"] = pumphouse("audit", "backup", site, site.parent / "backup.sqlite")
            seen["workers"] = daemon.workers()
            with Watcher(daemon.mqtt_port) as latecomer:
                daemon.until(
                    lambda: all(map(latecomer.json, (VILLAGE.setpoints, VILLAGE.plan, VILLAGE.status)))
                )
            seen["exit"] = daemon.stop()
        wait_until(lambda: not client.subscribed)
    return (
        daemon,
        client,
        seen | {"retained": {m.topic for m in latecomer.messages if m.retained and m.qos == 1}},
    )


def audit(day, command, *arguments):
    return pumphouse("audit", command, day[0].site, *arguments)


def test_setpoints_are_the_plans_step_and_expire(day):
    _, client, seen = day
    setpoints, plan = client.json(VILLAGE.setpoints)[-1], client.json(VILLAGE.plan)[-1]
    assert (setpoints["schema"], setpoints["id"]) == ("pumphouse.setpoints/1", plan["id"])
    assert setpoints["pumps"] in [step["pumps"] for step in plan["steps"][:2]]
    lifetime = datetime.fromisoformat(setpoints["valid_until"]) - datetime.fromisoformat(
        setpoints["valid_from"]
    )
    assert timedelta(0) < lifetime <= timedelta(minutes=1)
    assert {VILLAGE.setpoints, VILLAGE.plan, VILLAGE.status} <= seen["retained"]


def test_the_probes_the_page_and_the_metrics_answer_on_loopback(day):
    daemon, _, seen = day
    assert seen["probes"] == [200, 200, 200]
    assert daemon.url.startswith("http://127.0.0.1:")
    assert all(line.startswith(("#", "pumphouse_")) for line in seen["metrics"].splitlines())
    level_m = seen["metrics"].partition('pumphouse_tank_level_meters{tank="TANK"} ')[2].split()[0]
    assert float(level_m) == pytest.approx(3.0, abs=0.005)


def test_a_second_daemon_on_the_same_data_directory_is_refused(day):
    assert day[2]["second"].returncode == 2, day[2]["second"].stderr
    assert "already running on this data directory" in day[2]["second"].stderr


def test_sigterm_stops_it_cleanly_and_every_log_line_is_json(day):
    daemon, client, seen = day
    assert seen["exit"] == 0
    assert client.json(VILLAGE.status)[-1] == {"state": "offline"}
    assert seen["workers"] and not any(map(is_running, seen["workers"]))
    lines = [json.loads(line) for line in daemon.log_path.read_text().splitlines()]
    assert lines[-1]["event"] == daemon.audited("event")[-1].subject == "stopped"
    assert not [line for line in lines if line["level"] == "error"]


def test_all_that_was_published_is_in_the_log_with_its_inputs(day):
    daemon, client, _ = day
    audited = {entry.number: entry.body for entry in daemon.audited("setpoints")}
    assert all(audited[heard["sequence"]] == heard for heard in client.json(VILLAGE.setpoints))
    plan = client.json(VILLAGE.plan)[-1]
    listed = json.loads(audit(day, "list", "--json").stdout)["records"]
    assert {"id": plan["id"], "status": plan["status"]}.items() <= listed[-1].items()
    shown = json.loads(audit(day, "show", plan["id"][:12], "--json").stdout)
    assert shown["plan"] == plan
    assert ["level", 3.0, "good"] in [row[1:] for row in shown["readings"]]
    assert shown["request"]["state"]["demand"]["factors"]
    assert (shown["site"], shown["effort"]["seed"]) == (daemon.site.read_text(), 0)
    assert "level = 3  good" in audit(day, "show", plan["id"]).stdout
    assert audit(day, "show", plan["id"], "--part", "model").stdout.startswith("[JUNCTIONS]")


def test_a_plan_is_reproduced_from_the_log_alone(day, monkeypatch):
    daemon, client, _ = day
    for variable in ("NETWORK", "HTTP", "MQTT_URL"):
        monkeypatch.setenv(f"PUMPHOUSE_{variable}", "nonsense")
    (daemon.site.parent / "village.inp").unlink()
    plan = client.json(VILLAGE.plan)[-1]
    again = audit(day, "reproduce", plan["id"], "--json")
    assert again.returncode == 0, again.stdout
    assert json.loads(again.stdout)["plan"]["steps"] == plan["steps"]


def test_the_log_and_a_backup_made_while_running_verify_and_export(day):
    assert day[2]["backup"].returncode == 0
    assert audit(day, "verify").returncode == 0
    assert audit(day, "verify", "--log", day[0].site.parent / "backup.sqlite").returncode == 0
    rows = list(csv.DictReader(io.StringIO(audit(day, "export").stdout)))
    lines = [json.loads(line) for line in audit(day, "export", "--format", "jsonl").stdout.splitlines()]
    assert (
        [int(row["number"]) for row in rows]
        == [line["number"] for line in lines]
        == [*range(1, len(rows) + 1)]
    )


def test_a_port_in_use_is_named_with_its_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        site = live_village(tmp_path, None)
        site.write_text(
            site.read_text().replace('http = "127.0.0.1:0', f'http = "127.0.0.1:{taken.getsockname()[1]}')
        )
        result = refused_run(site)
    assert result.returncode == 75
    assert "line" in result.stderr and "service.http: cannot listen" in result.stderr


def assert_low_tanks_cost_more(site, broker_port, topics, high, low):
    def costs_from(levels):
        for plan in client.json(topics.plan):
            starts = [series[0] for series in (plan["outlook"] or {"levels_m": {}})["levels_m"].values()]
            if plan["status"] in ("ok", "degraded") and sorted(starts) == pytest.approx(
                sorted(levels.values()), abs=0.1
            ):
                yield plan["predicted"]["cost"]

    # How much dearer depends on the time of day.
    shift_clock(clock := site.parent / "clock", (MONDAY.replace(hour=8) - datetime.now(UTC)).total_seconds())
    with (
        Watcher(broker_port) as client,
        reporting(client, dict(high), topics) as values,
        RunningDaemon(site, clock_file=clock) as daemon,
    ):
        # The first plan has a short budget and no last plan to start from, so it may be a poor one.
        full_cost = daemon.until(lambda: list(costs_from(high))[1:])[0]
        values.update(low)
        assert daemon.until(lambda: list(costs_from(low)))[0] > 1.1 * full_cost


def test_low_tanks_give_a_dearer_plan_on_mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        site = live_village(tmp_path, broker.url)
        assert_low_tanks_cost_more(site, broker.port, VILLAGE, {"level": 5.0}, {"level": 1.5})


@pytest.mark.slow
def test_low_tanks_give_a_dearer_plan_on_the_embedded_broker(tmp_path):
    with embedded_in_thread() as broker:
        site = live_village(tmp_path, broker.url)
        assert_low_tanks_cost_more(site, broker.port, VILLAGE, {"level": 5.0}, {"level": 1.5})


@pytest.mark.slow
def test_low_tanks_give_a_dearer_plan_on_van_zyl(tmp_path):
    case = shared("cases/van-zyl.toml")
    text = case.read_text().replace('"../', f'"{case.parents[1].as_posix()}/')
    tags = '\n[telemetry.tags]\nt5 = { level = "t5" }\nt6 = { level = "t6" }\n'
    with Mosquitto(tmp_path) as broker:
        (site := tmp_path / "site.toml").write_text(text + tags + service_tables(broker.url, "4s"))
        levels = {"t5": 4.5, "t6": 9.5}, {"t5": 2.0, "t6": 4.0}
        assert_low_tanks_cost_more(site, broker.port, Topics("van-zyl"), *levels)


@pytest.mark.slow
def test_prices_come_from_a_file_and_a_topic_and_setpoints_go_to_sparkplug_too(tmp_path, scada):
    def prices():
        return [point.price for point in daemon.audit.plan(scada.setpoints()[-1]["id"]).request.state.prices]

    hour, prices_path = datetime.now(UTC).replace(minute=0, second=0, microsecond=0), tmp_path / "prices.csv"
    prices_path.write_text(
        f"time,price\n{hour.isoformat()},0.5\n{(hour + timedelta(hours=1)).isoformat()},0.6\n"
    )
    text = SITE.replace("[tariff]", '[tariff]\nprice_file = "prices.csv"\nprice_topic = "market"')
    site = live_village(tmp_path, scada.url, extra='[mqtt.sparkplug]\ngroup = "water"', site=text)
    with RunningDaemon(site) as daemon:
        daemon.until(lambda: scada.setpoints() and prices() == [0.5, 0.6])
        prices_path.unlink()
        scada.client.publish("market", [{"time": hour.isoformat(), "price": -0.1}])
        daemon.until(lambda: prices() == [-0.1, 0.6] and daemon.metric("fault", part="source:price file"))
        daemon.until(lambda: any(m.topic.startswith("spBv1.0/water/NDATA/") for m in scada.client.messages))
    assert pumphouse("audit", "reproduce", site, scada.setpoints()[-1]["id"]).returncode == 0


def test_a_method_that_cannot_plan_the_site_is_refused_at_the_start(tmp_path):
    site = live_village(tmp_path, None, site=SITE.replace("[planning]", '[planning]\nmethod = "two-level"'))
    result = refused_run(site)
    assert result.returncode == 2 and "tank" in result.stderr


async def test_the_daemon_goes_on_from_the_first_releases_data_directory(tmp_path):
    write_schema_1(tmp_path / "data" / "audit.sqlite")
    async with open_daemon(live_village(tmp_path, None)) as daemon:
        (old,) = daemon.audit.entries(["plan"])
        assert daemon.cycles.loaded.cycle.verified.id == old.subject
    assert pumphouse("audit", "verify", tmp_path / "site.toml").returncode == 0


class Onlooker(Companion):
    def __init__(self):
        self.setpoints, self.cycles = [], 0

    async def after_tick(self, snapshot):
        if snapshot.setpoints and snapshot.setpoints not in self.setpoints:
            self.setpoints.append(snapshot.setpoints)

    async def after_cycle(self, snapshot):
        self.cycles = snapshot.cycles
        raise RuntimeError("a companion's fault must stop nothing")


@pytest.mark.slow
async def test_setpoints_move_on_with_the_plan_between_cycles(tmp_path):
    site = live_village(tmp_path, None, "24h", site=UNMETERED.replace('"2s"', '"0.3s"'))
    clock, onlooker = FastClock(datetime(2026, 1, 5, tzinfo=UTC), 7200), Onlooker()

    def moves():
        # An hour passes in half a second, so a busy machine can miss a whole spell and only renew.
        pairs = pairwise(onlooker.setpoints)
        return [(old, new) for old, new in pairs if old.id == new.id and new.pumps and new.pumps != old.pumps]

    async with open_daemon(site, clock, [onlooker]) as daemon:
        old, new = (await eventually(moves, PATIENCE_S))[0]
        plan = daemon.audit.plan(new.id).plan
    assert old.pumps != new.pumps == plan.step_at(new.valid_from).pumps
    assert old.valid_from < new.valid_from and old.sequence < new.sequence


@pytest.mark.slow
async def test_a_what_if_is_neither_audited_nor_published_and_cycles_go_on(tmp_path):
    onlooker = Onlooker()
    async with open_daemon(live_village(tmp_path, None, "0.4s", site=UNMETERED), None, [onlooker]) as daemon:
        before = await eventually(lambda: daemon.snapshot.followed and onlooker.cycles, PATIENCE_S)
        now = daemon.clock.now()
        stopped = Override(pump="A", mode="out of service", begin=now, end=now + timedelta(days=2))
        plan = await asyncio.wait_for(daemon.what_if([stopped]), PATIENCE_S)
        assert onlooker.cycles > before
        assert not any(step.pumps["A"] for step in plan.steps)
        assert not list(daemon.audit.entries(subject=plan.id))


@pytest.mark.slow
async def test_a_stop_is_not_lost_at_any_moment_of_a_cycles_start(tmp_path):
    async with open_daemon(live_village(tmp_path, None, "24h", site=UNMETERED)) as daemon:
        await eventually(lambda: daemon.snapshot.cycles, PATIENCE_S)
        async with daemon.cycles.lock:
            for turns in range(6):
                cycle = asyncio.create_task(daemon.cycles.run("test", lambda _: ()))
                for _ in range(turns):
                    await asyncio.sleep(0)
                cycle.cancel()
                await asyncio.wait([cycle])
                assert cycle.cancelled()
