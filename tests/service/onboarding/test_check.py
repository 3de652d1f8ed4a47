import json
import re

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
        (SITE + "[tanks.TANK]\nfinal_level_m = 1", MODEL, "lets plans draw TANK down"),
        (SITE + '[tanks.TANK]\nmax_age = "2h"', MODEL, "h old). That is over max_age"),
        (SITE, MODEL.replace("0 6 15 0", "0 6 150 0"), "Set tanks.TANK.max_age"),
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


def understood(folder, **parts):
    done = pumphouse("check", write_village(folder, **parts), "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["understood"]


def test_the_leakage_coefficient_that_it_offers_gives_a_tenth_of_supply(tmp_path):
    def checked(coefficient):
        site = write_village(tmp_path, extra=f"[leakage]\ncoefficient = {coefficient}")
        return json.loads(pumphouse("check", site, "--json").stdout)

    said = " ".join(checked(0.01)["warnings"])
    supply, offered = re.search(r"of ([\d,]+) m³.* a coefficient of (\S+)\.", said).groups()
    leaked = re.match(r"in 24h: .*leakage ([\d,]+) m³", checked(offered)["understood"]["own controls"][0])[1]
    assert int(leaked.replace(",", "")) == pytest.approx(0.1 * int(supply.replace(",", "")), rel=0.05)


def test_it_says_which_meter_would_show_a_zones_demand(tmp_path):
    model = MODEL.replace("P2 HIGH LOW 500 200 120", "[VALVES]\nV HIGH LOW 200 PRV 30")
    site = SITE.replace('demand = { demand = "system", unit = "L/s" }', "")
    assert understood(tmp_path, model=model, site=site.replace('level = { level = "TANK", unit = "m" }', ""))[
        "demand seen"
    ] == ["not in TANK, V: add a level tag on tank TANK"]
    assert understood(tmp_path, model=model, site=site)["demand seen"] == ["in TANK, V"]


def test_it_says_what_more_a_tag_lets_the_service_learn(tmp_path):
    without = understood(tmp_path)["learning"]
    metered = understood(tmp_path, extra='a_kw = { power = "A" }\na_flow = { flow = "A", unit = "L/s" }')
    assert "efficiency" in " ".join(without)
    assert metered["learning"] != without


def test_it_shows_each_elements_own_limits_the_guards_and_carbon(tmp_path):
    extra = """
        [links.MAIN]
        flow_lps = [5, 60]
        [pumps.B]
        start_cost = 2.5
        out_of_service = [{ from = "16:00", to = "19:00" }]
        [pumps.A]
        only_with = "B"
        [tanks.TANK]
        max_age = "3d"
        [sources.WELL]
        flow_lps = [0, 70]
        max_changes_per_day = 4
        [carbon]
        bands = [{ from = "00:00", g_per_kwh = 200 }]
        price_per_tonne = 80
    """
    said = understood(tmp_path, extra=extra)
    assert "links.MAIN: flow_lps = [5, 60]" in said["limits"]
    assert "pumps.B: out_of_service = [{from = 16:00, to = 19:00}]; start_cost = 2.5" in said["limits"]
    assert {
        "pumps.A: only_with = B",
        "tanks.TANK: max_age = 3d",
        "sources.WELL: flow_lps = [0, 70]; max_changes_per_day = 4",
    } < set(said["limits"])
    assert said["tanks"][0].endswith("h old")
    assert said["carbon"] == ["200 g a kWh from 00:00; priced at 80 a tonne"]
    assert said["steadiness"][0].endswith("to 2.50 EUR")
    assert "no new vacuum" in said["guards"][0]
    unguarded = SITE.replace("[limits]", "[limits]\ndo_no_harm = false")
    assert understood(tmp_path, site=unguarded)["guards"] == ["off, by limits.do_no_harm"]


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
