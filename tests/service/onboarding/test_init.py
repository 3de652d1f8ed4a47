import json
import tomllib

import pytest

from tests.support.command import pumphouse
from tests.support.outside import shared
from tests.support.town import copy_town
from tests.support.village import MODEL


def first_site(folder, model, *options):
    if isinstance(model, str):
        (path := folder / "l'été 1.inp").write_text(model)
        model = path
    done = pumphouse("init", model, *options)
    assert done.returncode == 0, done.stderr
    (site := folder / "elsewhere" / "site.toml").parent.mkdir()
    site.write_text(done.stdout, "utf-8")
    return site, tomllib.loads(done.stdout)


def planned(site):
    return json.loads(pumphouse("plan", site, "--json", "--work", 100).stdout)


def test_the_site_has_stations_and_prvs_and_plans_wherever_it_is_saved(tmp_path):
    site, table = first_site(tmp_path, copy_town(tmp_path).with_suffix(".inp"))
    assert [station["pumps"] for station in table["stations"].values()] == [["R1", "R2", "R3"], ["B1", "B2"]]
    assert table["valves"] == {"QUAY": {"setting_m": [27, 42]}}
    assert table["planning"]["verify_step"] == "5min"
    assert planned(site)["status"] == "ok"


def test_a_model_whose_own_controls_fail_sets_no_target_and_claims_no_saving(tmp_path):
    site, table = first_site(
        tmp_path,
        MODEL.replace("LINK A OPEN IF NODE TANK BELOW 2.5", "").replace("B Closed", "A Closed\nB Closed"),
    )
    assert (table["limits"]["final_level"], table["limits"]["existing_shortfalls"]) == ("initial", "fail")
    plan = planned(site)
    assert (plan["status"], plan["existing"]) == ("ok", None)


def test_a_pressure_that_no_plan_can_give_is_eased_at_that_junction_alone(tmp_path):
    model = MODEL.replace("HIGH 20", "HIGH 42").replace("LINK A OPEN IF NODE TANK BELOW 2.5", "")
    site, table = first_site(tmp_path, model, "--budget", "0.3s")
    assert table["limits"]["min_pressure_m"] == 20
    assert list(table["limits"]["node_pressure_m"]) == ["HIGH"]
    assert 6 <= table["limits"]["node_pressure_m"]["HIGH"] <= 11
    assert planned(site)["status"] == "ok"


def test_constant_power_pumps_are_pointed_out_with_the_key(tmp_path):
    (model := tmp_path / "v.inp").write_text(MODEL.replace("B WELL OUT HEAD CURVE", "B WELL OUT POWER 10"))
    done = pumphouse("init", model)
    assert 'constant_power = "as rated"' in done.stderr
    assert '# constant_power = "as rated"' in done.stdout


def test_tags_are_guessed_from_an_export(tmp_path):
    (export := tmp_path / "export.csv").write_text(
        "time;Tank level (ft);A.Running;Flow B [m3/h];Chlorine\n2026-01-05 00:00;9,5;1;0;2\n2026-01-05 "
        "01:00;9,6;1;0;2\n"
    )
    site, table = first_site(tmp_path, MODEL, "--telemetry", export)
    assert sorted(table["telemetry"]["tags"].values(), key=str) == [
        {"flow": "B", "unit": "m3/h"},
        {"level": "TANK", "unit": "ft"},
        {"status": "A"},
    ]
    assert table["telemetry"]["max_age"] == "2h"
    assert "Not recognised: Chlorine" in site.read_text("utf-8")
    assert ",2.8956," in pumphouse("readings", site, export).stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Net1", "Net3", "01-uk-style", "BWSN_Network_1", "valves"])
def test_published_models_plan_as_they_come(tmp_path, name):
    folder = "networks" if name == "Net3" else "networks/assorted"
    site, _ = first_site(tmp_path, shared(f"{folder}/{name}.inp"))
    assert pumphouse("check", site).returncode == 0
    assert pumphouse("plan", site, "--budget", "10s").returncode == 0
