import math

import pytest

from pumphouse.models.records.reading import Reading
from pumphouse.service.cycle.cycle import Cycle
from tests.support.loop import at, tell
from tests.support.village import SITE

METERED = SITE + 'a_flow = { flow = "A", unit = "L/s" }\na_power = { power = "A" }\n'
LEVEL = 'level = { level = "TANK", unit = "m" }'


def flags(found):
    return {tag: sensor.flag for tag, sensor in found.sensors.items() if sensor.flag != "good"}


def carry_on(cycle, hours, begin=0, **values):
    """Each quarter hour these are read, with a demand that is never twice the same."""
    for quarter in range(4 * begin + 1, 4 * (begin + hours) + 1):
        moving = {tag: value(quarter / 4) if callable(value) else value for tag, value in values.items()}
        found = tell(cycle, at(quarter / 4), demand=0.01 + quarter / 1e6, **moving)
    return found


def falling(hours):
    return 3 - 0.2 * hours


@pytest.fixture
def start(open_village):
    def started(site=SITE, **values):
        cycle = Cycle(open_village(site=site).site_model)
        tell(cycle, at(), **{"level": 3.0, "a_on": 0, "b_on": 0, "demand": 0.01} | values)
        return cycle

    return started


def test_a_status_stands_while_its_source_is_alive_and_no_longer(start):
    cycle = start()
    found = carry_on(cycle, 3, level=falling)
    assert (flags(found), found.state.estimates) == ({}, ())
    assert found.pumps_running == {"A": False, "B": False}
    found = cycle.prepare(at(4))
    assert (set(flags(found).values()), len(flags(found)), found.request) == ({"stale"}, 4, None)


def test_a_standing_status_outlives_a_restart(start, open_village):
    cycle, again = start(), Cycle(open_village().site_model)
    carry_on(cycle, 2, level=falling)
    again.restore(cycle.memory(), cycle.history())
    assert flags(carry_on(again, 1, begin=2, level=falling)) == {}


def test_one_source_does_not_vouch_for_another(open_village):
    cycle = Cycle(open_village().site_model)
    cycle.observe([Reading(at(), "a_on", 0, source="plc"), Reading(at(), "b_on", 0, source="rtu")], at())
    cycle.observe([Reading(at(2), "level", 3.0, source="rtu")], at(2))
    assert flags(cycle.prepare(at(2))) == {"a_on": "stale", "demand": "missing"}


def test_standing_states_alone_are_no_ground_to_plan_on(start):
    cycle = start()
    cycle.estimator.confirm(None, at(1))
    found = cycle.prepare(at(1))
    assert (found.sensors["a_on"].flag, found.request) == ("good", None)


def test_the_site_chooses_how_each_tag_reports(start):
    site = SITE.replace(LEVEL, LEVEL[:-2] + ', reports = "on change" }')
    cycle = start(site.replace('status = "A"', 'status = "A", reports = "regularly"'))
    found = carry_on(cycle, 1)
    assert (flags(found), found.state.levels_m) == ({"a_on": "stale"}, {"TANK": 3.0})
    assert flags(carry_on(cycle, 4, begin=1, a_on=0)) == {"level": "frozen"}


def test_a_stopped_pumps_zeros_stand_until_it_starts(start):
    cycle = start(METERED, a_flow=0, a_power=0)
    assert flags(carry_on(cycle, 2, level=falling)) == {}
    found = carry_on(cycle, 1, begin=2, level=falling, a_on=1)
    assert (flags(found), found.pumps_running["A"]) == ({"a_flow": "stale", "a_power": "stale"}, True)


def test_a_full_tanks_level_stands_until_the_model_says_that_it_has_fallen(start):
    cycle = start(level=6.0, a_on=1)
    found = carry_on(cycle, 5)
    assert (flags(found), found.state.levels_m) == ({}, pytest.approx({"TANK": 6.0}, abs=0.1))
    found = carry_on(cycle, 4, begin=5, a_on=0)
    assert flags(found) == {"level": "stale"}
    assert found.state.levels_m["TANK"] < 5.4


@pytest.mark.parametrize(("power_kw", "running"), [(0, False), (25, True)])
def test_fresh_meters_outrank_an_old_status_unless_they_disagree(start, power_kw, running):
    cycle = start(METERED, a_on=1, a_flow=0.035, a_power=25)
    assert carry_on(cycle, 1, level=falling, a_flow=0, a_power=power_kw).pumps_running["A"] is running


def test_a_meter_that_has_stuck_does_not_outrank_a_stop(start):
    cycle = start(METERED, a_on=1, a_flow=0.035)
    tell(cycle, at(minutes=5), a_on=0)
    assert not carry_on(cycle, 1, level=falling, a_flow=0.035).pumps_running["A"]


def test_a_saved_value_does_not_stand_once_its_tag_means_something_else(start, open_village):
    site = SITE.replace('status = "A"', 'status = "A", inverted = true')
    memory, again = start().memory(), Cycle(open_village(site=site).site_model)
    again.restore(memory, None)
    assert flags(carry_on(again, 1, level=falling)) == {"a_on": "missing"}


def test_a_pump_that_is_still_running_up_is_running(start):
    cycle = start(METERED, a_flow=0, a_power=0)
    tell(cycle, at(minutes=1), a_on=1)
    assert tell(cycle, at(minutes=1, seconds=10), a_flow=0, a_power=0).pumps_running["A"]


@pytest.mark.parametrize("skew_s", [-5, 5])
def test_a_death_and_a_rebirth_take_effect_in_order_of_arrival(start, skew_s):
    cycle = start()
    cycle.observe([Reading(at(minutes=1, seconds=skew_s), "level", 3.0, current=True)], at(minutes=1))
    cycle.observe([Reading(at(minutes=1, seconds=1), "level", math.nan, "bad", current=True)], at(minutes=1))
    assert flags(cycle.prepare(at(minutes=1, seconds=1))) == {"level": "bad"}
    cycle.observe([Reading(at(minutes=1, seconds=2 + skew_s), "level", 3.0, current=True)], at(minutes=1))
    assert flags(cycle.prepare(at(minutes=1, seconds=2))) == {}


def test_late_states_count_for_starts_however_they_are_split(start):
    cycle = start()
    assert tell(cycle, at(1), level=3.0, a_on=1).state.pumps["A"].starts_last_day == (at(1),)
    for minutes, on in ((10, 1), (20, 0), (50, 1), (20, 0)):
        cycle.observe([Reading(at(minutes=minutes), "a_on", on)], at(1))
        pump = cycle.prepare(at(1)).state.pumps["A"]
    assert (pump.running, pump.since) == (True, at(minutes=50))
    assert pump.starts_last_day == (at(minutes=10), at(minutes=50))


def test_a_status_that_is_no_state_is_not_believed(start):
    found = tell(start(), at(minutes=15), level=3.0, a_on=140.8)
    assert (flags(found), "A" in found.pumps_running) == ({"a_on": "out of range"}, False)
