import json

import pytest

from tests.support.command import pumphouse
from tests.support.village import MODEL, SITE, write_village

BARE = 'name = "v"\nnetwork = "village.inp"\n'
AS_SOLVED = SITE.replace("[planning]", '[planning]\nconstant_power = "as solved"')


def test_it_says_what_it_understood(tmp_path):
    done = pumphouse("check", write_village(tmp_path))
    assert done.returncode == 0
    for words in (
        "3 junctions, 1 reservoir, 1 tank",
        "A = B",
        "1,060 m³",
        "0.3 from 07:00",
        "Hazen-Williams",
    ):
        assert words in done.stdout


@pytest.mark.parametrize(
    ("site", "model", "words"),
    [
        (SITE, MODEL, "No efficiency curve for A, B"),
        (SITE, MODEL, "override the model's 2 controls for A"),
        (BARE, MODEL, "No tariff for A, B"),
        (BARE, MODEL, "no pressure limit"),
        (SITE, MODEL.replace("HIGH 20", "HIGH 40"), "already short at 1 junction: HIGH"),
        (
            AS_SOLVED,
            MODEL.replace("B WELL OUT HEAD CURVE", "B WELL OUT POWER 9"),
            'constant_power = "as rated"',
        ),
        (SITE, MODEL.replace("LINK A OPEN", "LINK A 0.9"), "runs A at other speeds"),
        (SITE, MODEL.replace("LINK A OPEN", "LINK A CLOSED"), "tanks run empty (TANK)"),
        (SITE, MODEL.replace("24:00", "0"), "duration is 0s"),
        (SITE, MODEL.replace("DAY 0.5", "DAY" + " 1" * 24 + " 0.5"), "only 39 multipliers"),
        (SITE.replace('b_on = { status = "B" }', ""), MODEL, "No status or flow tag for B"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_it_warns_of_what_will_spoil_the_results(tmp_path, site, model, words):
    done = pumphouse("check", write_village(tmp_path, site=site, model=model), "--json")
    assert done.returncode == 0
    assert [warning for warning in json.loads(done.stdout)["warnings"] if words in warning]


def test_it_fails_where_no_plan_can_keep_the_limits(tmp_path):
    done = pumphouse("check", write_village(tmp_path, site=SITE.replace("0.15", "0.8")))
    assert done.returncode == 3
    assert "Tank TANK starts at 3.00 m, outside its limits of 4.80" in done.stdout


def test_an_unknown_element_is_one_message_with_its_line(tmp_path):
    done = pumphouse("check", write_village(tmp_path, site=SITE.replace('"TANK"', '"Tank"')))
    assert (done.returncode, done.stdout) == (2, "")
    assert (
        'line 17: telemetry.tags.level.level: the model has no tank "Tank". Did you mean "TANK"?'
        in done.stderr
    )
