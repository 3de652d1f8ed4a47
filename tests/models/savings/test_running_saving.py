import re

import pytest

from pumphouse.models.savings.running import RunningSaving
from pumphouse.models.simulation.account import corrected_saving
from pumphouse.models.simulation.plant import Plant
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.demo import TOWN
from tests.support.loop import MONDAY, Loop, by_hand
from tests.support.opened import open_village as open_village
from tests.support.village import SITE
from tests.support.watched_town import WatchedTown

HOURLY = '[service]\ninterval = "1h"'
NIGHTS = by_hand(MONDAY, "111111100000110000011000", "0000011")


def figure_after(site_model, hours, *, obeys=True, faults=None, **plant):
    """With the advice to pump at night. Returns the figure and the plant."""
    loop = Loop(site_model, **plant)
    vars(loop.plant.faults).update(faults or {})
    if not obeys:
        loop.plant.follow = lambda until, _: loop.plant.advance(until, None)
    saving = RunningSaving.begun(site_model, loop.found.state)
    for _ in range(hours):
        before = loop.found
        saving = saving.after_cycle(site_model, before, loop.run(1, lambda _: NIGHTS)[0], NIGHTS)
    return saving.figure, loop.plant


def test_it_agrees_with_a_twin_that_meets_the_same_unforeseen_demand(open_village):
    site_model = open_village(HOURLY).site_model
    figure, plant = figure_after(site_model, 23, demand_error=0.1)
    (twin := Plant(site_model, MONDAY, demand_error=0.1)).advance(plant.time, None)
    assert figure.share == pytest.approx(corrected_saving(twin.account, plant.account), abs=0.03)
    assert figure.share > 0.1


@pytest.mark.parametrize(
    ("site", "reason"),
    [(SITE, "advice has been followed for"), (re.sub("._on = .*", "", SITE), "what A is doing")],
    ids=["with pump tags", "without"],
)
def test_a_plant_that_ignores_the_advice_shows_no_saving(open_village, site, reason):
    figure, _ = figure_after(open_village(HOURLY, site=site).site_model, 23, obeys=False)
    assert (figure.amount, figure.share) == (None, None)
    assert reason in figure.withheld


def test_pumps_that_the_levels_gainsay_show_no_saving(open_village):
    site_model = open_village(HOURLY).site_model
    figure, _ = figure_after(site_model, 6, faults={"worn": {"A": 0.85, "B": 0.85}})
    assert "levels do not agree" in figure.withheld


def test_a_dead_level_withholds_it(open_village):
    figure, _ = figure_after(open_village(HOURLY).site_model, 5, faults={"dead": {"level"}})
    assert "level of TANK" in figure.withheld


def test_the_money_is_what_the_power_meter_says(open_village):
    site_model = open_village(HOURLY, site=SITE + 'kw = { power = "A" }\n').site_model
    sound, plant = figure_after(site_model, 5, noise=0.0)
    dearer, _ = figure_after(site_model, 5, noise=0.0, faults={"offset": {"kw": 0.2 * plant.energy_kwh / 5}})
    assert dearer.existing_cost == pytest.approx(1.2 * sound.existing_cost, rel=0.01)


def test_totals_saved_without_the_energy_of_stored_water_keep_their_amount():
    saved = """{"since": "2026-01-05T00:00:00Z", "levels_m": {"TANK": 3}, "link_states": {},
        "existing": {"cost": 100, "energy_kwh": 500, "delivered_m3": 900, "stored_m3": 100},
        "actual": {"cost": 70, "energy_kwh": 400, "delivered_m3": 900, "stored_m3": -100}}"""
    saving = RunningSaving.model_validate_json(saved)
    assert saving.figure.amount == pytest.approx(100 - 70 - 200 * 0.1)
    assert RunningSaving.model_validate_json(saving.model_dump_json()) == saving


@pytest.mark.slow
def test_the_estimate_from_readings_agrees_with_two_simulated_plants():
    with SitePlanner.open(TOWN) as planner:
        town, twin = (
            WatchedTown(planner, demand_error=0.05),
            Plant(planner.site_model, MONDAY, demand_error=0.05),
        )
        saving = RunningSaving.begun(planner.site_model, town.run(0.25).assessment.state)
        for _ in range(96):
            before, advice, accounts = town.assessment, town.cycle.recommendation.followed, town.plant.account
            saving = saving.after_cycle(planner.site_model, before, town.run(0.25).assessment, advice)
        twin.advance(town.assessment.time, None)
    assert saving.figure.existing_cost == pytest.approx(twin.cost, rel=0.05)
    assert saving.figure.share == pytest.approx(corrected_saving(twin.account, accounts), abs=0.02)
