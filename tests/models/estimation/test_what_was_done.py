import pytest

from pumphouse.models.records.reading import Reading
from pumphouse.service.cycle.cycle import Cycle
from tests.support.loop import Loop, at, by_hand, tell
from tests.support.village import SITE

PRESSURE = SITE + 'low = { pressure = "LOW" }\n'
BY_GRAVITY = """\
[JUNCTIONS]
HIGH 10 0
MID 10 0
LOW 10 8
[RESERVOIRS]
LAKE 60
[PIPES]
P1 LAKE HIGH 500 300 120
P2 MID LOW 500 300 120
[VALVES]
V HIGH MID 200 PRV 30 0
[OPTIONS]
Units LPS
"""


def test_starts_and_run_hours_count_from_the_status_readings_between_cycles(open_village):
    cycle = Cycle(open_village().site_model)
    tell(cycle, at(), level=3.0, a_on=0, b_on=1)
    states = [int(3 <= minute < 6 or minute >= 9) for minute in range(16)]
    cycle.observe([Reading(at(minutes=n), "a_on", on) for n, on in enumerate(states)], at(minutes=15))
    pumps = tell(cycle, at(minutes=15), b_on=1).state.pumps
    assert (pumps["A"].running, pumps["A"].since) == (True, at(minutes=9))
    assert pumps["A"].starts_last_day == (at(minutes=3), at(minutes=9))
    assert pumps["A"].run_hours == pytest.approx(9 / 60, abs=0.01)
    assert (pumps["B"].since, pumps["B"].starts_last_day, pumps["B"].run_hours) == (None, (), 0.25)


def test_a_pump_that_ignores_its_setpoint_is_counted_as_it_is(open_village):
    loop = Loop(open_village().site_model)
    loop.plant.faults.ignoring["A"] = 0
    pumps = loop.run(2, lambda found: by_hand(at(), "11", "01"))[-1].state.pumps
    assert (pumps["A"].running, pumps["A"].starts_last_day) == (False, ())
    assert (pumps["B"].running, pumps["B"].since) == (True, at(1))


def test_a_flow_meter_tells_whether_a_pump_runs(open_village):
    site = SITE.replace('{ status = "A" }', '{ flow = "A", unit = "L/s" }')
    cycle = Cycle(open_village(site=site).site_model)
    assert tell(cycle, at(), a_on=0.0002).pumps_running == {"A": False}
    assert tell(cycle, at(minutes=1), a_on=0.034).pumps_running == {"A": True}


def test_starts_are_forgotten_after_a_day(open_village):
    loop = Loop(open_village('[service]\ninterval = "1h"').site_model)
    assert loop.run(3, lambda found: by_hand(at(), "", "01"))[-1].state.pumps["B"].starts_last_day == (at(1),)
    assert loop.run(23)[-1].state.pumps["B"].starts_last_day == ()


def test_the_peak_and_the_days_volume_are_kept_until_their_periods_end(open_village):
    extra = "[tariff.demand_charge]\nprice_per_kw = 5\nbilling_day = 6\n[sources.WELL]\nmax_m3_per_day = 9000"
    loop = Loop(open_village(extra).site_model, start=at(20), noise=0)
    state = loop.run(3, lambda found: by_hand(at(20), "11", "10"))[-1].state
    plant = loop.plant.account
    assert state.drawn_today_m3["WELL"] == pytest.approx(plant.delivered_m3 + plant.stored_m3, rel=0.01)
    assert plant.energy_kwh / 2 < state.billing_peak_kw < plant.energy_kwh
    state = loop.run(1, lambda found: by_hand(at(20), "11", "10"))[-1].state
    assert (state.billing_peak_kw, state.drawn_today_m3) == (0, {})


def test_a_steady_pressure_bias_is_found_and_a_wandering_one_is_not(open_village):
    site_model = open_village(site=PRESSURE).site_model
    steady, wandering = Loop(site_model), Loop(site_model)
    steady.plant.faults.offset["low"] = -3.0
    assert steady.run(1)[-1].state.pressure_bias_m == {}
    assert steady.run(3)[-1].state.pressure_bias_m == pytest.approx({"LOW": -3.0}, abs=0.15)
    for offset_m in (-4, 3, -6, 1, -2, 5, -7, 0):
        wandering.plant.faults.offset["low"] = offset_m
        assert wandering.run(0.5)[-1].state.pressure_bias_m == {}


def test_a_low_reading_at_the_critical_point_raises_the_prv(open_village):
    site = SITE.partition("level = {")[0] + 'low = { pressure = "LOW" }'
    planner = open_village("[valves.V]\nsetting_m = [10, 35]", site=site, model=BY_GRAVITY)
    settings_m = []
    for offset_m in (0.0, -3.0):
        loop = Loop(planner.site_model, noise=0)
        loop.plant.faults.offset["low"] = offset_m
        plan = planner.plan(loop.run(3)[-1].request.model_copy(update={"work": 60}))
        settings_m.append(min(step.valves["V"] for step in plan.steps))
    assert settings_m == pytest.approx([20, 23], abs=0.6)
