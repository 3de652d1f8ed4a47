"""Real processes and a real Mosquitto, with a full disk and with kills."""

import json
import multiprocessing
import random
import time
from itertools import pairwise

import pytest

from pumphouse.adapters.audit.log import AuditLog
from pumphouse.adapters.audit.verify import verify
from tests.support.audit import tamper
from tests.support.brokers import wait_until
from tests.support.command import pumphouse
from tests.support.daemon import PATIENCE_S, VILLAGE, RunningDaemon, live_village, run_daemon
from tests.support.village import SITE

pytestmark = pytest.mark.slow
KILLS = 100


def test_with_a_full_disk_no_new_plan_goes_out_and_an_alarm_does(tmp_path, scada):
    def audit_alarms():
        alarms = [m for m in scada.client.messages if m.topic.startswith(VILLAGE.alarm("")) and m.payload]
        return [m for m in alarms if b"cannot be written" in m.payload]

    with RunningDaemon(live_village(tmp_path, scada.url, "0.5s")) as daemon:
        daemon.until(lambda: scada.setpoints("ok"))
        with daemon.disk_full():
            daemon.until(audit_alarms)
            heard = scada.setpoints(), scada.client.json(VILLAGE.plan)
            daemon.until(
                lambda: len(daemon.logged("cycle not published, since it could not be audited")) >= 4
            )
            assert (scada.setpoints(), scada.client.json(VILLAGE.plan)) == heard
            assert (daemon.get("/readyz").status_code, daemon.metric("fault", part="audit")) == (503, 1)
        daemon.until(lambda: scada.setpoints("ok", heard[0][-1]["sequence"]))
        assert daemon.stop() == 0
    assert verify(daemon.audit).problems == []
    assert {each["id"] for each in scada.setpoints()} <= {entry.subject for entry in daemon.audited("plan")}


def test_a_start_between_cycles_survives_a_kill(tmp_path, scada):
    def history():
        return daemon.audit.plan(daemon.audited("plan")[-1].subject).request.state.pumps["A"]

    with RunningDaemon(live_village(tmp_path, scada.url, "24h")) as daemon:
        first = daemon.until(lambda: scada.setpoints("ok"))[0]
        assert history().starts_last_day == ()
        for running in (1, 0):
            scada.values["a_on"] = running
            daemon.until(
                lambda on=running: (
                    json.loads(daemon.audit.saved("memory/village"))["estimator"]["pumps"]["A"]["running"]
                    == on
                )
            )
        daemon.kill()
        daemon.start()
        daemon.until(lambda: scada.setpoints(after=first["sequence"]))
        assert len(history().starts_last_day) == 1 and not history().running


def test_retention_runs_and_the_log_still_verifies_until_it_is_edited(tmp_path, scada):
    site = live_village(tmp_path, scada.url, "0.3s", 'retention = "3s"')
    with RunningDaemon(site) as daemon:
        first = daemon.until(scada.setpoints)[0]
        daemon.until(lambda: not daemon.audited("plan", first["id"]))
        assert pumphouse("audit", "verify", site).returncode == 0
    tamper(daemon.audit.path, "UPDATE records SET subject = 'other' WHERE kind = 'setpoints'")
    assert pumphouse("audit", "verify", site).returncode == 3


@pytest.mark.timeout(1800)
def test_after_a_hundred_kills_nothing_is_lost(tmp_path, scada):
    site = live_village(tmp_path, scada.url, "0.05s", site=SITE.replace("max_starts_per_day = 3", ""))
    # Each life is a real process; it is only spared the seconds of imports.
    processes, chance = multiprocessing.get_context("forkserver"), random.Random(6)
    processes.set_forkserver_preload(["tests.support.daemon"])
    for life in range(KILLS + 1):
        heard, began_s = len(scada.setpoints()), time.monotonic()
        (daemon := processes.Process(target=run_daemon, args=[site])).start()
        try:
            # Half die among their cycles, and half while starting up.
            if life % 2 == 0:
                wait_until(lambda heard=heard: len(scada.setpoints()) > heard, PATIENCE_S)
                scada.values["a_on"] ^= 1
                start_up_s = min(time.monotonic() - began_s, 3)
            time.sleep(chance.uniform(0, start_up_s if life % 2 else 0.6))
            assert daemon.is_alive()
        finally:
            daemon.kill()
            daemon.join()

    log, seen = AuditLog(tmp_path / "data" / "audit.sqlite"), scada.setpoints()
    assert pumphouse("audit", "verify", site).returncode == 0
    listed = {
        record["id"] for record in json.loads(pumphouse("audit", "list", site, "--json").stdout)["records"]
    }
    assert {each["id"] for each in [*seen, *scada.client.json(VILLAGE.plan)]} <= listed
    audited = {entry.number: entry.body for entry in log.entries(["setpoints"])}
    assert all(audited[each["sequence"]] == each for each in seen)
    assert all(old["sequence"] < new["sequence"] for old, new in pairwise(seen))
    pumps = [log.plan(plan["id"]).request.state.pumps for plan in scada.client.json(VILLAGE.plan)]
    for old, new in pairwise(histories := [each["A"] for each in pumps if "A" in each]):
        assert set(old.starts_last_day) <= set(new.starts_last_day) and old.run_hours <= new.run_hours
    assert len(histories[-1].starts_last_day) >= KILLS // 5 and histories[-1].run_hours > 0
