import numpy as np
import pytest

from pumphouse.models.estimation.memory import Memory
from pumphouse.models.estimation.twin import Twin
from pumphouse.models.network.horizon import Horizon
from pumphouse.models.records.state import DemandForecast, PlantState
from pumphouse.models.simulation.plant import Plant
from tests.support.loop import MONDAY, at
from tests.support.opened import open_village as open_village


def test_past_a_forecasts_end_planner_estimator_and_plant_all_hold_its_last_factor(open_village):
    site_model = open_village().site_model
    zone = site_model.network.zones.names.index("TANK")
    forecast = DemandForecast(start=MONDAY, step_s=3600, factors={"TANK": (0.8, 1.3)})

    state = PlantState(time=MONDAY, demand=forecast)
    conditions = site_model.conditions(Horizon.live(site_model.site, MONDAY), state)
    assert conditions.demand_factors(np.array([5 * 3600]), zone + 1)[0, zone] == 1.3
    assert Twin(site_model, Memory(forecast=forecast)).factors(int(at(5).timestamp()))[zone] == 1.3
    usual, scaled = (Plant(site_model, at(5), demand=demand, noise=0) for demand in (None, forecast))
    assert scaled.readings()[-1].value == pytest.approx(1.3 * usual.readings()[-1].value)
