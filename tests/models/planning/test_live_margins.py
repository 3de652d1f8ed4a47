from datetime import timedelta

import pytest

from pumphouse.models.records.state import PlanRequest, PumpHistory
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.lift import MONDAY, NIGHT_RATE, live, plan_lift, steps_on, write_lift

NOON = MONDAY + timedelta(hours=12)
RESTING = {"A": PumpHistory(running=False, since=MONDAY - timedelta(hours=5))}
DEAR_AFTERNOON = NIGHT_RATE.replace("06:00", "12:00")
UNSURE = {"level_margin_m": {"TANK": 0.01}}
# The town is beside the pump. Fed from the tank alone it has 46.7 m, and 43.5 m at 45% more demand.
FAR_TANK = {"PIPES": "MAIN OUT TOWN 1 1000 130\nFEED TANK TOWN 1000 200 130"}


def cheap_every(hours):
    bands = (f'{{ from = "{h:02d}:00", price = {0.3 if h % hours else 0.1} }}' for h in range(24))
    return f"[tariff]\nbands = [{', '.join(bands)}]\n"


def starts(plan):
    on = steps_on(plan)
    return sum(step - 1 not in on for step in on)


def with_demand_margin(folder, site, share, **sections):
    with SitePlanner.open(write_lift(folder, site, **sections)) as planner:
        state = live(NOON, demand_margin=dict.fromkeys(planner.site_model.network.zones.names, share))
        return planner.plan(PlanRequest(state=state, work=80))


@pytest.mark.parametrize(("most", "known", "used"), [(6, {}, 6), (6, UNSURE, 5), (3, UNSURE, 3)])
def test_a_start_is_kept_in_hand_when_demand_is_unsure_and_starts_are_not_scarce(tmp_path, most, known, used):
    site = f"{cheap_every(24 // most)}[limits]\nmax_starts_per_day = {most}"
    plan = plan_lift(tmp_path, site, live(pumps=RESTING, **known), work=120)
    assert (plan.status, starts(plan)) == ("ok", used)


def test_the_spare_start_is_used_when_the_tank_cannot_do_without_it(tmp_path):
    # Two hours of pumping would overfill this tank, so the day's six hours take six starts.
    site = f"{NIGHT_RATE}[limits]\nmax_starts_per_day = 6"
    plan = plan_lift(
        tmp_path, site, live(level_m=1.0, pumps=RESTING, **UNSURE), work=200, TANKS="TANK 48 1 0 4 12 0"
    )
    assert (plan.status, starts(plan)) == ("ok", 6)


@pytest.mark.parametrize(("share", "first_hours"), [(0, [0, 0, 0]), (0.05, [0, 0, 0]), (0.3, [1, 1, 0])])
def test_pressure_is_held_against_high_demand_to_the_end_of_the_next_plans_hold(tmp_path, share, first_hours):
    plan = with_demand_margin(tmp_path, f"{DEAR_AFTERNOON}[limits]\nmin_pressure_m = 45", share, **FAR_TANK)
    assert (plan.status, [step.pumps["A"] for step in plan.steps[:3]]) == ("ok", first_hours)


def test_a_pressure_margin_that_cannot_be_had_leaves_the_plan_sound(tmp_path):
    beyond_the_tank = "MAIN OUT TANK 1 1000 130\nFEED TANK TOWN 1000 200 130"
    plan = with_demand_margin(
        tmp_path, f"{DEAR_AFTERNOON}[limits]\nmin_pressure_m = 45", 0.3, PIPES=beyond_the_tank
    )
    assert (plan.status, plan.breaches) == ("ok", ())
