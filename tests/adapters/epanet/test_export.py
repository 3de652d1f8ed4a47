"""A plan written into its model."""

from contextlib import closing

import pytest

from pumphouse.adapters.epanet.describe import describe
from pumphouse.adapters.epanet.model_file import read_model
from pumphouse.adapters.epanet.project import Project
from pumphouse.models.records.state import PlanRequest, PlantState
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.reports.plan_export import write_inp
from tests.support.lift import MONDAY, SECTIONS, write_lift


def test_a_full_tank_and_one_with_no_range_start_within_their_levels(tmp_path):
    site = write_lift(
        tmp_path,
        "",
        TANKS=f"{SECTIONS['TANKS']}\nSHAFT 48 2 2 2 1 0",
        PIPES=f"{SECTIONS['PIPES']}\nSPUR TOWN SHAFT 1 100 130 0 Closed",
    )
    state = PlantState(time=MONDAY, levels_m={"TANK": 4.0, "SHAFT": 2.0})
    with SitePlanner.open(site) as planner:
        write_inp(planner, planner.plan(PlanRequest(state=state, work=1)), tmp_path / "plan.inp", state)
    with closing(Project(read_model(tmp_path / "plan.inp"))) as project:
        assert [tank.initial_m for tank in describe(project).tanks] == pytest.approx([3.9999, 2.0])
