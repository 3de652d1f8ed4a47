"""The model's own controls, rules and speed patterns."""

from pathlib import Path

import numpy as np
import pytest

from pumphouse.adapters.epanet.engine import Engine
from pumphouse.adapters.epanet.model_file import ModelFile
from pumphouse.models.network.hydraulics import Actuator, Conditions
from tests.support.lift import SECTIONS, TWO_PUMPS

HOURS = np.arange(0, 5 * 3600, 3600)


def engine_of(**sections):
    text = "".join(f"[{name}]\n{body}\n" for name, body in (SECTIONS | TWO_PUMPS | sections).items())
    return Engine(
        ModelFile(Path("lift.inp"), text),
        lambda network: tuple(Actuator(pump.id, pump.link, "pump") for pump in network.pumps),
    )


def ran(engine, conditions, values=None):
    flow_m3s = engine.run(conditions, HOURS, values).flow_m3s
    return {pump.id for pump in engine.network.pumps if flow_m3s[:, pump.link].max() > 1e-3}


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"CONTROLS": "LINK A OPEN IF NODE TANK BELOW 3"},
        {"RULES": "RULE 1\nIF SYSTEM TIME > 0\nTHEN PUMP A STATUS IS OPEN\nAND PUMP B STATUS IS OPEN"},
        {"PUMPS": "A WELL OUT HEAD CURVE PATTERN ON\nB WELL OUT HEAD CURVE", "PATTERNS": "ON 1"},
    ],
)
def test_a_pump_that_is_locked_off_stays_stopped(sections):
    with engine_of(**sections) as engine:
        assert ran(engine, Conditions(locked_off=frozenset("A"), link_states={"A": 1.0})) == {"B"}
        assert ran(engine, Conditions(locked_off=frozenset("B"))) == {"A"}
        assert ran(engine, Conditions(locked_off=frozenset("A")), np.ones((4, 2))) == {"B"}
        assert ran(engine, Conditions()) == {"A", "B"}


@pytest.mark.parametrize(
    "sections",
    [
        {"CONTROLS": "LINK MAIN CLOSED AT TIME 1 DISABLED"},
        {"CONTROLS": "LINK MAIN CLOSED AT CLOCKTIME 1 AM DISABLED"},
        {"CONTROLS": "LINK MAIN CLOSED IF NODE TANK ABOVE 1 DISABLED"},
        {"CONTROLS": "LINK MAIN CLOSED IF NODE TOWN ABOVE 1 DISABLED"},
        {"RULES": "RULE 1\nIF SYSTEM TIME > 1\nTHEN PIPE MAIN STATUS IS CLOSED\nDISABLED"},
    ],
)
def test_what_is_disabled_does_nothing_whenever_a_run_starts(sections):
    with engine_of(**sections) as engine:
        assert not engine.network.controlled_links
        for conditions in (Conditions(), Conditions(model_time_s=7200)):
            for values in (None, np.ones((4, 2))):
                assert engine.run(conditions, HOURS, values).flow_m3s[:, 0].min() > 0.1
