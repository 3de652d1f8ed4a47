"""What a replay claims, what it takes for the plant, and what it finds in the recording."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest

from pumphouse.adapters.exports import read_readings
from pumphouse.models.errors import InputError
from pumphouse.models.records.plan import Effort
from pumphouse.models.simulation.account import Account
from pumphouse.models.simulation.plant import Plant
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.replay import text
from pumphouse.service.replay.claim import reasons_against
from pumphouse.service.replay.report import write_report
from pumphouse.service.replay.run import ReplayOptions, replay
from tests.support.command import pumphouse
from tests.support.loop import MONDAY, at, by_hand, write_export
from tests.support.outside import shared
from tests.support.village import MODEL, SITE, write_village

HOURLY = '[service]\ninterval = "1h"'
METERED = SITE.replace("demand = {", 'flow = { flow = "A", unit = "m3/s" }\nkw = { power = "A" }\ndemand = {')
QUICK = ReplayOptions(work=1, workers=1)


def recording(planner, hours, plant=None, **more):
    path = planner.site_file.path.with_name("export.csv")
    return read_readings(
        planner.site, [write_export(path, plant or Plant(planner.site_model, MONDAY), hours, **more)]
    )


def planning(monkeypatch, hours_on, **fields):
    """Every plan runs pump A in these hours of the day. Returns the requests that were made."""
    requests = []

    def plan(planner, request):
        requests.append(request)
        start = request.state.time
        return by_hand(start, (2 * hours_on)[start.hour :][:24]).model_copy(update=fields)

    monkeypatch.setattr(SitePlanner, "plan", plan)
    return requests


def test_it_opens_with_the_saving_its_range_and_its_sources(open_village, monkeypatch):
    planner = open_village(HOURLY)
    planning(monkeypatch, "111111100011100001111000")
    found = replay(planner, recording(planner, 48), QUICK)
    summary = json.loads(json.dumps(found.summary()))
    existing, recommended, saving = summary["existing"], summary["recommended"], summary["saving"]
    assert saving == pytest.approx(
        1 - (recommended["cost"] + summary["storage_correction"]) / existing["cost"]
    )
    assert summary["saving_range"][0] < saving < summary["saving_range"][1]
    assert sum(summary["saving_parts"].values()) == pytest.approx(saving * existing["cost"])
    assert summary["saving_parts"]["price_shifting"] == pytest.approx(saving * existing["cost"], rel=0.1)
    assert recommended["starts"] == 5
    assert text.answer(found)[0].startswith(f"Simulated saving: {saving:.1%}")


@pytest.mark.parametrize(
    ("recommended", "hours", "local_share", "reason"),
    [
        (Account(cost=80, energy_kwh=400), 24, 0.0, None),
        (Account(cost=80, energy_kwh=400), 12, 0.0, "too short"),
        (Account(cost=80, energy_kwh=400), 24, 0.6, "local control for 60%"),
        (Account(cost=99, energy_kwh=500, stored_kwh=100), 24, 0.0, "most of the figure"),
        (Account(cost=70, energy_kwh=400, stored_kwh=-100), 24, 0.0, "most of the figure"),
        (Account(cost=100, energy_kwh=500, stored_kwh=1), 24, 0.0, None),
    ],
)
def test_when_no_saving_is_claimed(recommended, hours, local_share, reason):
    found = list(reasons_against(Account(cost=100, energy_kwh=500), recommended, 3600 * hours, local_share))
    assert [reason in each for each in found] == ([True] if reason else [])


def test_want_of_time_is_said_first_and_local_control_is_not_drawn_as_recommended(
    open_village, monkeypatch, tmp_path
):
    planner = open_village(HOURLY)
    effort = Effort(method="default", objective="cost", seed=0, work=1, seconds=1, converged=False)
    planning(monkeypatch, "0" * 24, status="infeasible", effort=effort)
    found = replay(planner, recording(planner, 3), QUICK)
    assert "3 of 3 cycles the search ran out of time" in found.notes[0]
    assert "local control for 100%" in found.reasons[0]
    write_report(found, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.index("ran out of time") < page.index("No saving is claimed")
    assert ">local control</text>" in page
    assert ">recommended</text>" not in page
    assert ("advice", "fallback") in [(alarm.origin, alarm.id) for alarm in found.alarms]


def test_a_named_plant_is_simulated_and_the_planner_is_not_given_it(open_village, monkeypatch, tmp_path):
    planner, models = open_village(HOURLY), []
    thirsty = MODEL.replace("[OPTIONS]", "[ENERGY]\nGlobal Efficiency 50\n[OPTIONS]").replace(
        "HIGH 20 12", "HIGH 20 30"
    )
    (plant := tmp_path / "plant.inp").write_text(thirsty)
    requests, frame = planning(monkeypatch, "1" * 24), recording(planner, 2)
    usual = replay(planner, frame, QUICK)
    by_the_hour = SitePlanner.plan
    monkeypatch.setattr(
        SitePlanner, "plan", lambda self, asked: models.append(self.model.text) or by_the_hour(self, asked)
    )
    found = replay(planner, frame, replace(QUICK, plant=plant))
    one, other = usual.totals["recommended"], found.totals["recommended"]
    assert (other.energy_kwh, other.delivered_m3) == pytest.approx(
        (1.5 * one.energy_kwh, one.delivered_m3), rel=0.01
    )
    assert (set(models), requests[2].state) == ({planner.model.text}, requests[0].state)
    assert (found.summary()["plant"], "plant.inp" in text.basis(found)[0]) == ("named", True)


def test_a_plant_with_other_pumps_is_refused(open_village, tmp_path):
    planner = open_village(HOURLY)
    (plant := tmp_path / "plant.inp").write_text(MODEL.replace("[CURVES]", "C WELL OUT HEAD CURVE\n[CURVES]"))
    with pytest.raises(InputError, match="pump C is in only one"):
        replay(planner, recording(planner, 2), replace(QUICK, plant=plant))


@pytest.mark.slow
def test_with_enough_readings_the_plant_is_calibrated_and_the_planner_must_learn_it(
    open_village, monkeypatch, tmp_path
):
    planner = open_village(HOURLY, site=METERED)
    (tmp_path / "real").mkdir()
    worn = MODEL.replace("[OPTIONS]", "[ENERGY]\nGlobal Efficiency 62\n[OPTIONS]")
    with SitePlanner.open(write_village(tmp_path / "real", site=METERED, model=worn)) as real:
        frame = recording(planner, 72, plant := Plant(real.site_model, MONDAY), step=timedelta(minutes=15))
    requests = planning(monkeypatch, "111111100011100001111000")
    found = replay(planner, frame, QUICK)
    assert (found.plant.kind, requests[0].state.corrections) == ("calibrated", None)
    assert found.plant.noise["kw"] == pytest.approx(0.3, rel=0.4)
    assert found.totals["existing"].energy_kwh == pytest.approx(plant.energy_kwh, rel=0.04)


def test_a_pump_that_gives_a_quarter_less_is_shown_and_raises_its_alarm(open_village, monkeypatch, tmp_path):
    planner = open_village(HOURLY, site=METERED)
    frame = recording(planner, 24)
    frame.loc[(frame.tag == "flow") & (frame.time >= at(12)), "value"] *= 0.75
    planning(monkeypatch, "111111100011100001111000")
    found = replay(planner, frame, QUICK)
    (spell,) = found.disagreements
    assert (spell.tag, spell.begin >= at(12)) == ("flow", True)
    assert spell.measured / spell.modelled == pytest.approx(0.75, abs=0.02)
    assert [alarm.id for alarm in found.alarms if alarm.origin == "recording"] == ["pump_curve.A"]
    write_report(found, tmp_path / "report.html")
    assert "Flow through A is" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_draining_a_tank_on_a_flat_tariff_is_no_saving():
    site = shared("field/files/ltown-inlets.toml")
    period = "--from", "2025-06-13T08:00", "--to", "2025-06-13T12:00"
    found = json.loads(
        pumphouse("replay", site, site.with_suffix(".csv"), *period, "--work", 10, "--json").stdout
    )
    existing, recommended = found["existing"], found["recommended"]
    assert existing["delivered_m3"] == pytest.approx(1160, rel=0.05)
    assert found["saving"] is None
    assert recommended["cost"] + found["storage_correction"] == pytest.approx(existing["cost"], rel=0.03)
