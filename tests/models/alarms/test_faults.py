"""Each fault is put into the demo's plant, and must give its own alarm and no other."""

import re
from datetime import timedelta

import pytest

from pumphouse.models.alarms.supply import SupplyLimits
from pumphouse.models.records.state import Override
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.demo import TOWN
from tests.support.watched_town import MONDAY, WatchedTown

BEACON_RESERVE_M = 1.34


@pytest.fixture(scope="module")
def planner():
    with SitePlanner.open(TOWN) as opened:
        yield opened


@pytest.fixture
def town(planner):
    town = WatchedTown(planner, demand_error=0.03).run(0.5)
    assert town.events == []
    return town


def ruled(mode, *pumps):
    return [Override(pump=pump, mode=mode, begin=MONDAY, end=MONDAY + timedelta(days=3)) for pump in pumps]


def only_alarm(town, hours=1):
    town.run(hours)
    assert len(town.raised) == 1, [alarm.message for alarm in town.events]
    alarm = town.shown[town.raised[0]]
    assert alarm.action
    return alarm


def test_a_burst_is_one_alarm_which_stands_until_it_is_mended(town):
    town.faults.burst_m3s["CHURCH"] = 0.02
    alarm = only_alarm(town, 2)
    assert (alarm.id, alarm.priority) == ("demand.system", "high")
    town.faults.burst_m3s.clear()
    assert town.run(1.25).watch.annunciator.alarms[alarm.id].state == "returned_unacknowledged"


def test_a_tank_that_will_run_low_is_announced_with_its_time(town):
    town.overrides = ruled("out of service", "B1", "B2")
    alarm = only_alarm(town)
    assert (alarm.id, alarm.predicted) == ("tank.BEACON", True)
    assert town.watch.annunciator.alarms["infeasible"].state == "suppressed"
    town.faults.ignoring.update(B1=0, B2=0)
    town.plant.follow(alarm.onset, None)
    assert town.plant.levels_m["BEACON"] == pytest.approx(BEACON_RESERVE_M, abs=0.3)


def test_a_tank_below_its_reserve_is_a_high_alarm(planner):
    alarm = only_alarm(WatchedTown(planner, levels_m={"BEACON": 0.6}), 0.5)
    assert (alarm.id, alarm.priority, alarm.predicted) == ("tank.BEACON", "high", False)
    assert "below its reserve" in alarm.message


def test_low_pressure_is_a_high_alarm_that_outlasts_its_sensor(town):
    town.faults.ignoring["QUAY"] = 12.0
    assert set(town.run(1).shown) == {"pressure.QUAY", "not_followed.QUAY"}
    assert town.shown["pressure.QUAY"].priority == "high"
    town.faults.dead.add("quay_pressure")
    assert "below its minimum of 20.0 m" in town.run(1.5).shown["pressure.QUAY"].message


@pytest.mark.parametrize(("fault", "words"), [("dead", "stopped reporting"), ("bad", "marked bad")])
def test_a_failed_sensor(town, fault, words):
    getattr(town.faults, fault).add("church_level")
    alarm = only_alarm(town, 1.25)
    assert alarm.id == "sensor.church_level"
    assert words in alarm.message


def test_losing_all_telemetry_is_one_alarm(town):
    town.faults.dead.update(town.planner.site.telemetry.tags)
    assert only_alarm(town, 1.5).id == "telemetry"
    assert town.watch.annunciator.alarms["fallback"].suppressed_by == "telemetry"


def test_a_failing_planner_is_a_fallback_alarm_that_grows_when_the_plan_runs_out(town):
    town.planner_failure = "the planner crashed"
    alarm = only_alarm(town)
    assert (alarm.id, alarm.priority) == ("fallback", "medium")
    assert "the planner crashed" in alarm.message
    town.plant.follow(MONDAY + timedelta(hours=25), town.cycle.recommendation)
    alarm = town.run(0.5).shown["fallback"]
    assert alarm.priority == "high"
    assert "local control" in alarm.action


def open_town(folder, site):
    (folder / "site.toml").write_text(site)
    (folder / "town.inp").write_text(TOWN.with_name("town.inp").read_text())
    return SitePlanner.open(folder / "site.toml")


def test_with_only_levels_and_pump_states_a_burst_is_found_in_its_own_zone(tmp_path):
    site = re.sub(r"(?m)^\w+ = \{ (flow|demand|pressure|setting) .*\n", "", TOWN.read_text())
    with open_town(tmp_path, site) as planner:
        town = WatchedTown(planner, demand_error=0.03).run(1)
        town.faults.burst_m3s["BEACON"] = 0.012
        assert only_alarm(town, 2).id == "demand.BEACON"


def test_a_limit_that_no_plan_can_keep(tmp_path):
    site = TOWN.read_text().replace("[limits]", "[limits]\nmax_velocity_mps = 0.01")
    with open_town(tmp_path, site) as planner:
        annunciator = WatchedTown(planner).run(0.5).watch.annunciator
    assert annunciator.alarms["infeasible"].active
    assert "maximum velocity" in annunciator.alarms["infeasible"].message
    assert annunciator.alarms["fallback"].message.startswith("No plan keeps the limits: maximum velocity")
    assert annunciator.alarms["infeasible"].state == "suppressed"
    assert (annunciator.alarms["fallback"].state, annunciator.alarms["fallback"].priority) == (
        "unacknowledged",
        "high",
    )


def test_a_pump_that_ignores_its_setpoint(town):
    town.overrides = ruled("out of service", "R3")
    town.faults.ignoring["R3"] = 1
    alarm = only_alarm(town)
    assert (alarm.id, alarm.message) == ("not_followed.R3", "Pump R3 is running, but should be off")


def test_a_reading_from_before_a_recommendation_does_not_count_against_it(tmp_path):
    site = TOWN.read_text().replace(
        "[telemetry.tags]", '[telemetry]\nreports = "regularly"\n[telemetry.tags]'
    )
    with open_town(tmp_path, site) as planner:
        town = WatchedTown(planner)
        town.overrides = ruled("forced on", "R3")
        town.faults.dead.update({"r3_running", "r3_flow"})
        assert town.run(0.75).assessment.pumps_running["R3"] is False
    assert town.events == []


def test_a_worn_pump(town):
    town.overrides = [ruled("forced on", "R1")[0].model_copy(update={"end": MONDAY + timedelta(hours=2)})]
    town.faults.worn["R1"] = 0.93
    assert only_alarm(town).id == "pump_curve.R1"


def test_a_model_that_has_drifted(town):
    town.faults.offset["centre_pressure"] = -5.0
    alarm = only_alarm(town)
    assert alarm.id == "drift"
    assert "pressure at C20" in alarm.message


@pytest.mark.slow
def test_a_burst_that_the_forecast_has_learnt_is_still_an_alarm(town):
    town.faults.burst_m3s["CHURCH"] = 0.02
    town.run(5)
    assert town.raised.count("demand.system") == 1
    assert "demand.system" in town.shown


@pytest.mark.slow
def test_a_frozen_level(town):
    town.faults.stuck.add("beacon_level")
    assert only_alarm(town, 5).message == "Sensor beacon_level is frozen"


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_normal_week_raises_no_alarm(planner):
    town = WatchedTown(planner, demand_error=0.05).run(7 * 24)
    assert [f"{alarm.time}: {alarm.message}" for alarm in town.events] == []
    assert town.plant.time == MONDAY + timedelta(days=7)


def test_a_group_alarm_names_only_what_is_wrong_now(town):
    tags = ["r1_flow", "r2_flow", "r3_flow", "b1_flow", "b2_flow", "quay_flow"]
    town.faults.bad.update(tags)
    assert only_alarm(town, 0.75).message.endswith(", ".join(tags))
    for left in (tags[2:], tags[5:]):
        town.faults.bad.intersection_update(left)
        assert town.run(0.5).shown["telemetry"].message.endswith(f"believed: {', '.join(left)}")


def test_a_tripped_pump_is_an_alarm_of_its_own_that_stands_until_it_runs(town):
    town.overrides = [ruled("forced on", "B1")[0].model_copy(update={"end": MONDAY + timedelta(hours=1.5)})]
    town.run(0.5).faults.ignoring["B1"] = 0
    alarm = only_alarm(town, 1.5)
    assert (alarm.id, alarm.priority) == ("pump_failed.B1", "high")
    assert not any(step.pumps["B1"] for step in town.cycle.recommendation.plan.steps)
    town.faults.ignoring["B1"] = 1
    assert "pump_failed.B1" not in town.run(0.5).shown


def test_a_tank_that_is_refilling_past_a_reserve_at_its_floor_is_not_said_to_be_below_it(planner):
    tank = planner.network.tanks[0]
    (condition,) = SupplyLimits(planner.site_model)._tank(tank, tank.empty_m + 0.02, tank.empty_m + 0.01, 5.0)
    assert not condition.tripped and "just above its reserve" in condition.message
