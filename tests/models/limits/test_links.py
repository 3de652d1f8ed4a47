"""A link's range of flow, and a pump that runs only with another."""

import pytest

from pumphouse.models.errors import InputError
from tests.support.flatland import WITH_BOREHOLE, planned, running, write_flatland
from tests.support.lift import KW, TWO_PUMPS, plan_lift, steps_on
from tests.support.lift import running as pumps_running
from tests.support.outside import SHARED, shared
from tests.support.referee import refereed

THREE_CHEAP_HOURS = '[tariff]\nbands = [{ from = "00:00", price = 0.1 }, { from = "03:00", price = 0.3 }]\n'


def test_a_ceiling_on_the_main_keeps_the_second_pump_off(tmp_path):
    free = plan_lift(tmp_path, THREE_CHEAP_HOURS, **TWO_PUMPS)
    capped = plan_lift(tmp_path, THREE_CHEAP_HOURS + "[links.MAIN]\nflow_lps = [0, 150]", **TWO_PUMPS)
    assert (max(pumps_running(free)), max(pumps_running(capped)), capped.status) == (2, 1, "ok")
    assert capped.predicted.cost == pytest.approx(KW * (3 * 0.1 + 3 * 0.3), rel=0.01)


def test_a_floor_on_the_main_holds_only_while_it_carries_water(tmp_path):
    flat = '[tariff]\nbands = [{ from = "00:00", price = 0.1 }]\n'
    plan = plan_lift(tmp_path, flat + "[links.MAIN]\nflow_lps = [150, 250]", **TWO_PUMPS)
    assert plan.status == "ok"
    assert sorted(pumps_running(plan)) == [0] * 21 + [2] * 3


def test_a_range_is_signed(tmp_path):
    plan = plan_lift(tmp_path, THREE_CHEAP_HOURS + "[links.FEED]\nflow_lps = [-50, 0]", work=5)
    assert plan.status == "infeasible"
    assert "link FEED carries 24.00 L/s, against at most 0.00 L/s" in plan.reasons[0]


@pytest.mark.parametrize(("pump", "lead"), ["AB", "BA"])
def test_a_pump_is_lost_with_the_one_that_it_needs(tmp_path, pump, lead):
    outage = '[{ from = "00:00", to = "01:00" }]'
    rules = f'[pumps.{pump}]\nonly_with = "{lead}"\n[pumps.{lead}]\nout_of_service = {outage}'
    plan = plan_lift(tmp_path, THREE_CHEAP_HOURS + rules, **TWO_PUMPS)
    assert plan.status == "ok"
    assert set(steps_on(plan, pump)) <= set(steps_on(plan, lead))
    assert plan.predicted.cost == pytest.approx(KW * (4 * 0.1 + 2 * 0.3), rel=0.01)


def test_a_pump_may_need_one_at_another_station_without_tanks(tmp_path):
    free = planned(write_flatland(tmp_path, model=WITH_BOREHOLE))
    tied = planned(write_flatland(tmp_path, '[pumps.B]\nonly_with = "C"', model=WITH_BOREHOLE))

    def alone(plan):
        return any(b and not c for b, c in zip(running(plan, "B"), running(plan, "C"), strict=True))

    assert (alone(free), alone(tied), tied.status) == (True, False, "ok")


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ('[pumps.A]\nonly_with = "A"', "name another pump"),
        ('[pumps.A]\nonly_with = "MAIN"', "is a pipe, not a pump"),
        ("[links.MANE]\nflow_lps = [0, 1]", 'no link "MANE"'),
        ("[sources.WELL]\nmax_changes_per_day = 2", "give `deadband_lps`, or `flow_lps`"),
        ("[sources.WELL]\nflow_lps = [-1, 2]", "starts at 0 or more"),
        ('[tanks.TANK]\nmax_age = "0h"', "max_age"),
    ],
)
def test_a_limit_that_cannot_be_meant_is_refused(tmp_path, site, message):
    with pytest.raises(InputError, match=message):
        plan_lift(tmp_path, site)


@pytest.mark.slow
@pytest.mark.parametrize(("day", "record"), [*enumerate([114.70, 114.24, 127.49, 139.08, 101.92], 1)])
def test_poormond_keeps_its_flow_bounds_and_pump_order_near_the_record(day, record):
    """The records are those of Tasseff and others."""
    site = shared(f"poormond/day-{day}.toml")
    plan = planned(site, work=150)
    found = refereed(SHARED, site, plan)
    assert (plan.status, found["breaches"]) == ("ok", [])
    assert found["plan"]["cost"] < 1.03 * record
