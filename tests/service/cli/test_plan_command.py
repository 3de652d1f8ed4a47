import csv
import json

import pytest

from tests.support.command import pumphouse
from tests.support.flatland import PLANNED_PRV, write_flatland
from tests.support.village import write_village

READINGS = "time,level,a_on,b_on\n2026-01-05T06:00Z,2.1,1,0\n2026-01-05T07:00Z,2.0,1,0\n"


def test_the_leakage_table_sets_the_plan_against_open_prvs(tmp_path):
    site = write_flatland(tmp_path, PLANNED_PRV)
    plan = json.loads(pumphouse("plan", site, "--leakage", "--json", "--work", 99).stdout)
    rows = plan["report"]["leakage"]
    assert sum(row["controlled_m3"] for row in rows) == pytest.approx(plan["predicted"]["leakage_m3"])
    total_m3 = sum(row["uncontrolled_m3"] for row in rows)
    assert all(row["uncontrolled_m3"] > row["controlled_m3"] for row in rows)
    table = pumphouse("plan", site, "--leakage", "--work", 99).stdout
    assert f"{1 - plan['predicted']['leakage_m3'] / total_m3:.1%}" in table.split("in all")[1]


def test_fronts_are_written_as_data_and_as_a_picture(tmp_path):
    data, picture = tmp_path / "fronts.csv", tmp_path / "fronts.PNG"
    done = pumphouse(
        "plan", write_flatland(tmp_path), "--work", 99, "--fronts", data, "--fronts", picture, "--json"
    )
    chosen = [row for row in csv.DictReader(data.read_text().splitlines()) if row["point"] == "chosen"]
    assert [row["time"][11:16] for row in chosen] == ["00:00", "04:00", "08:00", "12:00", "16:00", "20:00"]
    assert sum(float(row["cost"]) for row in chosen) == pytest.approx(
        json.loads(done.stdout)["predicted"]["cost"]
    )
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_two_level_prints_its_flow_errors(tmp_path):
    done = pumphouse("plan", write_flatland(tmp_path), "--method", "two-level", "--work", 30)
    assert done.returncode == 0 and "largest flow error" in done.stdout and "6 of 6" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--fronts", "f.doc"], ".png"),
        (["--at", "2026-01-05"], "--telemetry"),
        (["--method", "mo-optim"], "tanks"),
    ],
)
def test_a_request_that_cannot_be_met_is_bad_input(tmp_path, arguments, message):
    done = pumphouse("plan", write_village(tmp_path), *arguments)
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr


@pytest.mark.parametrize(("at", "level_m"), [([], 2.0), (["--at", "2026-01-05T06:00"], 2.1)])
def test_a_plan_from_telemetry_starts_at_the_readings_and_can_be_exported(tmp_path, at, level_m):
    (readings := tmp_path / "readings.csv").write_text(READINGS)
    exports = ["--csv", tmp_path / "plan.csv", "--inp", tmp_path / "plan.inp"]
    done = pumphouse(
        "plan", write_village(tmp_path), "--telemetry", readings, *at, "--json", "--work", 9, *exports
    )
    assert json.loads(done.stdout)["outlook"]["levels_m"]["TANK"][0] == pytest.approx(level_m)
    assert "pump:A" in (tmp_path / "plan.csv").read_text()
    assert "[CONTROLS]" in (tmp_path / "plan.inp").read_text()


def test_readings_that_are_too_old_give_no_plan(tmp_path):
    (readings := tmp_path / "readings.csv").write_text(READINGS)
    done = pumphouse("plan", write_village(tmp_path), "--telemetry", readings, "--at", "2026-01-09T07:00")
    assert done.returncode == 3 and "fallback" in done.stdout


@pytest.mark.parametrize("name", ["readings.csv", "site.toml", "village.inp"])
def test_an_export_never_replaces_an_input(tmp_path, name):
    (readings := tmp_path / "readings.csv").write_text(READINGS)
    site = write_village(tmp_path)
    before = (tmp_path / name).read_text()
    done = pumphouse("plan", site, "--telemetry", readings, "--csv", tmp_path / name)
    assert done.returncode == 2 and "one of the inputs" in done.stderr
    assert (tmp_path / name).read_text() == before
