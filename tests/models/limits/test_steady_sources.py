"""Steady flow from a source. Each pump of the lift gives 100 L/s, so the right answers come from counting."""

from datetime import timedelta
from itertools import product

import numpy as np
import pytest

from pumphouse.models.estimation.water import WaterLog, WaterTracker
from pumphouse.models.network.hydraulics import Conditions
from pumphouse.models.records.state import Override, PumpHistory, SourceHistory
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.flatland import WITH_BOREHOLE, planned, write_flatland
from tests.support.lift import KW, MONDAY, NIGHT_RATE, TWO_PUMPS, live, plan_lift, running, write_lift

PRICES = np.array([0.3, 0.1, 0.35, 0.12, 0.25, 0.2, 0.4, 0.16])
BANDS = ", ".join(f'{{ from = "{3 * n:02}:00", price = {price} }}' for n, price in enumerate(PRICES))
EIGHT_STEPS = f'[planning]\nstep = "3h"\nstart_cost = 0\n[tariff]\nbands = [{BANDS}]\n[sources.WELL]\n'
# The town takes just under ten of the day's sixteen pump-steps.
BUSY = {**TWO_PUMPS, "JUNCTIONS": "OUT 0 0\nTOWN 0 120", "TANKS": "TANK 48 2 0 4 120 0"}


def cheapest(keeps, before=None):
    """`keeps` is given the pumps running in each step, and the change into each."""
    days = np.array(list(product((0, 1, 2), repeat=8)))
    changes = np.abs(np.diff(days, prepend=days[:, -1:] if before is None else before))
    return 3 * KW * (days @ PRICES)[(days.sum(axis=1) >= 10) & keeps(days, changes)].min()


@pytest.mark.parametrize(
    ("rules", "keeps"),
    [
        ("flow_lps = [50, 250]", lambda days, _: days.min(axis=1) >= 1),
        ("max_change_lps = 110", lambda _, changes: changes.max(axis=1) <= 1),
        ("max_changes_per_day = 2\ndeadband_lps = 10", lambda _, changes: (changes > 0).sum(axis=1) <= 2),
        (
            "flow_lps = [0, 250]\nmax_change_lps = 110\nmax_changes_per_day = 4",
            lambda _, changes: (changes.max(axis=1) <= 1) & ((changes > 0).sum(axis=1) <= 4),
        ),
    ],
    ids=["range", "largest change", "changes a day", "all three"],
)
def test_the_plan_is_the_cheapest_of_those_that_keep_steady(tmp_path, rules, keeps):
    plan = plan_lift(tmp_path, EIGHT_STEPS + rules, work=40, **BUSY)
    assert plan.status == "ok"
    assert cheapest(keeps) > 1.02 * cheapest(lambda *_: True)
    assert plan.predicted.cost == pytest.approx(cheapest(keeps), rel=0.004)


def giving(flow_lps, changed_hours_ago=(), **known):
    changes = tuple(MONDAY - timedelta(hours=hours) for hours in changed_hours_ago)
    history = SourceHistory(flow_m3s=flow_lps / 1000, settled_m3s=flow_lps / 1000, changes_last_day=changes)
    return live(sources={"WELL": history}, **known)


def test_a_live_plan_ramps_from_the_real_flow(tmp_path):
    plan = plan_lift(tmp_path, EIGHT_STEPS + "max_change_lps = 110", giving(200), work=40, **BUSY)
    assert running(plan)[0] >= 1
    assert plan.predicted.cost == pytest.approx(
        cheapest(lambda _, c: c.max(axis=1) <= 1, before=2), rel=0.004
    )


def test_changes_already_made_count_until_they_are_a_day_old(tmp_path):
    site = NIGHT_RATE + "[sources.WELL]\nmax_changes_per_day = 2\ndeadband_lps = 10"
    plan = plan_lift(tmp_path, site, giving(0, changed_hours_ago=(21, 15)))
    assert plan.status == "ok"
    assert running(plan) == [0] * 3 + [1] * 6 + [0] * 15


def test_changes_made_while_the_advice_is_ignored_are_not_held_against_it(tmp_path):
    site = NIGHT_RATE + "[sources.WELL]\nmax_changes_per_day = 2\ndeadband_lps = 10"
    plan = plan_lift(tmp_path, site, giving(0, changed_hours_ago=(2, 1), advice_followed=False))
    assert (plan.status, running(plan)) == ("ok", [1] * 6 + [0] * 18)


def test_the_count_starts_afresh_once_local_control_has_run_well_past_it(tmp_path):
    site = write_lift(tmp_path, "[sources.WELL]\nmax_changes_per_day = 2\ndeadband_lps = 10")
    with SitePlanner.open(site) as planner:
        tracker, counts = WaterTracker(planner.site_model, WaterLog()), []
        for hour in range(6):
            trace = planner.site_model.hydraulics.run(
                Conditions(), np.array([0, 3600]), np.array([[hour % 2.0]])
            )
            tracker.add(trace, 3600 * hour)
            counts.append(len(tracker.sources(3600 * (hour + 1))["WELL"].changes_last_day))
    assert counts == [0, 1, 2, 3, 0, 1]


def test_an_outage_outranks_steadiness(tmp_path):
    tripped = Override(pump="A", mode="out of service", begin=MONDAY, end=MONDAY + timedelta(hours=2))
    state = giving(100, pumps={"A": PumpHistory(running=True)}, overrides=(tripped,))
    plan = plan_lift(
        tmp_path, NIGHT_RATE + "[sources.WELL]\nflow_lps = [50, 150]\nmax_change_lps = 20", state
    )
    assert (plan.status, running(plan)) == ("ok", [0] * 2 + [1] * 22)


@pytest.mark.parametrize("rules", ["max_change_lps = 2", "max_changes_per_day = 0\ndeadband_lps = 3"])
def test_a_variable_speed_well_follows_the_tariff_no_faster_than_it_may(tmp_path, rules):
    main = {"PIPES": "MAIN OUT TANK 3000 200 130\nFEED TANK TOWN 1 1000 130", "CURVES": "CURVE 50 65"}
    plan = plan_lift(
        tmp_path, f"{NIGHT_RATE}[pumps.A]\nspeed = [0.7, 1.0]\n[sources.WELL]\n{rules}", work=70, **main
    )
    flow_lps = 1000 * np.array(plan.outlook.pump_flows_m3s["A"])
    assert plan.status == "ok"
    assert flow_lps.mean() == pytest.approx(24, abs=0.3)
    assert flow_lps[2] > flow_lps[14] + 2
    if "per_day" in rules:
        assert np.ptp(flow_lps) <= 2 * 3
    else:
        assert np.abs(flow_lps - np.roll(flow_lps, 1)).max() <= 2.001


@pytest.mark.slow
def test_a_borehole_is_kept_steady_without_tanks(tmp_path):
    def changes(rules):
        extra = f"[sources.WELL]\nprice_per_m3 = 0.02\n[sources.BORE]\n{rules}"
        plan = planned(write_flatland(tmp_path, extra, model=WITH_BOREHOLE))
        flow_lps = 1000 * np.array(plan.outlook.pump_flows_m3s["C"])
        assert plan.status == "ok"
        return np.abs(flow_lps - np.roll(flow_lps, 1))

    assert (changes("") > 15).sum() > 2
    assert changes("max_change_lps = 15").max() <= 15
    assert (changes("max_changes_per_day = 2\ndeadband_lps = 7") > 14).sum() <= 2
