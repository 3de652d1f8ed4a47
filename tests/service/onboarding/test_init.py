import json
import subprocess
import tomllib
from pathlib import Path

import pytest

from tests.support.command import PUMPHOUSE, pumphouse
from tests.support.outside import shared
from tests.support.town import copy_town
from tests.support.village import MODEL

EXPORTS = Path(__file__).with_name("exports")
LOGGER = Path(__file__).parents[2] / "adapters" / "exports" / "field" / "toa5.dat"
# The village, with the names of the exports there.
RENAMED = (
    MODEL.replace("TANK ", "t5 ")
    .replace("P2 ", "p2 ")
    .replace(" A ", " pmp1 ")
    .replace("\nA ", "\npmp1 ")
    .replace("500 200 120", "500 450 120")
    .replace("CURVE 35 55", "CURVE 100 55")
    .replace("[PIPES]", "t6 46 7 0 10 5 0\n[PIPES]\np6 t6 t5 100 100 120")
)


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
    return json.loads(pumphouse("plan", site, "--json", "--work", 30).stdout)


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
    site, table = first_site(tmp_path, model, "--work", 10)
    assert table["limits"]["min_pressure_m"] == 20
    assert list(table["limits"]["node_pressure_m"]) == ["HIGH"]
    assert 6 <= table["limits"]["node_pressure_m"]["HIGH"] <= 11
    heading = site.read_text("utf-8").partition("\nname =")[0].replace("\n# ", " ")
    starts = table["limits"]["max_starts_per_day"]
    for change in (
        f"max_starts_per_day from 4 to {starts}",
        "step from 30min to 15min",
        "node_pressure_m at HIGH",
    ):
        assert change in heading
    assert planned(site)["status"] == "ok"


@pytest.mark.slow
def test_a_target_that_no_plan_can_reach_is_lowered_to_one_that_was_seen_and_the_site_says_so(tmp_path):
    # Both pumps together fall short of the day's demand, and the model runs neither.
    model = MODEL.replace("CURVE 35 55", "CURVE 8 55").replace("LINK A OPEN IF NODE TANK BELOW 2.5", "")
    site, table = first_site(tmp_path, model.replace("B Closed", "A Closed\nB Closed"), "--work", 10)
    assert 0 < table["tanks"]["TANK"]["final_level_m"] < 3
    assert "FELL SHORT" in site.read_text("utf-8")
    assert "longer budget" not in site.read_text("utf-8")
    assert planned(site)["status"] == "ok"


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


def test_a_logger_file_gives_its_series_in_the_units_that_it_states(tmp_path):
    (in_feet := tmp_path / "feet.dat").write_text(LOGGER.read_text().replace("meters", "feet"))
    for folder, export, unit in (
        (tmp_path / "a", LOGGER, "m"),
        (tmp_path / "b", in_feet, "ft"),
    ):
        folder.mkdir()
        _, table = first_site(folder, RENAMED, "--telemetry", export, "--work", 1)
        assert table["telemetry"]["tags"] == {
            "t5_level": {"level": "t5", "unit": unit},
            "t6_level": {"level": "t6", "unit": unit},
        }


@pytest.mark.parametrize("again", [["--telemetry"], []])
def test_bare_names_in_several_exports_are_told_by_their_values(tmp_path, again):
    files = [EXPORTS / "bare-levels.csv", *again, EXPORTS / "bare-flows.csv"]
    _, table = first_site(tmp_path, RENAMED, "--telemetry", *files, "--work", 1)
    assert table["telemetry"]["tags"] == {
        "t5": {"level": "t5", "unit": "m"},
        "p2": {"flow": "p2", "unit": "L/s"},
        "pmp1": {"flow": "pmp1", "unit": "L/s"},
    }


def test_a_flow_too_great_for_its_pipe_is_kept_with_a_doubt(tmp_path):
    (export := tmp_path / "export.csv").write_text("time,P2\n2026-01-05 00:00,1410.5\n")
    site, table = first_site(tmp_path, MODEL, "--telemetry", export)
    assert table["telemetry"]["tags"] == {"P2": {"flow": "P2", "unit": "L/s"}}
    assert "Check the unit of P2: it reads 1410.5" in site.read_text("utf-8")


def test_a_status_that_is_no_state_is_left_out_and_a_power_tag_means_its_own_pump(tmp_path):
    (export := tmp_path / "export.csv").write_text("time,B status,A kW\n01/02/2026 00:00,140.8,24\n")
    site, table = first_site(tmp_path, MODEL, "--telemetry", export)
    assert table["telemetry"]["tags"] == {"A kW": {"power": "A", "unit": "kW"}}
    assert "A" not in table["stations"]
    assert "Left out B status: it reads 140.8" in site.read_text("utf-8")


@pytest.fixture
def works(tmp_path, monkeypatch):
    """The working folder, with a model in a folder of its own."""
    (tmp_path / "works" / "models").mkdir(parents=True)
    (tmp_path / "works" / "models" / "v.inp").write_text(MODEL)
    (tmp_path / "works" / "sites").mkdir()
    monkeypatch.chdir(tmp_path / "works")
    return tmp_path / "works"


def test_a_site_moves_with_its_model(works, tmp_path):
    assert pumphouse("init", "models/v.inp", "--output", "sites/beside.toml").stdout == ""
    pumphouse("init", works / "models" / "v.inp", "--output", "above.toml")
    moved = works.rename(tmp_path / "moved")
    for site in ("sites/beside.toml", "above.toml"):
        assert pumphouse("check", moved / site).returncode == 0


def test_a_site_that_is_piped_works_wherever_it_is_saved(works, tmp_path):
    (site := tmp_path / "piped.toml").write_text(pumphouse("init", "models/v.inp").stdout, "utf-8")
    assert pumphouse("check", site).returncode == 0


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="the system does not say where output goes")
def test_a_site_that_is_redirected_to_another_folder_names_its_model_from_there(works):
    with (works / "sites" / "site.toml").open("w") as site:
        subprocess.run([*PUMPHOUSE, "init", "models/v.inp"], stdout=site, check=True)
    assert tomllib.loads((works / "sites" / "site.toml").read_text("utf-8"))["network"] == "../models/v.inp"


def test_output_replaces_no_file(works):
    (works / "site.toml").write_text("mine")
    done = pumphouse("init", "models/v.inp", "--output", "site.toml")
    assert (done.returncode, (works / "site.toml").read_text()) == (2, "mine")
    assert "exists already" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Net1", "Net3", "01-uk-style", "BWSN_Network_1", "valves"])
def test_published_models_plan_as_they_come(tmp_path, name):
    folder = "networks" if name == "Net3" else "networks/assorted"
    site, _ = first_site(tmp_path, shared(f"{folder}/{name}.inp"))
    assert pumphouse("check", site).returncode == 0
    assert pumphouse("plan", site, "--budget", "10s").returncode == 0
