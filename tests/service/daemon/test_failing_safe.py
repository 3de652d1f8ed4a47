"""Real processes and a real Mosquitto, on the worst day."""

import json
import signal
import socket
import time
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from tests.support.brokers import Mosquitto, Watcher, wait_until
from tests.support.command import pumphouse
from tests.support.daemon import VILLAGE, RunningDaemon, is_running, live_village, shift_clock
from tests.support.village import SITE

pytestmark = pytest.mark.slow
QUICKLY_STALE = SITE.replace("[telemetry.tags]", '[telemetry]\nmax_age = "4s"\n[telemetry.tags]')


def next_setpoints(daemon, scada, status):
    after = max((each["sequence"] for each in scada.setpoints()), default=0)
    return daemon.until(lambda: scada.setpoints(status, after))[0]


def holds_a_request(daemon):
    """Of a stopped worker. An answer that it gave before stopping would end the cycle during the probes."""

    def progress():
        return daemon.logged("planning", "cycle")

    before = progress()
    for _ in range(10):
        daemon.get("/metrics")
    return before[-1]["event"] == "planning" and progress() == before


def test_a_planner_that_hangs_or_crashes_is_replaced_and_the_last_plan_is_followed(tmp_path, scada):
    with RunningDaemon(live_village(tmp_path, scada.url)) as daemon:
        good = next_setpoints(daemon, scada, "ok")
        (worker,) = daemon.workers()
        worker.suspend()
        assert daemon.get("/healthz").status_code == daemon.get("/metrics").status_code == 200
        fallback = daemon.until(lambda: scada.setpoints("fallback"))[0]
        assert "hung" in fallback["reasons"][0] and not fallback["local_control"]
        assert fallback["pumps"].keys() == good["pumps"].keys() and not is_running(worker)
        assert pumphouse("audit", "reproduce", daemon.site, fallback["id"]).returncode == 0

        # Stopped first, so that the fault lands while it holds a request.
        next_setpoints(daemon, scada, "ok")
        (worker,) = daemon.workers()
        worker.suspend()
        daemon.until(lambda: holds_a_request(daemon))
        worker.send_signal(signal.SIGSEGV)
        worker.resume()
        crashed = daemon.until(lambda: scada.setpoints("fallback", fallback["sequence"]))[0]
        assert "crashed (signal 11)" in crashed["reasons"][0] and crashed["pumps"]
        next_setpoints(daemon, scada, "ok")
        assert daemon.metric("worker_restarts_total") == 2
        assert any("overran" in gap.body["why"] for gap in daemon.audited("event", "gap"))


def test_old_inputs_give_the_rest_of_the_last_plan_and_then_local_control(tmp_path, scada):
    shift_clock(clock := tmp_path / "clock", 0)
    with RunningDaemon(live_village(tmp_path, scada.url, site=QUICKLY_STALE), clock_file=clock) as daemon:
        next_setpoints(daemon, scada, "ok")
        values = dict(scada.values)
        scada.values.clear()
        fallback = next_setpoints(daemon, scada, "fallback")
        assert "stale" in fallback["reasons"][0] and fallback["pumps"]
        assert (daemon.get("/healthz").status_code, daemon.get("/readyz").status_code) == (200, 503)

        shift_clock(clock, 25 * 3600)
        last = daemon.until(lambda: [each for each in scada.setpoints() if each["local_control"]])[0]
        assert last["pumps"] == {} and "local control should take over" in last["reasons"][-1]
        # The very same demand a day and an hour later is a frozen meter, at hours when the model's has moved.
        scada.values.update(values | {"demand": values["demand"] + 0.1})
        assert next_setpoints(daemon, scada, "ok")["pumps"]


def test_a_retained_old_reading_is_not_taken_as_fresh(tmp_path):
    with Mosquitto(tmp_path) as broker, Watcher(broker.port) as client:
        yesterday = (datetime.now(UTC) - timedelta(days=1)).isoformat()
        for tag, payload in {"level": 1.2, "demand": {"value": 30, "time": yesterday}}.items():
            client.publish(VILLAGE.telemetry(tag), payload, retain=True).wait_for_publish()
        with RunningDaemon(live_village(tmp_path, broker.url, "1h")) as daemon:
            first = daemon.until(lambda: client.json(VILLAGE.setpoints))[0]
            record = daemon.audit.plan(first["id"])
            assert first["status"] != "ok" and {"level", "demand"} <= record.flags.keys()
            assert record.request.state.levels_m["TANK"] > 2

            # A fresh one does not wait an hour for the next cycle.
            client.publish(VILLAGE.telemetry("level"), 1.2)
            daemon.until(lambda: any(p.body["cause"] == "readings are back" for p in daemon.audited("plan")))


def test_planning_goes_on_without_a_broker_and_only_current_setpoints_follow(tmp_path):
    broker = Mosquitto(tmp_path)

    def outage_ends_with(mend):
        daemon.until(lambda: daemon.metric("fault", part="broker"))
        planned = len(daemon.audited("plan"))
        daemon.until(lambda: len(daemon.audited("plan")) >= planned + 3)
        assert (daemon.get("/healthz").status_code, daemon.get("/readyz").status_code) == (200, 503)
        current = daemon.audited("setpoints")[-2].number
        mend()
        with Watcher(broker.port) as client:
            live = daemon.until(
                lambda: [m for m in client.messages if m.topic == VILLAGE.setpoints and not m.retained]
            )
            assert json.loads(live[0].payload)["sequence"] >= current
            daemon.until(lambda: client.json(VILLAGE.status)[-1:] == [{"state": "online"}])

    try:
        with RunningDaemon(live_village(tmp_path, broker.url, "0.5s", extra='timeout = "2s"')) as daemon:
            outage_ends_with(broker.start)
            broker.stop()
            outage_ends_with(broker.start)
            broker.freeze()
            outage_ends_with(broker.thaw)
            broker.freeze()
            assert daemon.stop() == 0
    finally:
        broker.stop()


def test_a_suspension_or_a_clock_jump_gives_no_pile_up_and_no_silent_gap(tmp_path, scada):
    shift_clock(clock := tmp_path / "clock", 0)
    with RunningDaemon(live_village(tmp_path, scada.url), clock_file=clock) as daemon:
        next_setpoints(daemon, scada, "ok")
        daemon.signal(signal.SIGSTOP)
        time.sleep(6)
        woken = datetime.now(UTC)
        daemon.signal(signal.SIGCONT)
        daemon.until(lambda: any(gap.body["missed"] >= 4 for gap in daemon.audited("event", "gap")))
        plans = daemon.until(lambda: (found := [*daemon.audit.entries(["plan"], since=woken)])[5:] and found)
        # The one under way, one for all that were missed, and then one a second.
        assert len(plans) <= 3 + (plans[-1].time - woken).total_seconds()
        assert daemon.metric("cycles_skipped_total") >= 4

        for shift_s in (7200, -7200):
            shift_clock(clock, shift_s)

            def is_current(each, shift_s=shift_s):
                age_s = time.time() + shift_s - datetime.fromisoformat(each["valid_from"]).timestamp()
                return abs(age_s) < 600 and each["status"] in ("ok", "degraded")

            daemon.until(lambda: sum(map(is_current, scada.setpoints())) >= 2)
        assert [round(jump.body["seconds"], -2) for jump in daemon.audited("event", "clock jump")] == [
            7200,
            -14400,
        ]
        assert all(old["sequence"] < new["sequence"] for old, new in pairwise(scada.setpoints()))


def test_sighup_reloads_and_a_bad_site_or_model_leaves_the_old_in_force(tmp_path, scada):
    site, model = live_village(tmp_path, scada.url), tmp_path / "village.inp"
    with RunningDaemon(site) as daemon:
        next_setpoints(daemon, scada, "ok")
        spoilers = [
            (site, "tank_reserve", "tank_resevre", 'Did you mean "tank_reserve"'),
            (site, 'name = "village"', 'name = "town"', "Restart it"),
            (model, "MAIN OUT TANK", "MAIN OUT NOWHERE", "NOWHERE"),
        ]
        for count, (path, right, wrong, message) in enumerate(spoilers):
            path.write_text((text := path.read_text()).replace(right, wrong))
            daemon.signal(signal.SIGHUP)
            (refusal,) = daemon.until(lambda count=count: daemon.audited("event", "reload refused")[count:])
            assert message in refusal.body["problem"]
            path.write_text(text)
            assert daemon.audit.plan(next_setpoints(daemon, scada, "ok")["id"]).site_text == site.read_text()
        assert daemon.metric("fault", part="reload") == 1

        site.write_text(site.read_text().replace('"EUR"', '"CHF"'))
        model.write_text(model.read_text().replace("TANK 50 3 0 6 15", "TANK 50 3 0 6 16"))
        daemon.signal(signal.SIGHUP)
        plan = daemon.until(lambda: [p for p in scada.client.json(VILLAGE.plan) if p["currency"] == "CHF"])[0]
        assert plan["status"] == "ok" and daemon.audit.plan(plan["id"]).model_text == model.read_text()
        assert (daemon.metric("fault", part="reload"), len(daemon.workers())) == (0, 1)


def test_the_watchdog_is_fed_only_while_cycles_complete(tmp_path, scada):
    def hear(seconds):
        systemd.settimeout(seconds)
        try:
            return systemd.recv(4096).decode()
        except TimeoutError:
            return None

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(tmp_path / "notify"))
        with RunningDaemon(live_village(tmp_path, scada.url, "0.5s"), {"NOTIFY_SOCKET": address}) as daemon:
            assert hear(60) == "READY=1"
            daemon.until(lambda: hear(60).startswith("STATUS=ok"))
            daemon.until(lambda: hear(60) == "WATCHDOG=1")

            with daemon.disk_full():
                daemon.until(lambda: not any(hear(0.3) == "WATCHDOG=1" for _ in range(12)))
                assert daemon.get("/healthz").status_code == 200
            daemon.until(lambda: hear(60) == "WATCHDOG=1")
            daemon.signal(signal.SIGTERM)
            wait_until(lambda: hear(60) == "STOPPING=1")


def test_a_killed_daemon_leaves_its_will_and_no_worker(tmp_path, scada):
    with RunningDaemon(live_village(tmp_path, scada.url)) as daemon:
        next_setpoints(daemon, scada, "ok")
        (worker,) = daemon.workers()
        # A stopped worker cannot notice for itself.
        worker.suspend()
    wait_until(lambda: not is_running(worker))
    wait_until(lambda: scada.client.json(VILLAGE.status)[-1] == {"state": "offline"})
