from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pumphouse.adapters.epanet.describe import describe
from pumphouse.adapters.epanet.model_file import ModelFile
from pumphouse.adapters.epanet.project import Project
from pumphouse.service.onboarding.intent import pump_intents
from tests.support.field import field_model

HOUR_S = 3_600
SUN = " SUN 0 0 0 0 0 0 0 0 0 1 1 1 1 1 1 1 0 0 0 0 0 0 0 0"
VALVE_ACTIONS = ((" AND VALVE DV STATUS IS OPEN\n", ""), (" AND VALVE DV STATUS IS CLOSED\n", ""))


def intents(text):
    model = ModelFile(Path("model.inp"), text)
    project = Project(model)
    try:
        return pump_intents(model, describe(project))
    finally:
        project.close()


def before_times(lines):
    return "[TIMES]", f"{lines}\n[TIMES]"


def test_plain_level_controls_mean_nothing_more():
    assert not any(intent.needs_table for intent in intents(field_model("sound")).values())


@pytest.mark.parametrize(
    ("changes", "speeds"),
    [
        (
            [("P2 S D HEAD H", "P2 S D HEAD H speed 0.9"), (" LINK P2 OPEN IF NODE T BELOW 1.5\n", "")],
            (0.9, 0.9),
        ),
        ([("LINK P2 OPEN", "LINK P2 0.85")], (0.85, 0.85)),
        ([before_times("LINK P2 0.8 AT CLOCKTIME 2 AM")], (0.8, 1.0)),
        ([before_times("LINK P2 0.8 AT CLOCKTIME 2 AM DISABLED")], None),
        ([before_times("[RULES]\nRULE 1\nIF SYSTEM TIME > 3\nTHEN PUMP P2 SETTING IS 1.1")], (1.0, 1.1)),
        ([before_times("[RULES]\nRULE 1\nIF SYSTEM TIME > 3\nTHEN PUMP P2 SETTING IS 1.1\nDISABLED")], None),
        ([("P2 S D HEAD H", "P2 S D HEAD H PATTERN N"), ("[CURVES]", "N 0.7 0 0.9\n[CURVES]")], (0.7, 1.0)),
    ],
)
def test_speeds_come_from_the_pump_its_controls_its_rules_and_its_pattern(changes, speeds):
    found = intents(field_model("sound", *changes))
    assert (found["P1"].speed, found["P2"].speed) == (None, speeds)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.booleans(), min_size=24, max_size=24), st.integers(0, 23), st.integers(0, 5))
def test_a_pump_is_unavailable_just_where_its_pattern_is_zero_on_the_clock(runs, clock_h, pattern_h):
    text = field_model(
        "solar",
        (SUN, " SUN " + " ".join(str(int(on)) for on in runs)),
        ("[TIMES]", f"[TIMES]\nSTART CLOCKTIME {clock_h}:00\nPATTERN START {pattern_h}:00"),
    )
    stopped = np.zeros(24, dtype=bool)
    for begin_s, end_s in intents(text)["SOLAR"].unavailable:
        stopped[(begin_s // HOUR_S + np.arange((end_s - begin_s) // HOUR_S % 24 or 24)) % 24] = True
    assert (~stopped).tolist() == np.roll(runs, clock_h - pattern_h).tolist()


def test_where_patterns_switch_every_pump_they_are_a_timetable_but_for_a_single_spell():
    found = intents(
        field_model(
            "flat-tariff",
            ("P1 S D HEAD H", "P1 S D HEAD H PATTERN TIMER"),
            ("P2 S D HEAD H", "P2 S D HEAD H PATTERN SUN"),
            ("[CURVES]", f"TIMER 1 1 0\n{SUN}\n[CURVES]"),
        )
    )
    assert (found["P1"].timetabled, found["P1"].unavailable) == (True, ())
    assert (found["P2"].timetabled, found["P2"].unavailable) == (False, ((16 * HOUR_S, 9 * HOUR_S),))


@pytest.mark.parametrize(
    ("lines", "opens", "bypass"),
    [
        ("[CONTROLS]\nLink DV Open If Node T Below 2.50\nLink DV Closed If Node T Above 3.6", ("DV",), None),
        (
            "RULE 3\nIF PUMP P1 STATUS = OPEN\nTHEN VALVE DV STATUS = OPEN\nELSE VALVE DV STATUS = CLOSED",
            ("DV",),
            None,
        ),
        ("[CONTROLS]\nLINK p4 CLOSED IF NODE T BELOW 2.5\nLINK p4 OPEN IF NODE T ABOVE 3.6", (), "p4"),
        ("[CONTROLS]\nLINK p4 OPEN IF NODE T BELOW 1\nLINK p4 CLOSED IF NODE T ABOVE 3.6", (), None),
        ("[CONTROLS]\nLINK V 30 IF NODE T BELOW 2.5\nLINK V CLOSED IF NODE T ABOVE 3.6", (), None),
    ],
)
def test_a_link_follows_a_pump_only_if_every_one_of_its_moves_does(lines, opens, bypass):
    found = intents(field_model("pump-and-valve", *VALVE_ACTIONS, before_times(lines)))["P1"]
    assert (found.opens, found.bypass) == (opens, bypass)


def test_a_pump_with_no_other_way_out_opens_the_valve_too():
    assert intents(field_model("pump-and-valve"))["P2"].opens == ("DV",)
    assert intents(field_model("pump-and-valve", ("P2 S D ", "P2 S D2 ")))["P2"].opens == ()
