import json
import re
from dataclasses import replace
from datetime import timedelta

import pytest

from pumphouse.adapters.exports import read_readings
from pumphouse.models.records.state import DemandForecast
from pumphouse.models.simulation.plant import Plant
from pumphouse.service.replay.report import write_report
from pumphouse.service.replay.run import ReplayOptions, replay
from tests.support.command import pumphouse
from tests.support.loop import MONDAY, at, write_export
from tests.support.village import MODEL, SITE

HOURLY = '[service]\ninterval = "1h"'
QUICK = ReplayOptions(work=1, workers=1)


@pytest.fixture
def planner(open_village):
    return open_village(HOURLY)


def record(planner, hours, factor=1.0, **more):
    demand = DemandForecast(start=MONDAY, step_s=3600, factors={"system": (factor,)})
    plant = Plant(planner.site_model, MONDAY, demand=demand)
    export = write_export(planner.site_file.path.with_name("export.csv"), plant, hours, **more)
    return read_readings(planner.site, [export])


def test_the_command_prints_the_contracts_fields_and_leaves_the_data_directory_alone(
    planner, tmp_path, cache
):
    record(planner, 6)
    arguments = "--from", "2026-01-05", "--to", "2026-01-05T04:00", "--work", 30, "--json"
    done = pumphouse("replay", tmp_path / "site.toml", tmp_path / "export.csv", *arguments)
    found = json.loads(done.stdout)
    assert (done.returncode, found["intervals"], sum(found["by_status"].values()), found["breaches"]) == (
        0,
        4,
        4,
        0,
    )
    existing, recommended = found["existing"], found["recommended"]
    assert existing["cost"] == pytest.approx(0.1 * existing["energy_kwh"])
    assert recommended["delivered_m3"] == pytest.approx(existing["delivered_m3"])
    assert (found["saving"], found["saving_range"]) == (None, None)
    assert "too short" in found["reasons"][0]
    assert "4/4" in done.stderr
    assert not (tmp_path / "data").exists()
    assert list(cache.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "2030-01-01"], "the readings run from 2026-01-05 00:00 to 2026-01-05 03:00"),
        (["--from", "2026-01-05T02:00", "--to", "2026-01-05T01:00"], "--to is not after --from"),
        (["--plant", "no-such.inp"], "no-such.inp"),
        (["--plant", "no-such.inp", "--shadow"], "Leave out one"),
        (["--report", "no/such/folder/report.html"], "--report"),
    ],
)
def test_bad_options_get_one_message(planner, tmp_path, arguments, message):
    record(planner, 3)
    done = pumphouse("replay", tmp_path / "site.toml", tmp_path / "export.csv", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


@pytest.mark.parametrize("site", [SITE, SITE.replace("demand = {", "# {")], ids=["metered", "balanced"])
def test_both_plants_meet_the_recorded_demand(open_village, site):
    planner = open_village(HOURLY, site=site)
    totals = replay(planner, record(planner, 4, 1.3, step=timedelta(minutes=5)), QUICK).totals
    assert [account.delivered_m3 for account in totals.values()] == pytest.approx([1.3 * 144] * 2, rel=0.05)


@pytest.mark.parametrize("shadow", [False, True])
def test_later_readings_change_no_earlier_recommendation(planner, shadow):
    frame, options = record(planner, 6), replace(QUICK, shadow=shadow, work=10)
    changed = frame.copy()
    changed.loc[(frame.time > at(3)) & (frame.tag == "demand"), "value"] *= 1.8
    one, other = (replay(planner, f, options).intervals for f in (frame, changed))
    assert [i.recommended for i in one[:4]] == [i.recommended for i in other[:4]]
    assert one[4].recommended != other[4].recommended


def test_shadow_sets_the_recommendation_beside_what_was_done(planner):
    frame = record(planner, 6)
    found = replay(planner, frame, replace(QUICK, shadow=True))
    assert list(found.table()["existing.levels_m.TANK"]) == pytest.approx(
        list(frame[frame.tag == "level"].value[1:])
    )
    rows = found.summary()["comparison"]
    assert (rows[0]["existing"]["pumps"], set(rows[0]["recommended"]["pumps"])) == (
        {"A": 1, "B": 0},
        {"A", "B"},
    )


def test_a_gap_in_the_recording_is_a_gap_for_the_cycle(planner):
    frame = record(planner, 9)
    found = replay(planner, frame[(frame.time <= at(3)) | (frame.time >= at(8))], replace(QUICK, work=20))
    assert [i.status == "fallback" for i in found.intervals] == [False] * 6 + [True] * 2 + [False]
    assert found.intervals[6].flags["level"] == "stale"


def test_tags_that_are_read_at_different_moments_are_not_a_gap(planner):
    frame = record(planner, 6)
    frame.loc[frame.tag == "level", "time"] += timedelta(seconds=40)
    found = replay(planner, frame, replace(QUICK, begin=at(1), work=20))
    assert not any(interval.flags or interval.status == "fallback" for interval in found.intervals)


def test_no_saving_is_claimed_against_controls_that_fail(open_village):
    model = (
        re.sub("LINK A .*", "", MODEL)
        .replace("B Closed", "A Closed\nB Closed")
        .replace("TANK 50 3", "TANK 50 0.3")
    )
    planner = open_village(HOURLY, model=model)
    frame = record(planner, 4)
    found = replay(planner, frame[frame.tag != "level"], QUICK)
    assert found.saving is None
    assert "fails in the model" in found.notes[0]


def test_an_interrupted_replay_resumes_and_ends_the_same(planner, cache):
    frame, options = record(planner, 6), replace(QUICK, work=5, period_s=3 * 3600)
    whole = replay(planner, frame, options)

    def stop(done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        replay(planner, frame, options, stop)
    (journal,) = cache.glob("*.jsonl")
    journal.write_text(journal.read_text() + '{"period": 1, "pla')
    seen = []
    assert replay(planner, frame, options, lambda done, total: seen.append(done)).periods == whole.periods
    assert seen == [4, 5, 6]


def test_a_journal_of_an_earlier_format_is_not_read(planner, cache):
    frame = record(planner, 2)

    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        replay(planner, frame, QUICK, stop)
    (journal,) = cache.glob("*.jsonl")
    earlier = journal.rename(journal.with_suffix("").with_suffix(".v1.jsonl"))
    seen, text = [], earlier.read_text()
    replay(planner, frame, QUICK, lambda done, total: seen.append(done))
    assert (seen[0], earlier.read_text()) == (0, text)


def test_the_report_is_one_file_with_six_plots_and_names_stay_text(open_village, tmp_path):
    planner = open_village(HOURLY, site=SITE.replace('name = "village"', 'name = "<script>$x^$"'))
    write_report(replay(planner, record(planner, 3), QUICK), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.count("<svg") == 6
    assert "<script" not in page
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:href|src)="([^"]*)', page))
