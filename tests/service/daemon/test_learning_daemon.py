"""The real daemon audits what it learns, plans on it, and keeps it."""

import signal
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from pumphouse.adapters.audit.log import state_name
from pumphouse.models.records.corrections import Corrections
from pumphouse.service.cycle.learning import Learning
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.cycle.playback import take_samples
from tests.support.audit import write_days
from tests.support.command import pumphouse
from tests.support.daemon import RunningDaemon, live_village
from tests.support.loop import MONDAY
from tests.support.worn import GAUGED, record, recording, worn

pytestmark = pytest.mark.slow


def test_an_adoption_is_audited_once_and_outlasts_a_kill_and_a_reload(tmp_path, scada):
    site, now = live_village(tmp_path, scada.url, "2s", site=GAUGED), datetime.now(UTC)
    days = timedelta(days=(now - MONDAY).days - 2)
    readings = [replace(r, time=r.time + days) for r in record(tmp_path, (worn(), 2))]
    with SitePlanner.open(site) as planner:
        learning = Learning(planner.site_model)
        take_samples(learning.learner, recording(readings), -np.inf, np.inf)
    log = write_days(tmp_path / "data" / "audit.sqlite", [])
    with log.transaction(now) as audit:
        audit.save(state_name("learning", "village"), learning.saved())
    log.close()

    def newest_corrections():
        return daemon.audit.plan(daemon.audited("plan")[-1].subject).request.state.corrections

    with RunningDaemon(site) as daemon:
        first = daemon.until(lambda: scada.setpoints("ok"))[-1]
        learnt = newest_corrections()
        daemon.kill()
        daemon.start()
        daemon.until(lambda: len(daemon.logged("cycle")) >= 2)
        assert newest_corrections() == learnt
        assert daemon.metric("pump_efficiency_ratio", pump="A") == pytest.approx(0.88, abs=0.02)
        site.write_text(site.read_text().replace('"EUR"', '"CHF"'))
        daemon.signal(signal.SIGHUP)
        daemon.until(lambda: daemon.audit.plan(daemon.audited("plan")[-1].subject).plan.currency == "CHF")
        assert newest_corrections() == learnt
        learning_on = site.read_text()
        for text, corrections in (
            (f"{learning_on}\n[learning]\nenabled = false", Corrections()),
            (learning_on, learnt),
        ):
            site.write_text(text)
            daemon.signal(signal.SIGHUP)
            daemon.until(
                lambda corrections=corrections: (newest_corrections() or Corrections()) == corrections
            )
    (adoption,) = daemon.audited("event", "corrections")
    assert adoption.body["corrections"] == learnt.model_dump(mode="json")
    assert pumphouse("audit", "reproduce", site, first["id"]).returncode == 0
