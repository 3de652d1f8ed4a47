import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.onboarding.tag_guess import TagGuesser
from tests.support.village import MODEL, write_village

NAMES = {
    "TANK ": "T1 ",
    " TANK\n": " T1\n",
    "HIGH": "J12",
    "LOW ": "J1 ",
    "\nA ": "\nPU1 ",
    " A ": " PU1 ",
    "\nB ": "\nPU10 ",
}


@pytest.fixture(scope="module")
def guesser(tmp_path_factory):
    model = MODEL
    for old, new in NAMES.items():
        model = model.replace(old, new).replace("BEJ1", "BELOW")
    site = write_village(
        tmp_path_factory.mktemp("tags"), site='name = "v"\nnetwork = "village.inp"', model=model
    )
    with SitePlanner.open(site) as planner:
        return TagGuesser(planner.network, {"length": "m", "pressure": "psi", "flow": "gpm", "power": "kW"})


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("L_T1", ("level", "T1", "m")),
        ("T1", ("level", "T1", "m")),
        ("Tank 01 Level (ft)", ("level", "T1", "ft")),
        ("Site/T1/Level.PV", ("level", "T1", "m")),
        ("F_PU1", ("flow", "PU1", "gpm")),
        ("S_PU10", ("status", "PU10", None)),
        ("Pump10Running", ("status", "PU10", None)),
        ("PU1_flow_m3h", ("flow", "PU1", "m3/h")),
        ("P_J12", ("pressure", "J12", "psi")),
        ("J1 pressure [bar]", ("pressure", "J1", "bar")),
        ("Total demand (L/s)", ("demand", "system", "L/s")),
        ("PU1_kW", ("power", "PU1", "kW")),
        ("Pump 10 power (hp)", ("power", "PU10", "hp")),
        ("PU1.Available", ("available", "PU1", None)),
        ("PU1 not available", None),
        ("PU1 flow fault", None),
        ("T1 level fault", None),
        ("PU1 power factor", None),
        ("PU1 energy (kWh)", None),
        ("T1 level (%)", None),
        ("PU1 run hours", None),
        ("S_PU2", None),
        ("L_T12", None),
        ("ATT_FLAG", None),
    ],
)
def test_a_name_gives_its_element_and_unit_or_no_guess(guesser, name, expected):
    tag = guesser.guess(name).tag
    assert (tag and (tag.quantity, tag.element, tag.unit)) == expected


@pytest.mark.parametrize(
    ("name", "values", "unit", "expected"),
    [
        ("PU1", [0, 1, 1], "", ("status", "PU1", None)),
        ("PU1", [0, 140.8, 139.2], "", ("flow", "PU1", "gpm")),
        ("PU1", [0, 24.5], "kW", ("power", "PU1", "kW")),
        ("PU1", [1, 2, 2, 1], "", None),
        ("PU1 flow", [0, 1, 1], "", ("status", "PU1", None)),
        ("PU1 flow", [0, 0], "", ("flow", "PU1", "gpm")),
        ("PU1 status", [0, 140.8], "", None),
        ("PU1 status", [1] * 9 + [-9999], "", ("status", "PU1", None)),
        ("PU1 ready", [140.8], "", None),
        ("P2", [-80.5, 410.25], "", ("flow", "P2", "gpm")),
        ("J12", [44.1, 45.0], "", ("pressure", "J12", "psi")),
        ("T1", [3.25, 3.27], "", ("level", "T1", "m")),
        ("T1 level", [12.5, 13.0], "ft", ("level", "T1", "ft")),
        ("T1 level", [64.0, 65.5], "", None),
        ("T1 level", [4.0, 5.5], "%", None),
    ],
)
def test_values_and_a_stated_unit_settle_what_a_name_leaves_open(guesser, name, values, unit, expected):
    tag = guesser.guess(name, np.array(values, dtype=float), unit).tag
    assert (tag and (tag.quantity, tag.element, tag.unit)) == expected


def test_a_fault_signal_is_availability_inverted(guesser):
    tags = [guesser.guess(name).tag for name in ("PU1_Tripped", "PU1 fault", "PU1 ready")]
    assert [(tag.available, tag.inverted) for tag in tags] == [("PU1", True), ("PU1", True), ("PU1", False)]


@given(st.text("LFSP_T PUJ012()[]/.mé", max_size=14), st.lists(st.floats(-1e6, 1e6), max_size=3))
def test_any_guess_names_a_real_element(guesser, name, values):
    tag = guesser.guess(name, np.array(values)).tag
    assert tag is None or tag.element in {"T1", "J1", "J12", "PU1", "PU10", "P1", "P2", "system"}
