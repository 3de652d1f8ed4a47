import math

import pytest

from pumphouse.models.records.setpoints import Setpoints
from pumphouse.models.simulation.plant import Plant
from tests.support.loop import MONDAY, at
from tests.support.opened import open_village as open_village

AREA_M2 = math.pi * 7.5**2


def told(until, **pumps):
    return Setpoints(id="1", sequence=1, status="ok", valid_from=MONDAY, valid_until=until, pumps=pumps)


def test_left_alone_it_does_what_the_models_own_controls_do(open_village):
    site_model = open_village().site_model
    plant = Plant(site_model, MONDAY)
    for hour in range(1, 25):
        plant.advance(at(hour), None)
    day = site_model.existing
    assert plant.levels_m["TANK"] == pytest.approx(day.end_level_m[-1, 0], abs=0.01)
    assert plant.energy_kwh == pytest.approx(day.power_kw.sum(axis=1) @ day.duration_s / 3600, rel=0.005)


def test_it_obeys_setpoints_until_they_expire(open_village):
    plant = Plant(open_village().site_model, MONDAY, {"TANK": 2.0})
    plant.advance(at(1), told(at(1), A=0, B=0))
    assert (plant.cost, plant.levels_m["TANK"]) == pytest.approx((0, 2 - 36 / AREA_M2), abs=1e-4)
    plant.advance(at(2), told(at(1), A=0, B=0))
    assert plant.cost == pytest.approx(0.1 * plant.energy_kwh)
    assert plant.energy_kwh > 0


def test_a_burst_takes_its_flow_from_the_tank(open_village):
    plant = Plant(open_village().site_model, MONDAY)
    plant.faults.burst_m3s["LOW"] = 0.02
    plant.advance(at(1), told(at(1), A=0, B=0))
    assert plant.account.stored_m3 == pytest.approx(-(0.01 + 0.02) * 3600, rel=1e-3)


def test_plants_with_one_seed_meet_the_same_demand_whatever_they_are_told(open_village):
    site_model = open_village().site_model
    one, other = (Plant(site_model, MONDAY, seed=4, demand_error=0.2) for _ in range(2))
    one.advance(at(4), None)
    for quarter in range(1, 17):
        other.advance(at(quarter / 4), told(at(4), A=1, B=0))
        other.readings()
    assert one.account.delivered_m3 == pytest.approx(other.account.delivered_m3)
    assert one.account.delivered_m3 != pytest.approx(144, rel=0.01)
