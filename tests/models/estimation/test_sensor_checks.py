import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumphouse.models.records.reading import Reading
from pumphouse.service.cycle.cycle import Cycle
from tests.support.loop import Loop, at, tell
from tests.support.village import MODEL, SITE

REST = {"a_on": 0, "b_on": 0, "demand": 0.01}


@pytest.fixture
def cycle(open_village):
    cycle = Cycle(open_village().site_model)
    tell(cycle, at(), level=3.0, **REST)
    return cycle


@pytest.mark.parametrize(
    ("reading", "flag"),
    [
        (Reading(at(minutes=15), "level", 2.9, "bad"), "bad"),
        (Reading(at(minutes=15), "level", 2.9, "uncertain"), "bad"),
        (Reading(at(minutes=15), "level", math.nan), "bad"),
        (Reading(at(minutes=15), "level", 99.0), "out of range"),
        (Reading(at(minutes=15), "level", -3.0), "out of range"),
        (Reading(at(minutes=15), "level", 5.5), "spike"),
        (Reading(at(hours=3), "level", 2.9), "future"),
    ],
)
def test_a_faulty_level_is_flagged_and_the_model_carries_the_tank(cycle, reading, flag):
    cycle.observe([reading], at(minutes=15))
    found = tell(cycle, at(minutes=15), **REST)
    assert found.sensors["level"].flag == flag
    # 10 L/s for 15 minutes, from a tank 15 m across.
    assert found.request.state.levels_m["TANK"] == pytest.approx(3 - 9 / (math.pi * 7.5**2), abs=1e-3)
    assert flag in found.state.estimates[0]
    assert found.estimated_levels == ("TANK",)
    assert "level" not in [believed.tag for believed in found.readings]


def test_a_future_stamp_does_not_shut_out_the_readings_after_it(cycle):
    cycle.observe([Reading(at(days=400), "level", 3.0)], at(minutes=1))
    assert tell(cycle, at(minutes=15), level=2.9).sensors["level"].flag == "good"


def test_readings_are_believed_again_after_our_clock_is_set_back(cycle):
    found = tell(cycle, at(days=-1), level=4.0, **REST)
    assert found.request.state.levels_m == {"TANK": 4.0}


def test_an_older_reading_does_not_replace_a_newer(cycle):
    cycle.observe(
        [Reading(at(minutes=15), "level", 2.9), Reading(at(minutes=5), "level", 3.1)], at(minutes=15)
    )
    assert cycle.prepare(at(minutes=15)).state.levels_m == {"TANK": 2.9}


def test_a_late_reading_is_brought_up_to_now(cycle):
    cycle.prepare(at(minutes=15))
    cycle.observe([Reading(at(minutes=10), "level", 3.2)], at(minutes=25))
    assert cycle.prepare(at(minutes=25)).state.levels_m["TANK"] == pytest.approx(3.2 - 0.0509, abs=1e-3)


@pytest.mark.parametrize(("read_m", "level_m"), [(6.04, 6.0), (-0.03, 0.0)])
def test_a_level_just_outside_the_tank_is_its_edge(open_village, read_m, level_m):
    found = tell(Cycle(open_village().site_model), at(), level=read_m, **REST)
    assert (found.state.levels_m, found.state.estimates) == (pytest.approx({"TANK": level_m}), ())


def test_a_jump_that_the_next_reading_confirms_is_accepted(cycle):
    cycle.observe([Reading(at(seconds=1), "level", 1.0)], at(seconds=1))
    assert tell(cycle, at(seconds=2), level=1.01).state.levels_m == {"TANK": 1.01}


def test_a_jump_reported_only_once_is_accepted_by_the_second_cycle(cycle):
    assert tell(cycle, at(seconds=2), level=1.0).sensors["level"].flag == "spike"
    assert cycle.prepare(at(seconds=4)).state.levels_m["TANK"] == pytest.approx(1.0, abs=1e-3)


def test_a_spike_from_a_slow_source_waits_for_its_next_reading(cycle):
    for minutes in (10, 20, 30, 40):
        tell(cycle, at(minutes=minutes), level=3 - minutes / 300, **REST)
    tell(cycle, at(minutes=50), level=5.9, **REST)
    assert cycle.prepare(at(minutes=55)).sensors["level"].flag == "spike"
    assert tell(cycle, at(minutes=60), level=2.8, **REST).state.levels_m == {"TANK": 2.8}


def test_a_dead_level_sensor_goes_stale_and_the_model_stays_with_the_tank(open_village):
    loop = Loop(open_village().site_model)
    loop.plant.faults.dead.add("level")
    found = loop.run(8)[-1]
    assert found.sensors["level"].flag == "stale"
    assert found.request.state.levels_m["TANK"] == pytest.approx(loop.plant.levels_m["TANK"], abs=0.1)
    assert "no tank level has been believed since 2026-01-05 00:00" in loop.run(5)[-1].reasons[0]


def test_a_frozen_level_is_found_and_what_it_hid_is_made_good(open_village):
    loop = Loop(open_village().site_model, levels_m={"TANK": 5.0})
    loop.plant.faults.stuck.add("level")
    found = loop.run(5)[-1]
    assert found.sensors["level"].flag == "frozen"
    assert found.state.levels_m["TANK"] == pytest.approx(loop.plant.levels_m["TANK"], abs=0.05)
    loop.plant.faults.stuck.clear()
    assert loop.run(0.5)[-1].sensors["level"].flag == "good"


def test_a_level_at_rest_is_not_frozen(open_village):
    no_demand = MODEL.replace("DAY 0.5 0.5 0.5 0.5 0.6 0.8 1.3 1.6", "DAY 0 0 0 0 0 0 0 0")
    cycle = Cycle(open_village(model=no_demand).site_model)
    found = [tell(cycle, at(quarter / 4), level=3.0, a_on=0, b_on=0, demand=0) for quarter in range(30)]
    assert {sensor.flag for f in found for sensor in f.sensors.values()} == {"good"}


def test_a_tank_that_stands_full_is_not_frozen(open_village):
    cycle = Cycle(open_village().site_model)
    for quarter in range(40):
        found = tell(cycle, at(quarter / 4), level=6.0, a_on=1, b_on=0)
        assert found.sensors["level"].flag == "good"


def test_a_frozen_demand_meter_is_found(open_village):
    loop = Loop(open_village().site_model)
    loop.plant.faults.stuck.add("demand")
    assert "demand is frozen" in loop.run(8)[-1].state.estimates[0]


def test_a_day_of_ordinary_noise_and_demand_error_flag_nothing(open_village):
    site = SITE + 'flow = { flow = "A", unit = "L/s" }\nhigh = { pressure = "HIGH" }\n'
    found = Loop(open_village(site=site).site_model, demand_error=0.1).run(24)
    assert {sensor.flag for f in found for sensor in f.sensors.values()} == {"good"}
    assert not any(f.state.estimates or f.state.pressure_bias_m for f in found)


def test_no_readings_however_wild_give_a_state_that_cannot_be_planned_or_stored(open_village):
    site_model = open_village().site_model
    values = st.one_of(st.floats(), st.floats(0, 6), st.floats(0, 0.05))
    tags = st.sampled_from([*site_model.site.telemetry.tags, "unknown"])

    @given(
        st.lists(st.tuples(st.integers(-2_000, 5_000), st.integers(-4_000, 400), tags, values), max_size=8)
    )
    def check(events):
        cycle, now_s = Cycle(site_model), 0
        for later_s, stamp_s, tag, value in events:
            now_s += later_s
            cycle.observe([Reading(at(seconds=now_s + stamp_s), tag, value)], at(seconds=now_s))
            found = cycle.prepare(at(seconds=now_s))
            assert found.state.levels_m["TANK"] == pytest.approx(3, abs=3 + 1e-9)
            assert type(found).model_validate_json(found.model_dump_json()).state == found.state
        Cycle(site_model).restore(cycle.memory(), cycle.history())

    check()
