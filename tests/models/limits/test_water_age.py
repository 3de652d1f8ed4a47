"""Water age, against sums on paper and against EPANET's own analysis."""

import os

import numpy as np
import pytest

from pumphouse.models.estimation.water import WaterLog, WaterTracker
from pumphouse.models.limits.water_quality import ages_by_edge_h
from pumphouse.models.network.hydraulics import Conditions
from pumphouse.models.network.water_age import Transport
from pumphouse.models.network.water_transport import Water
from pumphouse.models.planning.problem import Problem
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.lift import AREA_M2, MONDAY, NIGHT_RATE, live, plan_lift, write_lift
from tests.support.outside import shared

en = pytest.importorskip("epanet.toolkit")

# A booster fills a second tank from the first. That one floats on its zone, at the end of a long main.
CASCADE = {
    "JUNCTIONS": "OUT 0 0\nTOWN 0 12\nHILL 50 12",
    "TANKS": "TANK 48 2 0 4 40 0\nTOWER 98 2 0 4 30 0",
    "PIPES": "MAIN OUT TANK 4000 500 130\nFEED TANK TOWN 1 1000 130\nRISER HILL TOWER 1500 400 130",
    "PUMPS": "A WELL OUT HEAD CURVE\nB TOWN HILL HEAD SMALL",
    "CURVES": "CURVE 100 50\nSMALL 48 50",
}
# The town can be fed by a slow pump all day, while the tank stands by and costs nothing.
STANDBY = {
    "JUNCTIONS": "OUT 0 0\nTOWN 0 24",
    "TANKS": "TANK 48 2 0 4 30 0",
    "PIPES": "MAIN OUT TOWN 1000 200 130\nRISER TOWN TANK 10 300 130",
    "PUMPS": "A WELL OUT HEAD CURVE\nB WELL OUT HEAD SMALL",
    "CURVES": "CURVE 100 50\nSMALL 24.02 53.6",
}
FLAT_RATE = '[tariff]\nbands = [{ from = "00:00", price = 0.1 }]\n'


def epanet_ages_h(model, tanks, days, schedule=None):
    """At the end of each day, from fresh water; under the model's controls, or a day's schedule repeated."""
    project = en.createproject()
    en.open(project, str(model), os.devnull, "")
    en.settimeparam(project, en.DURATION, days * 86400)
    en.settimeparam(project, en.QUALSTEP, 300)
    en.setqualtype(project, en.AGE, "", "", "")
    for node in range(en.getcount(project, en.NODECOUNT)):
        en.setnodevalue(project, node + 1, en.INITQUAL, 0)
    for pump, hours in (schedule or {}).items():
        for hour in range(24 * days):
            en.addcontrol(project, en.TIMER, en.getlinkindex(project, pump), hours[hour % 24], 0, 3600 * hour)
    en.openH(project), en.initH(project, 0), en.openQ(project), en.initQ(project, 0)
    ages_h, going = [], True
    while going:
        en.runH(project)
        if (time_s := en.runQ(project)) and time_s % 86400 == 0:
            ages_h.append([en.getnodevalue(project, en.getnodeindex(project, t), en.QUALITY) for t in tanks])
        going = en.nextH(project)
        en.nextQ(project)
    en.deleteproject(project)
    return np.array(ages_h)


def ages_under(site, schedule, state=None):
    with SitePlanner.open(site) as planner:
        problem = Problem.pose(planner.site_model, state, MONDAY, None, ())
        run = problem.evaluate(np.array(list(schedule.values()), dtype=float).T.copy()).run
        return ages_by_edge_h(problem.context, run.trace)


def test_a_tank_that_water_passes_through_is_as_old_as_its_volume_over_its_flow(tmp_path):
    ages_h = ages_under(write_lift(tmp_path, "", CURVES="CURVE 24 50"), {"A": [1] * 24})
    assert ages_h == pytest.approx(2 * AREA_M2 / (0.024 * 3600), rel=0.005)


def test_a_live_plan_goes_on_from_the_age_that_it_is_given(tmp_path):
    ages_h = ages_under(write_lift(tmp_path, ""), {"A": [0] * 24}, live(ages_h={"TANK": 30.0}))
    assert ages_h[:, 0] == pytest.approx(30 + np.arange(25), abs=0.05)


def test_tanks_in_cascade_agree_with_epanet_over_repeated_days(tmp_path):
    schedule, days = {"A": [1] * 6 + [0] * 18, "B": [0] * 12 + [1] * 6 + [0] * 6}, 60
    with SitePlanner.open(write_lift(tmp_path, "", **CASCADE)) as planner:
        values, hydraulics = (
            np.tile(np.array(list(schedule.values()), float).T, (days, 1)),
            planner.site_model.hydraulics,
        )
        # Levels drift until the pumps just meet the demand, and only then does the day repeat.
        settled_m = hydraulics.run(Conditions(), 3600 * np.arange(24 * days + 1), values).end_level_m[-1]
        day = hydraulics.run(Conditions(levels_m=settled_m), 3600 * np.arange(25), values[:24])
        ages_h = Transport(planner.network, day).repeated(np.full(2, np.nan)).tanks_h
    expected_h = epanet_ages_h(tmp_path / "lift.inp", ["TANK", "TOWER"], days, schedule)[-1]
    assert expected_h[1] > 1.5 * expected_h[0]
    assert ages_h == pytest.approx(expected_h, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["richmond", "c-town"])
def test_every_tank_of_a_real_network_agrees_with_epanet(case):
    days = 12
    with SitePlanner.open(shared(f"cases/{case}.toml")) as planner:
        site_model, network = planner.site_model, planner.network
        trace = site_model.hydraulics.run(Conditions(), np.arange(days + 1) * 86400, None)
        transport = Transport(network, trace)
        like = Transport(network, site_model.existing).repeated(np.zeros(len(network.tanks)))
    ages_h = transport.carried(Water(*map(np.zeros_like, like)))[1].end_h
    expected_h = epanet_ages_h(site_model.site.network, [tank.id for tank in network.tanks], days)
    assert ages_h[-4:].mean(axis=0) == pytest.approx(expected_h[-4:].mean(axis=0), rel=0.1)


def test_the_cheapest_plan_lets_a_tank_go_stale_and_the_capped_one_does_not(tmp_path):
    def planned_age_h(site):
        plan = plan_lift(tmp_path, site, work=40, **STANDBY)
        schedule = {pump: [step.pumps[pump] for step in plan.steps] for pump in "AB"}
        assert plan.status == "ok"
        return plan.predicted.cost, epanet_ages_h(tmp_path / "lift.inp", ["TANK"], 30, schedule)[-1, 0]

    cheapest, stale_h = planned_age_h(FLAT_RATE)
    dearer, fresh_h = planned_age_h(FLAT_RATE + '[tanks.TANK]\nmax_age = "4d"')
    assert stale_h > 20 * 24
    assert fresh_h < 1.1 * 4 * 24
    assert cheapest < dearer


def test_a_live_plan_renews_old_water_before_it_passes_the_cap(tmp_path):
    site = FLAT_RATE + '[tanks.TANK]\nmax_age = "4d"'
    plan = plan_lift(tmp_path, site, live(ages_h={"TANK": 92.0}), work=40, **STANDBY)
    assert plan.status == "ok"
    assert plan.outlook.ages_h["TANK"][0] == 92
    assert max(plan.outlook.ages_h["TANK"]) < 96.1
    assert any(step.pumps["A"] for step in plan.steps[:5])


def test_ages_and_changes_of_flow_are_carried_from_cycle_to_cycle(tmp_path):
    """Quarter of an hour at a time, through a restart, to the age that the repeated day has."""
    rules = "[sources.WELL]\nmax_changes_per_day = 4\ndeadband_lps = 10"
    site, hours = write_lift(tmp_path, NIGHT_RATE + rules, **CASCADE), [1] * 6 + [0] * 18
    schedule = {"A": hours, "B": hours[12:] + hours[:12]}
    expected_h, log = ages_under(site, schedule), WaterLog(ages_h={"TANK": 0.0, "TOWER": 0.0})
    with SitePlanner.open(site) as planner:
        site_model, levels_m, quarters = planner.site_model, None, []
        for quarter in range(96):
            values = np.array([[float(on[quarter // 4]) for on in schedule.values()]])
            quarters.append(
                site_model.hydraulics.run(Conditions(levels_m=levels_m), np.array([0, 900]), values)
            )
            levels_m = quarters[-1].end_level_m[-1]
        for day in range(20):
            if day in (0, 10):
                tracker = WaterTracker(site_model, log)
            for quarter, trace in enumerate(quarters):
                tracker.add(trace, 86400 * day + 900 * quarter)
    assert list(tracker.ages_h().values()) == pytest.approx(expected_h[-1], rel=0.03)
    history = tracker.sources(20 * 86400 - 1)["WELL"]
    assert ([time.hour for time in history.changes_last_day], history.flow_m3s) == (
        [0, 6],
        pytest.approx(0, abs=1e-5),
    )
