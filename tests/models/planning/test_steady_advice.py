from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from pumphouse.models.records.state import (
    DemandForecast,
    Override,
    PlanRequest,
    PlantState,
    PricePoint,
    PumpHistory,
)
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.lift import MONDAY, NIGHT_RATE, TWO_PUMPS, live, plan_lift, steps_on, write_lift

HOUR = timedelta(hours=1)
NOON = MONDAY + 12 * HOUR
RESERVE = NIGHT_RATE + "[limits]\ntank_reserve = 0.25\n"
# A pumped main with a PRV and no tank. Demand drifts, so that the best setting does by centimetres.
PRV_TOWN = {
    "JUNCTIONS": "OUT 0 0\nBELOW 0 0\nTOWN 0 60 DAY",
    "TANKS": "",
    "PIPES": "FEED BELOW TOWN 1000 250 130",
    "VALVES": "V OUT BELOW 300 PRV 45",
    "PATTERNS": "DAY " + " ".join(f"{1 + 0.3 * np.sin(hour / 4):.3f}" for hour in range(24)),
}
PRV_SITE = (
    NIGHT_RATE
    + "[limits]\nmin_pressure_m = 25\n[leakage]\nprice_per_m3 = 5\n[valves.V]\nsetting_m = [20, 50]\n"
)


def prices(now, seventh):
    listed = [now, *[0.1] * 5, seventh, *[0.3] * 17]
    return [PricePoint(time=MONDAY + n * HOUR, price=price) for n, price in enumerate(listed)]


def replanned(folder, site, first_state, second_state, **sections):
    with SitePlanner.open(write_lift(folder, site, **sections)) as planner:
        first = planner.plan(PlanRequest(state=first_state, work=40))
        return first, planner.plan(PlanRequest(state=second_state, previous=first, work=60))


def test_using_up_part_of_the_margin_does_not_change_what_was_announced(tmp_path):
    unsure = {"level_margin_m": {"TANK": 0.3}}
    states = live(NOON, 2.2, **unsure), live(NOON + HOUR, 1.25, **unsure)
    first, second = replanned(tmp_path, RESERVE, *states)
    assert (first.steps[1].pumps, second.steps[0].pumps) == ({"A": 0}, {"A": 0})
    assert (second.change, second.steps[1].pumps) == (None, {"A": 1})


def test_a_change_that_a_limit_needs_is_made_and_names_the_limit(tmp_path):
    _, second = replanned(tmp_path, RESERVE, live(NOON, 2.2), live(NOON + HOUR, 1.001))
    assert (second.status, second.steps[0].pumps) == ("ok", {"A": 1})
    assert (second.change.cause, second.change.elements) == ("limit", ("A",))
    assert second.change.text == "The advice for A has changed, to keep to the limit on tank reserve at TANK."


def test_a_change_that_saves_a_sum_worth_having_names_the_sum(tmp_path):
    _, second = replanned(tmp_path, "", live(prices=prices(0.1, 0.3)), live(prices=prices(0.2, 0.1)))
    assert (second.steps[0].pumps, second.change.cause) == ({"A": 0}, "saving")
    assert second.change.saving == pytest.approx(0.1 * 49, rel=0.02)


def test_an_override_changes_the_advice_and_says_so(tmp_path):
    stopped = Override(pump="A", mode="out of service", begin=MONDAY, end=MONDAY + HOUR)
    _, second = replanned(tmp_path, NIGHT_RATE, live(), live(overrides=[stopped]))
    assert (second.steps[0].pumps, second.change.elements) == ({"A": 0}, ("A",))
    assert "override" in second.change.text


def test_a_running_pump_is_not_swapped_for_a_twin_with_fewer_hours(tmp_path):
    pumps = {"A": PumpHistory(running=True, run_hours=140), "B": PumpHistory(running=False, run_hours=100)}
    plan = plan_lift(tmp_path, NIGHT_RATE, live(pumps=pumps), **TWO_PUMPS)
    assert (steps_on(plan, "A"), steps_on(plan, "B")) == (list(range(6)), [])


@pytest.mark.parametrize(("start_cost", "starts"), [(0, 6), (50, 1)])
def test_a_site_can_price_a_start(tmp_path, start_cost, starts):
    bands = ", ".join(f'{{ from = "{h:02d}:00", price = {0.1 if h % 4 == 0 else 0.12} }}' for h in range(24))
    on = steps_on(
        plan_lift(tmp_path, f"planning.start_cost = {start_cost}\ntariff.bands = [{bands}]", work=80)
    )
    assert sum((step - 1) % 24 not in on for step in on) == starts


@pytest.mark.parametrize("deadband_m", [0.5, 2.0])
def test_a_prv_moves_by_the_deadband_or_not_at_all_within_a_plan_and_between_plans(tmp_path, deadband_m):
    higher = DemandForecast(start=MONDAY, step_s=3600, factors={"system": (1.01,)})
    states = PlantState(time=MONDAY, valves={"V": 45.0}), PlantState(time=MONDAY + HOUR, demand=higher)
    first, second = replanned(
        tmp_path, f"planning.deadband_m = {deadband_m}\n{PRV_SITE}", *states, **PRV_TOWN
    )
    settings_m = [step.valves["V"] for step in (first.steps[0], *second.steps)]
    moves_m = [abs(after - before) for before, after in pairwise(settings_m) if after != before]
    assert len(moves_m) >= 2 and min(moves_m) >= deadband_m - 1e-6
    assert second.steps[0].valves == first.steps[1].valves
    assert min(second.outlook.lowest_pressure_m) > 24.8
    assert np.mean(second.outlook.lowest_pressure_m) < 25 + deadband_m


@pytest.mark.parametrize(("followed", "changes"), [(True, True), (False, False)])
def test_advice_that_is_ignored_stays_the_same_advice(tmp_path, followed, changes):
    stopped = {"A": PumpHistory(running=False)}
    later = live(prices=prices(0.3, 0.1), pumps=stopped, advice_followed=followed)
    first, second = replanned(tmp_path, "", live(prices=prices(0.1, 0.3), pumps=stopped), later)
    assert (second.steps[0].pumps != first.steps[0].pumps) == changes


def test_a_search_that_was_cut_short_is_handed_to_the_next_cycle(tmp_path):
    with SitePlanner.open(write_lift(tmp_path, NIGHT_RATE)) as planner:
        unfinished = planner.plan(PlanRequest(state=live(), work=40))
        cold, resumed = (
            planner.plan(PlanRequest(state=live(), unfinished=u, work=1)) for u in (None, unfinished)
        )
    assert (resumed.steps, resumed.change) == (unfinished.steps, None)
    assert cold.steps != unfinished.steps
