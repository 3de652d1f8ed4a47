import pytest

from pumphouse.models.savings.running import RunningSaving
from pumphouse.models.simulation.account import corrected_saving
from pumphouse.models.simulation.plant import Plant
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.demo import TOWN
from tests.support.watched_town import MONDAY, WatchedTown


@pytest.mark.slow
def test_the_estimate_from_readings_agrees_with_two_simulated_plants():
    with SitePlanner.open(TOWN) as planner:
        town, twin = (
            WatchedTown(planner, demand_error=0.05),
            Plant(planner.site_model, MONDAY, demand_error=0.05),
        )
        saving = RunningSaving.begun(planner.site_model, town.run(0.25).assessment.state)
        for _ in range(96):
            before, accounts = town.assessment.state, town.plant.account
            saving = saving.advanced(planner.site_model, before, town.run(0.25).assessment.state, None)
        twin.advance(town.assessment.time, None)
    assert saving.existing.cost == pytest.approx(twin.cost, rel=0.05)
    assert saving.amount / saving.existing.cost == pytest.approx(
        corrected_saving(twin.account, accounts), abs=0.02
    )
