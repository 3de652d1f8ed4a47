import csv
import json
import re
from datetime import UTC
from itertools import pairwise

import pytest

from pumphouse.models.records.plan import Plan
from pumphouse.service.reports.strip_chart import strip_chart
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
        (["--inp", "plan.out", "--csv", "plan.out"], "is also the file of --inp"),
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
    exports += ["--report", tmp_path / "plan.html"]
    done = pumphouse(
        "plan", write_village(tmp_path), "--telemetry", readings, *at, "--json", "--work", 9, *exports
    )
    assert json.loads(done.stdout)["outlook"]["levels_m"]["TANK"][0] == pytest.approx(level_m)
    assert "pump:A" in (tmp_path / "plan.csv").read_text()
    assert "[CONTROLS]" in (tmp_path / "plan.inp").read_text()
    assert "<th>Existing</th><th>Plan</th>" in (tmp_path / "plan.html").read_text("utf-8")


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


def test_it_opens_with_each_change_and_its_reason_and_draws_a_report(tmp_path):
    site, report = write_village(tmp_path), tmp_path / "plan.html"
    done = pumphouse("plan", site, "--work", 9, "--report", report, "--csv", tmp_path / "plan.csv")
    steps = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    changes = [
        (after["time"][11:16], f"{'Start' if after[f'pump:{pump}'] == '1' else 'Stop'} {pump}")
        for before, after in pairwise(steps)
        for pump in "AB"
        if before[f"pump:{pump}"] != after[f"pump:{pump}"]
    ]
    printed, time = [], None
    for clock, order in re.findall(r"(?m)^ +(\d\d:\d\d)? +(St\w+ \w) +\w", done.stdout):
        printed.append((time := clock or time, order))
    assert printed == changes != []
    assert done.stdout.splitlines()[2] == "What to do" and "TANK m" not in done.stdout
    strip = re.search(r"(?m)^  A +([·█]{48})", done.stdout)[1]
    assert strip == "".join(2 * "·█"[int(step["pump:A"])] for step in steps)
    page = report.read_text("utf-8")
    cost, existing = re.search(r"Cost ([\d.]+) EUR.*\n.*controls cost ([\d.]+),", done.stdout).groups()
    assert f"<td>{existing}</td><td>{cost}</td>" in page
    assert page.count("<svg") == 3 and not re.search(r'(src|href)="[^#]', page)


def test_the_full_table_is_behind_a_flag(tmp_path):
    site = write_village(tmp_path, '[tanks.TANK]\nmax_age = "9d"')
    printed = pumphouse("plan", site, "--work", 9, "--table").stdout
    assert "TANK m" in printed and re.search(r"Water age:\n  tank TANK: \d+ h .* at most 216 h", printed)


def test_the_chart_is_plain_where_the_output_has_no_blocks(tmp_path):
    plan = Plan.model_validate_json(pumphouse("plan", write_village(tmp_path), "--work", 9, "--json").stdout)
    chart = "\n".join(strip_chart(plan, UTC, "cp1252"))
    assert chart.isascii() and re.search(r"(?m)^  price +1{14}8{34}  0.1 to 0.3 EUR", chart)


@pytest.mark.slow
def test_a_cross_check_is_added_to_the_document(tmp_path):
    done = pumphouse("plan", write_village(tmp_path), "--work", 9, "--cross-check", "--json")
    assert done.returncode == 0 and "WNTR" in json.loads(done.stdout)["cross_check"]["text"]
