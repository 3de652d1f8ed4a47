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
        return TagGuesser(planner.network, {"length": "m", "pressure": "psi", "flow": "gpm"})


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
        ("T1 level (%)", None),
        ("PU1 run hours", None),
        ("S_PU2", None),
        ("L_T12", None),
        ("ATT_FLAG", None),
    ],
)
def test_a_name_gives_its_element_and_unit_or_no_guess(guesser, name, expected):
    tag = guesser.guess(name)
    assert (tag and (tag.quantity, tag.element, tag.unit)) == expected


@given(st.text("LFSP_T PUJ012()[]/.mé", max_size=14))
def test_any_guess_names_a_real_element(guesser, name):
    tag = guesser.guess(name)
    assert tag is None or tag.element in {"T1", "J1", "J12", "PU1", "PU10", "P1", "P2", "system"}
