import csv
import ctypes
import re
from datetime import UTC, datetime
from pathlib import Path

import pytest

from pumphouse.adapters.epanet.library import library
from pumphouse.models.errors import InputError
from pumphouse.models.records.state import DemandForecast, PlanRequest, PlantState
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.reports.plan_export import write_csv, write_inp
from tests.support.town import copy_town
from tests.support.village import MODEL, SITE, write_village

NOW = datetime(2026, 1, 5, 14, 10, tzinfo=UTC)
LIVE = PlantState(
    time=NOW,
    levels_m={"TANK": 2.2},
    demand=DemandForecast(start=NOW, step_s=3600, factors={"system": (1.2, 0.9)}),
)
# One rule sets a pump and a pipe, and a timer reopens the pipe.
INTERLOCKED = MODEL.replace(
    "[END]",
    "[PIPES]\nSPARE OUT TANK 800 150 120\n[CONTROLS]\nLINK SPARE OPEN AT TIME 20\n[RULES]\nRULE 1\n"
    "IF SYSTEM TIME >= 3\nAND SYSTEM TIME < 18\nTHEN PUMP B STATUS IS OPEN\nAND PIPE SPARE STATUS IS "
    "CLOSED\n[END]",
)


def cost_in_stock_epanet(path):
    toolkit, project = library(), ctypes.c_void_p()
    toolkit.EN_createproject(ctypes.byref(project))
    assert toolkit.EN_runproject(project, bytes(path), b"report.txt", b"results.bin", None) < 100
    toolkit.EN_deleteproject(project)
    return float(re.search(r"Total Cost:\s*(\S+)", Path("report.txt").read_text())[1])


@pytest.mark.parametrize("state", [None, LIVE], ids=["repeatable", "live"])
@pytest.mark.parametrize(
    "make_site",
    [
        lambda folder: write_village(folder, site=SITE.replace("07:00", "06:45"), model=INTERLOCKED),
        lambda folder: write_village(
            folder, model=MODEL.replace("A WELL OUT HEAD CURVE", "A WELL OUT POWER 15")
        ),
        copy_town,
    ],
    ids=["rules and a quarter-hour tariff", "constant power", "PRV"],
)
def test_stock_epanet_gives_the_predicted_energy_cost(tmp_path, monkeypatch, make_site, state):
    monkeypatch.chdir(tmp_path)
    with SitePlanner.open(make_site(tmp_path)) as planner:
        plan = planner.plan(PlanRequest(work=4, state=state))
        write_inp(planner, plan, tmp_path / "plan.inp", state)
    # Prices that change within the model's pattern step make EPANET take finer steps than the plan did.
    assert cost_in_stock_epanet(tmp_path / "plan.inp") == pytest.approx(plan.predicted.energy_cost, rel=5e-3)


def test_the_csv_has_each_step_and_the_model_is_never_overwritten(tmp_path):
    with SitePlanner.open(write_village(tmp_path)) as planner:
        plan = planner.plan(PlanRequest(work=2, day=NOW))
        with pytest.raises(InputError, match="own files"):
            write_inp(planner, plan, tmp_path / "village.inp")
    write_csv(plan, UTC, tmp_path / "plan.csv")
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert [int(row["pump:A"]) for row in rows] == [step.pumps["A"] for step in plan.steps]
    assert (rows[1]["time"], rows[0]["level_m:TANK"]) == ("2026-01-05T01:00:00+00:00", "3.0")
