"""Whatever its units, a model solves here as stock EPANET solves it untouched."""

import ctypes
import os
from pathlib import Path

import numpy as np
import pytest

from pumphouse.adapters.epanet.engine import Engine
from pumphouse.adapters.epanet.library import library
from pumphouse.adapters.epanet.model_file import ModelFile
from pumphouse.models.network.hydraulics import Conditions

MODEL = """\
[JUNCTIONS]
A 0 0
B 60 {q[300]} D
C 30 {q[200]} D
E 30 0
F 20 {q[100]} D
[RESERVOIRS]
R 10
[TANKS]
T 160 10 0 20 50 0 {volumes}
[PIPES]
M A T 2000 {wide} {roughness}
P1 T B 1500 {wide} {roughness}
P2 B C 1500 {wide} {roughness}
P3 C E 500 {wide} {roughness}
P4 C F 9000 {narrow} {roughness}
[PUMPS]
U R A {pump}
[VALVES]
V E F {wide} {valve}
[CURVES]
HEAD {q[900]} 170
LOSS 0 0
LOSS {q[500]} 30
OPENING 0 1
OPENING 50 20
OPENING 100 100
VOLUME 0 0
VOLUME 10 10000
VOLUME 20 40000
EFFICIENCY {q[100]} 40
EFFICIENCY {q[1000]} 80
[PATTERNS]
D 0.5 1 1.5 1.2
SPEED 1 0.95 1.1
[TIMES]
Duration 6
[OPTIONS]
{units}
{option}
{extra}
"""
# Each unit in gallons a minute.
US_UNITS = {"GPM": 1, "CFS": 448.8, "MGD": 694.4, "IMGD": 834, "AFD": 226.3, "": 1}
SI_UNITS = {"LPS": 15.85, "LPM": 0.2642, "MLD": 183.5, "CMH": 4.403, "CMD": 0.1835, "CMS": 15_850}


def rule(condition, action="VALVE V SETTING IS 25"):
    return {"extra": f"[RULES]\nRULE 1\nIF {condition}\nTHEN {action}\nELSE VALVE V SETTING IS 35"}


FEATURES = {
    "volume curve": {"volumes": "VOLUME"},
    "speed pattern": {"pump": "HEAD HEAD PATTERN SPEED"},
    "GPV": {"valve": "GPV LOSS"},
    "PCV": {"valve": "PCV 40 5 OPENING"},
    "FCV": {"valve": "FCV 50"},
    "PBV": {"valve": "PBV 10"},
    "PSV": {"valve": "PSV 58"},
    "TCV": {"valve": "TCV 500"},
    "efficiency": {"extra": "[ENERGY]\nPUMP U EFFIC EFFICIENCY"},
    "curve of a valve and a pump": {"valve": "GPV EFFICIENCY", "extra": "[ENERGY]\nPUMP U EFFIC EFFICIENCY"},
    "curve of a valve and a tank": {"valve": "GPV VOLUME", "volumes": "VOLUME"},
    "emitter": {"extra": "[EMITTERS]\nC 10"},
    "PDA": {"option": "Demand Model PDA\nMinimum Pressure 10\nRequired Pressure 150"},
    "leakage": {"extra": "[LEAKAGE]\nP2 20 0.1"},
    "Darcy-Weisbach": {"option": "Headloss D-W", "roughness": 0.5},
    "Chezy-Manning": {"option": "Headloss C-M", "roughness": 0.012},
    "specific gravity": {"option": "Specific Gravity 1.2"},
    "kPa": {"option": "Pressure KPA"},
    "bar": {"option": "Pressure BAR", "valve": "PRV 3"},
    "feet": {"option": "Pressure FEET"},
    "controls": {"extra": "[CONTROLS]\nLINK V 20 AT CLOCKTIME 1.5\nLINK V 25 IF NODE T ABOVE 10.01"},
    "rule on a level": rule("TANK T LEVEL ABOVE 10.05"),
    "rule on a flow": rule("LINK P1 FLOW ABOVE 650"),
    "rule on demand": rule("SYSTEM DEMAND ABOVE 650"),
    "rule on a pressure": rule("JUNCTION B PRESSURE ABOVE 200") | {"option": "Pressure KPA"},
    "rule on a flow setting": rule("SYSTEM TIME > 3") | {"valve": "FCV 50"},
    "times in words": {
        "extra": "[TIMES]\nHydraulic Timestep 15 MIN\nPattern Timestep 2 HOURS\nDuration 2 DAYS"
    },
}


def model(units, **changes):
    gpm, wide = (US_UNITS[units], 10) if units in US_UNITS else (SI_UNITS[units], 250)
    parts = {
        "q": {flow: flow / gpm for flow in (100, 200, 300, 500, 900, 1000)},
        "units": units and f"Units {units}",
        "wide": wide,
        "narrow": wide / 4,
        "roughness": 120,
        "pump": "HEAD HEAD",
        "valve": "PRV 30",
    }
    return MODEL.format(**{"volumes": "", "option": "", "extra": ""} | parts | changes)


def untouched(text, metres):
    """Each node's head and the pump's kW in each of six hours."""
    Path("stock.inp").write_text(text)
    toolkit, project, time, value = library(), ctypes.c_void_p(), ctypes.c_long(), ctypes.c_double()
    toolkit.EN_createproject(ctypes.byref(project))
    assert toolkit.EN_open(project, b"stock.inp", os.fsencode(os.devnull), b"") == 0
    toolkit.EN_openH(project)
    toolkit.EN_initH(project, 0)

    def read(function, index, quantity):
        function(project, index, quantity, ctypes.byref(value))
        return value.value

    rows = []
    while len(rows) < 6:
        toolkit.EN_runH(project, ctypes.byref(time))
        if time.value % 3600 == 0:
            heads = [metres * read(toolkit.EN_getnodevalue, node, 10) for node in range(1, 8)]
            rows.append([*heads, read(toolkit.EN_getlinkvalue, 6, 13)])
        toolkit.EN_nextH(project, ctypes.byref(time))
    toolkit.EN_closeH(project)
    toolkit.EN_deleteproject(project)
    return np.array(rows)


def ours(text, **options):
    with Engine(ModelFile(Path("model.inp"), text, **options), lambda _: ()) as engine:
        trace = engine.run(Conditions(), np.arange(7) * 3600, None)
        return np.hstack([trace.pressure_m + engine.network.elevation_m, trace.power_kw])[trace.first_rows]


@pytest.fixture(autouse=True)
def _stock_scratch_files_go_here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("units", US_UNITS | SI_UNITS)
def test_every_flow_unit_means_the_same(units):
    text = model(units)
    assert ours(text) == pytest.approx(untouched(text, 0.3048 if units in US_UNITS else 1), abs=2e-3)


@pytest.mark.parametrize(("units", "metres"), [("GPM", 0.3048), ("LPM", 1)])
@pytest.mark.parametrize("feature", FEATURES)
def test_every_feature_means_the_same(feature, units, metres):
    expected = untouched(text := model(units, **FEATURES[feature]), metres)
    assert np.abs(expected - untouched(model(units), metres)).max() > 0.01, "the feature changes nothing"
    assert ours(text) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(("units", "rated_kw"), [("GPM", 40 * 0.7457), ("LPM", 40)])
def test_a_constant_power_pump_gives_its_rating_unless_asked_not_to(units, rated_kw):
    text = model(units, pump="POWER 40")
    assert ours(text)[0, -1] * 0.75 == pytest.approx(rated_kw, rel=1e-3)
    assert ours(text, rated_power=False)[0, -1] * 0.75 == pytest.approx(rated_kw / 0.7457, rel=1e-3)
