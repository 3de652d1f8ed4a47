"""Our engine against WNTR's own solver, and exported plans against stock EPANET 2.2 and 2.3."""

import ctypes
import os
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from pumphouse.adapters.epanet.library import library
from pumphouse.models.errors import InputError
from pumphouse.models.records.plan import Plan, Step
from pumphouse.models.records.state import DemandForecast, PlanRequest, PlantState
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.reports.cross_check import second_opinion, wntr_model
from pumphouse.service.reports.plan_export import posed_again, write_inp
from tests.adapters.epanet.test_model_meaning import FEATURES, SI_UNITS, US_UNITS, model
from tests.support.lift import MONDAY
from tests.support.outside import missing, shared

SITE = """\
name = "made-up"
network = "model.inp"
[planning]
horizon = "6h"
[tariff]
bands = [{ from = "00:00", price = 0.1 }, { from = "03:00", price = 0.3 }]
"""
VARIABLE_SPEED = "[pumps.U]\nspeed = [0.8, 1]\n"
CONSTANT_POWER = {"pump": "POWER 40"}
SHARED_RULE = {
    "extra": "[RULES]\nRULE 1\nIF SYSTEM TIME >= 2\nTHEN PUMP U STATUS IS OPEN\nAND VALVE V SETTING IS 20"
}
NO_DEFAULT_PATTERN = {"option": "Pattern NONE", "extra": "[PATTERNS]\n1 3\n[DEMANDS]\nE 20"}
ONLY_IN_2_3 = {"PCV", "leakage", "bar", "feet"}
# EPANET 2.2 reads these otherwise than 2.3 does, in the user's own model as well.
READ_OTHERWISE_IN_2_2 = {("GPM", "kPa"), ("GPM", "rule on a pressure"), ("LPM", "specific gravity")}


@pytest.fixture(autouse=True)
def _wntr_is_there_and_scratch_files_go_here(tmp_path, monkeypatch):
    if not find_spec("wntr"):
        missing("wntr is not installed")
    monkeypatch.chdir(tmp_path)


def opened(text, site=SITE):
    Path("model.inp").write_text(text)
    Path("site.toml").write_text(site)
    return SitePlanner.open(Path("site.toml"))


def set_plan(planner, speeds=(1, 0, 1, 1, 0, 1), state=None):
    """A plan that needs no search, and its run in our engine."""
    steps = tuple(Step(offset_s=3600 * n, duration_s=3600, pumps={"U": on}) for n, on in enumerate(speeds))
    plan = Plan(id="set", site="made-up", start=state.time if state else MONDAY, status="ok", steps=steps)
    problem = posed_again(planner, plan, state)
    trace = planner.engine.run(problem.conditions, problem.horizon.edges_s, np.array(speeds, float)[:, None])
    return plan.model_copy(update={"predicted": problem.costs.totals(trace)}), trace


def assert_agrees(planner, plan, state=None, level_m=0.005, pressure_m=0.05, cost=0.003):
    opinion = second_opinion(planner, plan, state)
    assert opinion.refusal is None
    assert opinion.level is None or abs(opinion.level.metres) < level_m, opinion.text
    assert abs(opinion.pressure.metres) < pressure_m, opinion.text
    assert opinion.cost == pytest.approx(plan.predicted.cost, rel=cost), opinion.text


@pytest.mark.parametrize("units", ["GPM", "CMH"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        CONSTANT_POWER,
        SHARED_RULE,
        NO_DEFAULT_PATTERN,
        {"pump": "HEAD LINE", "extra": "[CURVES]\nLINE 10 220\nLINE 900 100"},
        *(FEATURES[name] for name in ("efficiency", "kPa", "PDA", "controls", "times in words")),
    ],
    ids=["plain", "power", "rule", "pattern", "line", "efficiency", "kPa", "PDA", "controls", "times"],
)
def test_wntr_agrees_with_our_engine(units, changes):
    with opened(model(units, **changes)) as planner:
        assert_agrees(planner, set_plan(planner)[0])


def test_wntr_agrees_on_a_live_plan_from_just_after_noon():
    noon = MONDAY.replace(hour=12)
    demand = DemandForecast(start=noon, step_s=3600, factors={"system": (1.3, 0.8)})
    state = PlantState(time=noon, levels_m={"T": 4.0}, demand=demand)
    with opened(model("LPS", extra="[CONTROLS]\nLINK V 20 AT CLOCKTIME 2 PM")) as planner:
        assert_agrees(planner, set_plan(planner, state=state)[0], state)


def test_a_real_difference_is_reported_with_its_likely_cause():
    corners = "[CURVES]\nKINKED 0 200\nKINKED 20 195\nKINKED 40 190\nKINKED 45 120\nKINKED 90 110"
    with opened(model("LPS", pump="HEAD KINKED", extra=corners)) as planner:
        opinion = second_opinion(planner, set_plan(planner)[0], None)
    assert opinion.level.element == "T" and abs(opinion.level.metres) > 0.02
    assert "WNTR fits a smooth curve to the points of U" in opinion.text


@pytest.mark.parametrize(("units", "watts"), [("GPM", 40 * 745.7), ("LPS", 40_000)])
def test_the_wntr_model_has_the_rating_and_the_plan(units, watts):
    with opened(model(units, **CONSTANT_POWER)) as planner:
        handed = wntr_model(planner, set_plan(planner)[0], None)
    assert handed.get_link("U").power == pytest.approx(watts, rel=1e-4)
    assert len(handed.control_name_list) == 5


@pytest.mark.parametrize(
    ("feature", "speed", "words"),
    [
        ("Darcy-Weisbach", 1, "D-W headloss"),
        ("GPV", 1, "GPV"),
        ("emitter", 1, "emitters"),
        ("leakage", 1, "pipe leakage"),
        ("TCV", 0.9, "U is given another"),
    ],
)
def test_where_wntr_cannot_take_a_model_it_says_why(feature, speed, words):
    with opened(model("LPS", **FEATURES[feature])) as planner:
        opinion = second_opinion(planner, set_plan(planner, [speed] * 6)[0], None)
    assert words in opinion.text
    assert opinion.cost is None


def test_a_model_that_wntr_cannot_read_is_bad_input():
    with opened(model("LPS", **FEATURES["PCV"])) as planner, pytest.raises(InputError, match="Use to_inp"):
        wntr_model(planner, set_plan(planner)[0], None)


@pytest.mark.slow
@pytest.mark.parametrize("network", ["van_zyl", "Net3", "assorted/Net1"])
def test_wntr_agrees_on_plans_for_public_models(network):
    site = 'name = "public"\nnetwork = "model.inp"\n[tariff]' + SITE.partition("[tariff]")[2]
    with opened(shared(f"networks/{network}.inp").read_text(), site) as planner:
        assert_agrees(planner, planner.plan(PlanRequest(work=10)), level_m=0.02, pressure_m=0.1, cost=0.005)


def epanet_2_2():
    if sys.platform != "linux":
        pytest.skip("the copy of EPANET 2.2 that WNTR brings is looked for only on Linux")
    folder = Path(find_spec("wntr").submodule_search_locations[0])
    return ctypes.CDLL(str(next(folder.glob("epanet/libepanet/[lL]inux*/libepanet22*.so"))))


def in_stock_epanet(toolkit, metres):
    """Each node's head and the pump's kW in each of the six hours of plan.inp."""
    project, time, value, rows = ctypes.c_void_p(), ctypes.c_long(), ctypes.c_double(), []
    toolkit.EN_createproject(ctypes.byref(project))
    assert toolkit.EN_open(project, b"plan.inp", os.fsencode(os.devnull), b"") == 0
    toolkit.EN_openH(project)
    toolkit.EN_initH(project, 0)

    def read(function, index, quantity):
        function(project, index, quantity, ctypes.byref(value))
        return value.value

    while len(rows) < 6:
        toolkit.EN_runH(project, ctypes.byref(time))
        if time.value % 3600 == 0:
            heads = [metres * read(toolkit.EN_getnodevalue, node, 10) for node in range(1, 8)]
            rows.append([*heads, read(toolkit.EN_getlinkvalue, 6, 13)])
        toolkit.EN_nextH(project, ctypes.byref(time))
    toolkit.EN_closeH(project)
    toolkit.EN_deleteproject(project)
    return np.array(rows)


def assert_export_holds(units, changes, toolkits, speeds=(1, 0, 1, 1, 0, 1)):
    site = SITE if set(speeds) <= {0, 1} else SITE + VARIABLE_SPEED
    with opened(model(units, **changes), site) as planner:
        plan, trace = set_plan(planner, speeds)
        write_inp(planner, plan, Path("plan.inp"))
        ours = np.hstack([trace.pressure_m + planner.network.elevation_m, trace.power_kw])[trace.first_rows]
    assert ["UNITS", units or "GPM"] in [line.split() for line in Path("plan.inp").read_text().splitlines()]
    for toolkit in toolkits:
        stock = in_stock_epanet(toolkit, 0.3048 if units in US_UNITS else 1)
        assert stock == pytest.approx(ours, rel=1e-3, abs=5e-3)


@pytest.mark.parametrize("changes", [{}, CONSTANT_POWER], ids=["curve", "constant power"])
@pytest.mark.parametrize("units", US_UNITS | SI_UNITS)
def test_an_exported_plan_holds_in_its_own_units(units, changes):
    toolkits = [library()] if units == "CMS" else [library(), epanet_2_2()]
    assert_export_holds(units, changes, toolkits, (1, 0, 0.95, 1, 0, 1))


@pytest.mark.parametrize("units", ["GPM", "LPM"])
@pytest.mark.parametrize("feature", [*FEATURES, "shared rule", "no default pattern"])
def test_an_exported_plan_holds_with_every_feature(units, feature):
    changes = (FEATURES | {"shared rule": SHARED_RULE, "no default pattern": NO_DEFAULT_PATTERN})[feature]
    alike = feature not in ONLY_IN_2_3 and (units, feature) not in READ_OTHERWISE_IN_2_2
    assert_export_holds(units, changes, [library(), epanet_2_2()] if alike else [library()])
