import pytest

from pumphouse.models.records.recommendation import Recommendation
from pumphouse.service.cycle.cycle import Cycle
from pumphouse.service.cycle.outcome import PlannerFailed
from tests.support.loop import Loop, at, by_hand, tell
from tests.support.village import MODEL, SITE

SIGNALS = SITE + 'remote = { available = "A" }\nfault = { available = "A", inverted = true }\n'


class Station:
    """The village under one plan, read every five minutes. The test says what its pumps do."""

    def __init__(self, site_model, a, b="", valves=None, **values):
        self.cycle, self.minutes = Cycle(site_model), 0
        self.values = {"level": 3.0, "a_on": 0, "b_on": 0} | values
        tell(self.cycle, at(), **self.values)
        plan = by_hand(at(), a, b, valves=valves)
        self.cycle.adopt(Recommendation(time=at(), plan=plan, followed=plan, lifetime_s=86_400))
        self.cycle.verified = plan

    def until(self, minutes, **values):
        self.values |= values
        while self.minutes < minutes:
            self.minutes += 5
            self.values["level"] += 1e-4
            self.found = tell(self.cycle, at(minutes=self.minutes), **self.values)
        return {pump: lost.kind for pump, lost in self.found.lost_pumps.items()}


@pytest.fixture
def station(open_village):
    return lambda *plan, site=SITE, **values: Station(open_village(site=site).site_model, *plan, **values)


def test_a_pump_that_stops_unasked_is_out_of_plans_until_it_runs(station):
    plant = station("1111")
    assert plant.until(30, a_on=1) == {}
    assert plant.until(45, a_on=0) == {}
    assert plant.until(50) == {"A": "stopped"}
    [ruling] = plant.found.request.state.overrides
    assert (ruling.pump, ruling.mode, ruling.end > at(25)) == ("A", "out of service", True)
    assert ruling.cause == "it stopped unasked at 00:35 on Mon 05 Jan"
    assert plant.found.state.advice_followed
    assert plant.until(120) == {"A": "stopped"}
    assert plant.until(125, a_on=1) == {}


def test_the_last_plan_is_followed_on_only_without_a_lost_pump(station):
    plant = station("1" * 8)
    plant.until(30, a_on=1)
    plant.until(50, a_on=0)
    advice = plant.cycle.conclude(at(minutes=50), plant.found, PlannerFailed("it crashed"))
    assert {step.pumps["A"] for step in advice.followed.steps} == {0}
    assert advice.followed.end < at(8)


def test_a_pump_that_does_not_start_is_lost_over_a_restart_until_it_is_returned(station, open_village):
    plant = station("1111", "0111")
    assert plant.until(70, a_on=1) == {}
    assert plant.until(75) == {"B": "did not start"}
    memory, plant.cycle = plant.cycle.memory(), Cycle(open_village().site_model)
    plant.cycle.restore(memory, None)
    assert plant.until(90) == {"B": "did not start"}
    assert [plant.cycle.estimator.return_pump(pump) for pump in "AB"] == [False, True]
    plant.cycle.recommendation = None
    assert plant.until(120) == {}


def test_a_failure_to_start_is_found_once_another_pump_shows_that_advice_is_followed(station):
    plant = station("111111", "010100")
    assert plant.until(60) == {}
    assert not plant.found.state.advice_followed
    plant.until(120, b_on=1)
    assert plant.until(130, b_on=0) == {"A": "did not start"}


def test_a_stop_is_put_down_to_own_controls_only_until_they_would_start_it_again(station):
    plant = station("1" * 12, level=3.9)
    plant.until(30, a_on=1)
    assert plant.until(120, a_on=0) == plant.until(200, level=2.8) == {}
    assert plant.until(240, level=1.8) == {"A": "stopped"}


def test_a_prv_that_follows_advice_vouches_for_the_plant(open_village):
    site = SITE + 'v = { setting = "V" }\n[valves.V]\nsetting_m = [20, 35]\n'
    model = MODEL.replace("P2 HIGH LOW 500 200 120", "[VALVES]\nV HIGH LOW 200 PRV 30 0")
    plant = Station(open_village(site=site, model=model).site_model, "1111", valves={"V": 25.0}, v=30)
    assert plant.until(30, v=25) == {"A": "did not start"}


def test_a_brief_stop_is_no_failure(station):
    plant = station("1111")
    plant.until(30, a_on=1)
    assert plant.until(40, a_on=0) == plant.until(90, a_on=1) == {}


def test_a_pump_that_a_full_tank_has_shut_in_has_not_failed_until_the_tank_has_room(station):
    plant = station("1" * 12, level=5.8)
    plant.until(30, a_on=1)
    assert plant.until(120, a_on=0) == plant.until(200, level=5.2) == {}
    assert plant.found.state.advice_followed
    assert plant.until(240, level=4.6) == {"A": "stopped"}


def test_a_finding_is_withdrawn_when_the_plant_turns_out_to_ignore_advice(station):
    plant = station("1111")
    plant.until(30, a_on=1)
    assert plant.until(60, a_on=0) == {"A": "stopped"}
    assert plant.until(90, b_on=1) == {}
    assert not plant.found.state.advice_followed


@pytest.mark.parametrize(("a", "b"), [("1" * 7, ""), ("1100" * 6, "0110" * 6), ("", "1" * 9)])
def test_a_plant_under_its_own_controls_loses_no_pump(open_village, a, b):
    loop, plan = Loop(open_village().site_model), by_hand(at(), a, b)
    loop.cycle.adopt(Recommendation(time=at(), plan=plan, followed=plan, lifetime_s=86_400))
    for quarter in range(1, 64):
        loop.plant.advance(at(quarter / 4), None)
        loop.cycle.observe(loop.plant.readings(), loop.plant.time)
        found = loop.cycle.prepare(loop.plant.time)
        assert found.lost_pumps == {}
    assert not found.state.advice_followed


def test_any_available_tag_takes_a_pump_out_at_once_and_an_operator_cannot_overrule_it(station):
    plant = station("1111", site=SIGNALS, remote=1, fault=0)
    assert plant.until(5, a_on=1) == {}
    assert plant.until(10, fault=1, a_on=0) == {"A": "unavailable"}
    assert "fault" in plant.found.lost_pumps["A"].cause
    assert not plant.cycle.estimator.return_pump("A")
    assert plant.until(60, fault=0, remote=0) == {"A": "unavailable"}
    assert plant.until(70, remote=float("nan")) == {"A": "unavailable"}
    assert plant.until(75, remote=1, a_on=1) == {}
