import numpy as np
import pytest

from pumphouse.adapters.exports import read_readings
from pumphouse.models.estimation.areas import missing_tags
from pumphouse.models.records.corrections import Corrections
from pumphouse.models.records.reading import Reading
from pumphouse.models.records.state import DemandForecast
from pumphouse.service.cycle.cycle import Cycle
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.cycle.playback import learning_steps
from pumphouse.service.cycle.recording import Recording
from tests.support.loop import MONDAY, Loop, at, by_hand, tell
from tests.support.outside import shared
from tests.support.village import MODEL, SITE

UNMETERED = SITE.replace('demand = { demand = "system", unit = "L/s" }\n', "")
LEVELS_ONLY = UNMETERED.replace('a_on = { status = "A" }\nb_on = { status = "B" }\n', "")
# LOW is fed through a PRV, and so is a zone of its own with no tank.
WITH_PRV = MODEL.replace("P2 HIGH LOW 500 200 120", "[VALVES]\nV HIGH LOW 200 PRV 30 0")


def scaled(**factors):
    return DemandForecast(start=MONDAY, step_s=3600, factors={zone: (f,) for zone, f in factors.items()})


def ratio(found, area):
    return found.demand[area].measured_m3s / found.demand[area].model_m3s


def test_a_demand_reading_scales_the_models_demand(open_village):
    found = tell(Cycle(open_village().site_model), at(), level=3.0, demand=0.013)
    factors = found.request.state.demand.factors["TANK"]
    assert factors[0] == pytest.approx(1.3)
    assert min(factors) > 1.05


def test_a_demand_meter_is_read_through_its_learnt_gain(open_village):
    site_model = open_village().site_model.corrected(Corrections(meter_gain={"demand": 0.8}))
    found = tell(Cycle(site_model), at(), level=3.0, demand=0.8 * 0.013)
    assert found.state.demand.factors["TANK"][0] == pytest.approx(1.3)


def test_unmetered_demand_comes_from_the_change_in_storage(open_village):
    found = Loop(open_village(site=UNMETERED).site_model, noise=0, demand=scaled(system=1.3)).run(2)[-1]
    assert found.demand["TANK"].source == "balance"
    assert ratio(found, "TANK") == pytest.approx(1.3, abs=0.01)


def test_a_worn_pump_with_a_meter_is_not_taken_for_demand(open_village):
    site_model = open_village(site=UNMETERED + 'flow = { flow = "A", unit = "L/s" }').site_model
    loop = Loop(site_model, levels_m={"TANK": 2.0}, noise=0)
    loop.plant.faults.worn["A"] = 0.93
    found = loop.run(2)[-1]
    assert found.comparisons["flow"].measured < 0.85 * found.comparisons["flow"].modelled
    assert ratio(found, "TANK") == pytest.approx(1.0, abs=0.02)


def test_a_meter_on_a_prv_tells_its_zone_from_the_tanks(open_village):
    site_model = open_village(site=UNMETERED + 'v = { flow = "V", unit = "L/s" }', model=WITH_PRV).site_model
    found = Loop(site_model, noise=0, demand=scaled(TANK=0.8, V=1.5)).run(1)[-1]
    assert (ratio(found, "TANK"), ratio(found, "V")) == pytest.approx((0.8, 1.5), abs=0.01)


def test_zones_that_no_meter_tells_apart_are_one_area(open_village):
    site_model = open_village(site=UNMETERED, model=WITH_PRV).site_model
    found = Loop(site_model, noise=0, demand=scaled(TANK=1.0, V=1.5)).run(1)[-1]
    assert list(found.demand) == ["TANK"]
    assert ratio(found, "TANK") == pytest.approx((12 + 8 * 1.5) / 20, abs=0.01)


def test_the_system_meter_covers_what_zone_meters_do_not(open_village):
    site_model = open_village(site=SITE + 'low = { demand = "LOW", unit = "L/s" }', model=WITH_PRV).site_model
    found = Loop(site_model, noise=0, demand=scaled(TANK=0.8, V=1.5)).found
    assert (ratio(found, "system"), ratio(found, "V")) == pytest.approx((0.8, 1.5))


def test_with_levels_alone_demand_is_known_only_while_pumps_follow_our_setpoints(open_village):
    loop = Loop(open_village(site=LEVELS_ONLY).site_model, noise=0, demand=scaled(system=1.3))
    assert loop.run(2)[-1].demand == {}
    found = loop.run(2, lambda found: by_hand(at(2), "10"))[-1]
    assert ratio(found, "TANK") == pytest.approx(1.3, abs=0.01)
    assert found.state.estimates == ()


def test_a_level_that_jumps_is_not_taken_for_demand(open_village):
    loop = Loop(open_village(site=UNMETERED).site_model, levels_m={"TANK": 5.0}, noise=0)
    loop.plant.faults.offset["level"] = -1.5
    assert [ratio(f, "TANK") for f in loop.run(3) if f.demand] == pytest.approx([1.0] * 6, abs=0.01)


def test_hourly_readings_that_hide_when_a_pump_switched_still_give_the_mean_demand(open_village):
    site_model = open_village('[service]\ninterval = "1h"', site=UNMETERED).site_model
    found = Loop(site_model, demand=scaled(system=1.2)).run(72)
    ratios = [ratio(f, "TANK") for f in found if f.demand]
    assert np.mean(ratios) == pytest.approx(1.2, abs=0.08)
    assert min(ratios) > 0.6


def test_the_history_outlives_a_restart_and_shapes_the_forecast(open_village):
    site_model = open_village('[service]\ninterval = "1h"').site_model
    loop = Loop(site_model, demand=scaled(system=1.25))
    loop.run(48)
    restarted = Cycle(site_model)
    restarted.restore(None, loop.cycle.history())
    assert np.mean(restarted.prepare(at(49)).state.demand.factors["TANK"]) == pytest.approx(1.25, abs=0.05)


def test_a_less_certain_forecast_keeps_more_water_in_hand(open_village):
    site_model = open_village('[service]\ninterval = "1h"').site_model
    calm, wild = (
        Loop(site_model, demand_error=error).run(96)[-1].state.level_margin_m for error in (0.01, 0.3)
    )
    assert wild["TANK"] > 1.5 * calm["TANK"] > 0


# By gravity: a lake, a main, a PRV, a main, and the customers.
GRAVITY = """\
[JUNCTIONS]
UP 10 0
DOWN 10 0
TOWN 10 8
[RESERVOIRS]
LAKE 60
[PIPES]
BEFORE LAKE UP 500 300 120
AFTER TOWN DOWN 500 300 120
[VALVES]
V UP DOWN 200 PRV 30 0
[OPTIONS]
Units LPS
"""
NO_TAGS = SITE.partition("level = {")[0]


@pytest.mark.parametrize("link", ["BEFORE", "V", "AFTER"])
def test_a_meter_anywhere_in_series_with_an_inlet_measures_it(open_village, link):
    site = NO_TAGS + f'meter = {{ flow = "{link}", unit = "L/s" }}'
    site_model = open_village(site=site, model=GRAVITY).site_model
    found = Loop(site_model, noise=0, demand=scaled(system=1.5)).run(1)[-1]
    assert ratio(found, "V") == pytest.approx(1.5, abs=0.01)
    assert missing_tags(site_model.site, site_model.network) == {"V": []}


def test_a_meter_on_a_stations_header_keeps_wear_from_being_taken_for_demand(open_village):
    site_model = open_village(site=UNMETERED + 'flow = { flow = "MAIN", unit = "L/s" }').site_model
    loop = Loop(site_model, levels_m={"TANK": 2.0}, noise=0)
    loop.plant.faults.worn["A"] = 0.93
    assert ratio(loop.run(2)[-1], "TANK") == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize(
    ("site", "model", "missing"),
    [
        (SITE, MODEL, {"TANK": []}),
        (UNMETERED, MODEL, {"TANK": []}),
        (LEVELS_ONLY, MODEL, {"TANK": [("status", "A"), ("status", "B")]}),
        (NO_TAGS + 'a = { status = "A" }\nb = { status = "B" }', MODEL, {"TANK": [("level", "TANK")]}),
        (NO_TAGS, GRAVITY, {"V": [("flow", "V")]}),
    ],
    ids=["meter", "balance", "no states", "no level", "no inlet meter"],
)
def test_the_tags_that_would_show_a_zones_demand_are_named(open_village, site, model, missing):
    site_model = open_village(site=site, model=model).site_model
    assert missing_tags(site_model.site, site_model.network) == missing


@pytest.mark.slow
def test_l_towns_two_source_meters_give_its_demand():
    path = shared("field/files/ltown-inlets.toml")
    with SitePlanner.open(path) as planner:
        recording = Recording.of(read_readings(planner.site, [path.with_suffix(".csv")]))
        cycle, midnight_s = Cycle(planner.site_model, followed=False), int(recording.times_s[0])
        list(learning_steps(cycle, recording, midnight_s - 1, midnight_s + 13 * 3600, 3600))
    morning = midnight_s // 3600 + 8, midnight_s // 3600 + 12
    drawn_m3 = sum(3600 * series.between(*morning).sum() for series in cycle.estimator.demand.series.values())
    # 310 m³/h comes in, and the tank, 16 m across, rises by 0.36 m.
    assert drawn_m3 == pytest.approx(4 * 310 - 0.36 * np.pi * 8**2, rel=0.02)


def test_late_readings_fill_the_hours_that_an_outage_left_empty(open_village):
    cycle = Cycle(open_village().site_model)
    for hour in (0, 3):
        tell(cycle, at(hour), level=3.0, demand=0.01)
    cycle.observe([Reading(at(1.5), "demand", 0.013)], at(3))
    cycle.prepare(at(3))
    assert cycle.estimator.demand.series["system"].values_m3s == pytest.approx([0.01, 0.013, None, 0.01])
