"""The village, under its own controls and then under a timetable, beside a twin that gives the truth."""

import json
import re
from datetime import timedelta

import pandas as pd
import pytest

from pumphouse.models.records.setpoints import Setpoints
from pumphouse.models.records.state import DemandForecast
from pumphouse.models.simulation.account import Account, corrected_saving
from pumphouse.models.simulation.plant import Plant
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.command import pumphouse
from tests.support.loop import at
from tests.support.village import SITE, write_village

TAGS = """
a_flow = { flow = "A", unit = "m3/s" }
a_kw = { power = "A" }
outlet = { pressure = "OUT" }
high = { pressure = "HIGH" }
"""
METERED = SITE.replace('"L/s"', '"m3/s"') + TAGS
START, SINCE, END = at(days=15), at(days=25), at(days=30)
STEP = timedelta(minutes=30)


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """The readings, and the true saving. Demand rises by a tenth when the operation changes."""
    demand = DemandForecast(start=START, step_s=86_400, factors={"system": (1.0,) * 10 + (1.1,)})
    with SitePlanner.open(write_village(tmp_path_factory.mktemp("village"), site=METERED)) as planner:
        plant, twin = (Plant(planner.site_model, START, demand=demand, demand_error=0.05) for _ in range(2))
        rows, on = {}, False
        while plant.time <= END:
            time, level_m = plant.time, plant.levels_m["TANK"]
            if time == SINCE:
                twin.advance(SINCE, None)
                plant.account = twin.account = Account()
            rows[time] = {reading.tag: reading.value for reading in plant.readings()}
            on = level_m < (5.5 if time.hour < 7 else 1.5 + 0.3 * on)
            told = Setpoints(
                id="",
                sequence=0,
                status="ok",
                valid_from=time,
                valid_until=time + STEP,
                pumps={"A": on, "B": 0},
            )
            plant.advance(time + STEP, told if time >= SINCE else None)
        twin.advance(plant.time, None)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("time"), corrected_saving(
        twin.account, plant.account
    )


def run(folder, frame, *arguments, site=METERED, extra="", since=SINCE):
    frame.round(5).to_csv(folder / "history.csv")
    site_path = write_village(folder, extra, site=site)
    return pumphouse("savings", site_path, folder / "history.csv", "--since", since.isoformat(), *arguments)


def measured(folder, frame, **more):
    done = run(folder, frame, "--json", **more)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("without", "route", "demand"),
    [
        ([], "power", "flows and levels"),
        (["a_kw"], "flow and head", "flows and levels"),
        (["a_kw", "a_flow"], "run hours", "demand meters"),
        (["a_kw", "outlet", "a_flow", "demand"], "run hours", "run hours and levels"),
    ],
)
def test_each_route_finds_the_true_saving_and_says_which_it_was(history, tmp_path, without, route, demand):
    frame, truth = history
    found = measured(tmp_path, frame.drop(columns=without))
    assert (found["energy_from"]["A"], found["demand_from"], found["reasons"]) == (route, demand, [])
    assert found["interval"][0] < truth < found["interval"][1]
    assert found["saving"] == pytest.approx(truth, abs=0.04)
    assert truth > 0.1


def test_the_months_and_the_sources_add_up_to_the_total(history, tmp_path):
    extra = "[tariff.demand_charge]\nprice_per_kw = 5\n[leakage]\nprice_per_m3 = 0.2\n"
    extra += "[sources.WELL]\nprice_per_m3 = 0.05"
    found = measured(tmp_path, history[0], extra=extra)
    total, months = found["total"], found["months"]
    assert [(month["month"], month["days"]) for month in months] == [("2026-01", 2), ("2026-02", 3)]
    assert sum(month["amount"] for month in months) == pytest.approx(total["amount"])
    assert sum(total["parts"].values()) == pytest.approx(total["amount"])
    adjusted = total["unadjusted_cost"] + total["demand_adjustment"] + total["storage_adjustment"]
    assert adjusted == pytest.approx(total["baseline_cost"])
    later = history[0][SINCE:].iloc[:-1]
    energy_cost = (later.a_kw * [0.1 if time.hour < 7 else 0.3 for time in later.index]).sum() / 2
    assert total["actual_cost"] > energy_cost + 0.05 * 1800 * later.a_flow.sum()


def test_carbon_is_the_energy_at_each_hours_intensity(history, tmp_path):
    assert measured(tmp_path, history[0])["total"]["actual_carbon_kg"] is None
    bands = '[carbon]\nbands = [{ from = "00:00", g_per_kwh = 100 }, { from = "07:00", g_per_kwh = 300 }]'
    done = run(tmp_path, history[0], "--json", "--report", tmp_path / "report.html", extra=bands)
    total = json.loads(done.stdout)["total"]
    # The intensities in kg are the tariff's prices.
    assert total["actual_carbon_kg"] == pytest.approx(total["actual_cost"])
    assert total["baseline_carbon_kg"] == pytest.approx(total["baseline_cost"])
    assert "Saving, kg CO₂" in (tmp_path / "report.html").read_text("utf-8")


def test_a_flat_tariff_shows_no_saving_from_a_timetable(history, tmp_path):
    found = measured(tmp_path, history[0], site=METERED.replace("0.3", "0.1"))
    assert found["saving"] == pytest.approx(0, abs=0.02)


def test_a_day_with_a_gap_is_left_out(history, tmp_path):
    frame = history[0]
    found = measured(
        tmp_path, frame[(frame.index < at(days=26, hours=3)) | (frame.index > at(days=26, hours=9))]
    )
    assert (found["after"]["days"], found["after"]["days_used"], found["total"]["days"]) == (5, 4, 4)
    assert "Incomplete days" in found["notes"][0]


def test_a_power_meter_that_dies_at_zero_is_no_saving(history, tmp_path):
    frame, truth = history
    found = measured(tmp_path, frame.assign(a_kw=frame.a_kw.where(frame.index < at(days=26), 0.0)))
    assert found["energy_from"]["A"] == "flow and head"
    assert found["saving"] == pytest.approx(truth, abs=0.04)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda frame: frame[at(days=22) :], "3 whole days before"),
        (lambda frame: frame.drop(columns="b_on"), "energy of B"),
        (lambda frame: frame.assign(level=frame.level.where(frame.index < at(days=26))), "the level of TANK"),
    ],
)
def test_what_cannot_be_measured_is_withheld_with_the_reason(history, tmp_path, change, reason):
    found = measured(tmp_path, change(history[0]))
    assert (found["saving"], found["interval"]) == (None, None)
    assert reason in " ".join(found["reasons"])


def test_a_time_outside_the_readings_gets_one_message(history, tmp_path):
    done = run(tmp_path, history[0], since=at(days=60))
    assert (done.returncode, done.stdout) == (2, "")
    assert "--since: the readings run from 2026-01-20 00:00" in done.stderr


def test_the_report_is_one_file_that_goes_month_by_month(history, tmp_path):
    site = METERED.replace('name = "village"', 'name = "<script>"')
    done = run(tmp_path, history[0], "--report", tmp_path / "report.html", site=site)
    page = (tmp_path / "report.html").read_text()
    assert done.stdout.splitlines()[1] in page
    assert all(f"<td>{row}</td>" in page for row in ("2026-01", "2026-02", "Total"))
    assert "<script" not in page
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:href|src)="([^"]*)', page))
