"""`pumphouse calibrate`."""

import json

import pytest

from pumphouse.service.cycle.planner import SitePlanner
from tests.support.command import pumphouse
from tests.support.village import MODEL, SITE, write_village
from tests.support.worn import GAUGED, record, worn, write_export


@pytest.fixture(scope="module")
def aged(tmp_path_factory):
    return record(tmp_path_factory.mktemp("aged"), (worn(), 3))


@pytest.mark.slow
def test_it_writes_the_corrected_model_a_report_and_json(tmp_path, aged):
    site = write_village(tmp_path, site=GAUGED, model=MODEL.replace("[PIPES]", "[PIPES]\n; As surveyed"))
    inp, report = tmp_path / "learnt.inp", tmp_path / "report.html"
    export = write_export(tmp_path / "history.csv", aged)
    result = pumphouse("calibrate", site, export, "--json", "--inp", inp, "--report", report)
    found = json.loads(result.stdout)
    assert [pump["pump"] for pump in found["pumps"]] == ["A", "B"]
    assert found["held_out_error"]["level_m"]["after"] < found["held_out_error"]["level_m"]["before"] / 2
    assert "; As surveyed" in inp.read_text()
    assert report.read_text().count("<svg") == 5 and "head of pump B" in report.read_text()
    powers_kw = []
    for model in (inp.read_text(), worn()):
        with SitePlanner.open(write_village(tmp_path, model=model)) as planner:
            trace = planner.site_model.existing
            powers_kw.append(trace.power_kw[:, 0].max())
    assert powers_kw[0] == pytest.approx(powers_kw[1], rel=0.015)


def test_it_prints_a_table_for_people(tmp_path, aged):
    site, export = write_village(tmp_path, site=GAUGED), write_export(tmp_path / "history.csv", aged)
    printed = pumphouse("calibrate", site, export).stdout
    assert "Wear costs a year, EUR" in printed and "Unknown, and left as the model has it" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--to", "2026-01-06"], "calibration needs two days"),
        (["--to", "2025-01-01"], "usable readings in 0 hours"),
        (["--inp", "village.inp"], "is one of the inputs"),
        (["--inp", "x", "--report", "x"], "is also the file of --inp"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, aged, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    site, export = write_village(tmp_path, site=GAUGED), write_export(tmp_path / "history.csv", aged)
    result = pumphouse("calibrate", site, export, *arguments)
    assert (result.returncode, result.stdout) == (2, "") and message in result.stderr


def test_run_states_alone_are_refused(tmp_path, aged):
    site = write_village(tmp_path, site=SITE.partition("level = {")[0] + 'a_on = { status = "A" }')
    result = pumphouse("calibrate", site, write_export(tmp_path / "history.csv", aged))
    assert result.returncode == 2 and "nothing can be learnt" in result.stderr
