import re
import signal
import socket
import subprocess
import urllib.request
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta

import pytest

from pumphouse.models.records.state import PlanRequest, PlantState
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.demo import TOWN
from pumphouse.service.demo.plant import DemoPlant
from tests.support.command import PUMPHOUSE

PLANNED_ROW = re.compile(r"\d\d:\d\d +\d\.\d\d +\d\.\d\d +[\d.]+ +[\d.]+ +ok .* -?[\d.]+% +([\d.]+)%$")


@pytest.mark.parametrize("hour", [1, 9, 17])
def test_the_town_saves_from_any_hour(hour):
    start = datetime(2026, 1, 5, hour, tzinfo=UTC)
    with SitePlanner.open(TOWN) as planner:
        plan = planner.plan(PlanRequest(state=PlantState(time=start), work=15))
        assert plan.status == "ok"
        assert DemoPlant(planner.site_model, start, timedelta()).expected_saving(plan) > 0.05


def test_it_shows_setpoints_serves_the_page_on_a_free_port_and_leaves_nothing(tmp_path):
    with ExitStack() as stack:
        for usual_port in (8080, 1883):
            with suppress(OSError):
                stack.enter_context(socket.create_server(("127.0.0.1", usual_port)))
        demo = stack.enter_context(
            subprocess.Popen(
                [*PUMPHOUSE, "demo", "--duration", "120s"], cwd=tmp_path, stdout=subprocess.PIPE, text=True
            )
        )
        stack.callback(demo.kill)
        url = next(line.split()[-1] for line in demo.stdout if "Control room" in line)
        assert not url.endswith(":8080")
        assert float(next(filter(None, map(PLANNED_ROW.match, demo.stdout)))[1]) > 5
        with urllib.request.urlopen(url) as page:
            assert b"<html" in page.read()
        demo.send_signal(signal.SIGINT)
        assert "corrected for stored water" in demo.stdout.read()
        assert demo.wait() == 0
    assert not list(tmp_path.iterdir())
