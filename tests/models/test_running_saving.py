import pytest

from pumphouse.models.plant import Plant
from pumphouse.models.running_saving import RunningSaving
from pumphouse.models.saving import corrected_saving
from pumphouse.service.demo import TOWN
from pumphouse.service.planner import SitePlanner
from tests.support.watched_town import MONDAY, WatchedTown


@pytest.mark.slow
def test_the_estimate_from_readings_agrees_with_two_simulated_plants():
    with SitePlanner.open(TOWN) as planner:
        town, twin = WatchedTown(planner, demand_error=0.05), Plant(planner.basis, MONDAY, demand_error=0.05)
        saving = RunningSaving.begun(planner.basis, town.run(0.25).assessment.state)
        for _ in range(96):
            before, accounts = town.assessment.state, town.plant.account
            saving = saving.advanced(planner.basis, before, town.run(0.25).assessment.state, None)
        twin.advance(town.assessment.time, None)
    assert saving.existing.cost == pytest.approx(twin.cost, rel=0.05)
    assert saving.amount / saving.existing.cost == pytest.approx(
        corrected_saving(twin.account, accounts), abs=0.02
    )
