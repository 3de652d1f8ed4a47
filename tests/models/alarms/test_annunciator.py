from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumphouse.models.alarms.alarm import Condition
from pumphouse.models.alarms.annunciator import Annunciator
from pumphouse.models.errors import InputError
from pumphouse.models.site import Site

START = datetime(2026, 1, 5, tzinfo=UTC)
LOW = Condition("tank", "T1", "medium", "T1 is low", "Pump more.")
IN_DEADBAND = replace(LOW, tripped=False)
BURST = Condition("demand", "system", "high", "Demand is high", "Look for a burst.")
DRIFT = Condition("drift", "", "low", "Drifted", "Check.", causes=(BURST.id,))


class Room:
    """A board that is looked at every 15 minutes."""

    def __init__(self, **alarms):
        self.site = Site.model_validate({"name": "s", "network": "n.inp", "alarms": alarms})
        self.annunciator, self.now, self.events = Annunciator(), START, []

    def see(self, *conditions, times=1):
        for _ in range(times):
            self.now += timedelta(minutes=15)
            before = self.annunciator
            self.annunciator = before.judged(conditions, ("tank", "demand", "drift"), self.now, self.site)
            self.events += self.annunciator.events_since(before)
        return self

    def state(self, name=LOW.id):
        return self.annunciator.alarms[name].state if name in self.annunciator.alarms else "normal"

    def acknowledge(self):
        self.annunciator = self.annunciator.acknowledged(LOW.id, "ana", self.now)
        return self

    def shelve(self, hours, name=LOW.id):
        self.annunciator = self.annunciator.shelved(name, "ana", self.now, hours * 3600, self.site)
        return self


def test_one_cycle_raises_nothing_and_two_raise_an_alarm_dated_from_the_first():
    room = Room().see(LOW).see().see(LOW)
    assert room.events == []
    first_seen = room.now
    assert room.see(LOW).state() == "unacknowledged"
    assert room.annunciator.alarms[LOW.id].onset == first_seen


def test_the_site_can_set_both_delays():
    room = Room(delay="1h", clear_delay="0s")
    assert room.see(LOW, times=4).state() == "normal"
    assert room.see(LOW).state() == "unacknowledged"
    assert room.see().state() == "returned_unacknowledged"


def test_an_acknowledged_alarm_returns_to_normal_by_itself():
    room = Room().see(LOW, times=2).acknowledge()
    assert room.see(times=2).state() == "acknowledged"
    assert room.see().state() == "normal"


def test_an_alarm_that_nobody_saw_waits_to_be_acknowledged():
    room = Room().see(LOW, times=2).see(times=9)
    assert room.state() == "returned_unacknowledged"
    assert room.acknowledge().state() == "normal"
    with pytest.raises(InputError, match="nothing to acknowledge"):
        room.acknowledge()


def test_the_deadband_keeps_an_alarm_but_raises_none():
    room = Room().see(IN_DEADBAND, times=9)
    assert room.events == []
    assert room.see(LOW, times=2).see(IN_DEADBAND, times=9).state() == "unacknowledged"
    assert len(room.events) == 1


def test_a_prediction_clears_once_it_is_no_longer_made():
    room = Room().see(replace(LOW, onset=START + timedelta(hours=9)), times=2)
    assert room.annunciator.alarms[LOW.id].onset == START + timedelta(hours=9)
    assert room.see(Condition.unknown("tank", "T1"), times=3).state() == "returned_unacknowledged"


def test_a_condition_that_comes_and_goes_is_one_alarm():
    room = Room()
    for _ in range(10):
        room.see(LOW, times=2).see(times=2)
    assert len(room.events) == 1


def test_a_worse_condition_calls_the_operator_again_but_only_once():
    worse = replace(LOW, priority="high")
    room = Room().see(LOW, times=2).acknowledge()
    assert room.see(worse).state() == "unacknowledged"
    assert room.acknowledge().see(LOW).see(worse).state() == "acknowledged"


def test_a_shelf_outlasts_the_condition_and_then_ends_by_itself():
    room = Room().see(LOW, times=2).shelve(2)
    assert room.see(times=4).see(LOW, times=3).state() == "shelved"
    assert room.see(LOW).state() == "unacknowledged"
    assert room.shelve(1).see(times=4).state() == "normal"


def test_a_shelf_has_a_longest_time():
    with pytest.raises(InputError, match="8h at most"):
        Room(longest_shelf="8h").see(LOW, times=2).shelve(9)


def test_a_consequence_is_suppressed_while_its_cause_stands():
    room = Room().see(BURST, DRIFT, times=2)
    assert (room.state(BURST.id), room.state("drift")) == ("unacknowledged", "suppressed")
    assert room.annunciator.alarms["drift"].suppressed_by == BURST.id
    assert room.see(DRIFT, times=3).state("drift") == "unacknowledged"


@pytest.mark.parametrize("held", [replace(DRIFT, tripped=False), Condition.unknown("drift")])
def test_a_consequence_in_its_deadband_or_unmeasured_is_shown_once_its_cause_has_gone(held):
    room = Room().see(BURST, DRIFT, times=2)
    assert room.see(BURST, held, times=4).state("drift") == "suppressed"
    assert room.see(held, times=2).state("drift") == "suppressed"
    assert room.see(held).state("drift") == "unacknowledged"
    room = Room().see(BURST, DRIFT, times=2).shelve(1, BURST.id)
    assert room.see(BURST, held).state("drift") == "unacknowledged"


def test_a_consequence_that_clears_with_its_cause_is_never_shown():
    room = Room().see(BURST, DRIFT, times=2).see(times=3)
    assert [alarm.state for alarm in room.events if alarm.id == "drift"] == ["suppressed", "normal"]


def test_the_site_can_change_a_priority_and_put_a_kind_out_of_service():
    room = Room(priorities={"tank": "low"}, out_of_service=["demand"]).see(LOW, BURST, DRIFT, times=2)
    assert room.annunciator.alarms[LOW.id].priority == "low"
    assert (room.state(BURST.id), room.state("drift")) == ("out_of_service", "unacknowledged")


def test_a_clock_that_is_set_back_does_not_hold_an_alarm_off():
    room = Room().see(LOW)
    room.now -= timedelta(days=30)
    assert room.see(LOW, times=2).state() == "unacknowledged"


@given(st.lists(st.sampled_from(["on", "band", "off", "acknowledge", "shelve"]), max_size=40))
def test_whatever_happens_the_state_agrees_with_the_condition_and_survives_storage(steps):
    room = Room()
    for step in steps:
        if step == "acknowledge" and room.state().endswith("unacknowledged"):
            room.acknowledge()
        elif step == "shelve" and room.annunciator.alarms:
            room.shelve(1)
        else:
            room.see(*{"on": [LOW], "band": [IN_DEADBAND]}.get(step, []))
        for alarm in room.annunciator.alarms.values():
            assert alarm.state == "shelved" or alarm.active == (
                alarm.state in ("unacknowledged", "acknowledged")
            )
            assert (alarm.state == "shelved") == (alarm.shelved_until is not None)
    assert Annunciator.model_validate_json(room.annunciator.model_dump_json()) == room.annunciator
    assert room.see(LOW, times=5).state() in ("unacknowledged", "acknowledged")
