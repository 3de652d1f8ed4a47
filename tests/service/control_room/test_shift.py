from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from pumphouse.adapters.audit.writer import AuditWriter
from pumphouse.models.alarms.alarm import Condition
from pumphouse.models.alarms.annunciator import Annunciator
from pumphouse.models.records.setpoints import Setpoints
from pumphouse.models.site import Site
from pumphouse.service.control_room.shift import alarm_spells
from pumphouse.service.control_room.shift_orders import orders_and_usage
from pumphouse.service.control_room.trends import Trends

SITE = Site.model_validate({"name": "s", "network": "n.inp", "service": {"interval": "1h"}})


def at(hours):
    return datetime(2026, 1, 5, tzinfo=UTC) + timedelta(hours=hours)


def report(advised, seen, switched=None, kind="pumps"):
    """A value for each hour; advice of None is local control. The shift begins after the first."""
    setpoints = [
        Setpoints(
            id="p",
            sequence=n,
            status="ok",
            valid_from=at(n),
            valid_until=at(n + 1),
            local_control=value is None,
            **{kind: {} if value is None else {"X": value}},
        )
        for n, value in enumerate(advised)
    ]
    hours = range(len(seen))
    trends = Trends(
        time=[at(n) for n in hours],
        equipment={"X": seen},
        switched={"X": [at(switched[n]) if n in switched else None for n in hours]} if switched else {},
    )
    orders, (usage,) = orders_and_usage(SITE, setpoints, trends, at(1), at(len(advised)))
    return [(order.time, order.value, order.outcome, order.done) for order in orders], usage


def test_each_order_has_the_time_that_it_was_carried_out():
    orders, usage = report([0, 1, 1, 0, 0], [0, 0, 1, 1, 0, 0], {2: 1.25, 4: 3.5})
    assert orders == [(at(1), 1, "done", at(1.25)), (at(3), 0, "done", at(3.5))]
    assert (usage.advised_s, usage.ran_s, usage.starts) == (2 * 3600, 2.25 * 3600, 1)
    assert usage.followed == pytest.approx(1 - 0.75 / 4)


def test_an_order_that_is_ignored_and_a_stop_that_nobody_advised():
    assert report([0, 1, 1], [0, 0, 0, 0])[0] == [(at(1), 1, "not done", None)]
    assert report([1, 1, 1], [1, 1, 0, 0], {2: 1.5})[0] == [(at(1.5), 0, "not advised", at(1.5))]
    assert report([1, None, None], [1, 1, 0, 0], {2: 1.5})[0] == [(at(1.5), 0, "not advised", at(1.5))]


def test_a_pump_with_no_reading_is_not_said_to_have_done_anything():
    orders, usage = report([0, 1, 1], [None] * 4)
    assert orders == [(at(1), 1, "not known", None)]
    assert (usage.ran_s, usage.starts, usage.followed) == (None, None, None)


def test_only_a_prvs_larger_moves_are_listed():
    orders, _ = report([30.0, 30.6, 35.0, 35.5], [30.0, 30.0, 30.6, 35.0, 35.5], kind="valves")
    assert orders == [(at(2), 35.0, "done", at(3))]


@pytest.mark.parametrize(
    ("by_hour", "expected"),
    [
        ({1: "acknowledged", 10: "cleared"}, [(at(1), "ana", at(10))]),
        ({1: "cleared", 10: "acknowledged"}, []),
        ({9: "shelved", 12: "cleared"}, [(at(9), "ana", at(12))]),
        ({1: "shelved", 12: "cleared"}, [(at(1), "ana", at(12))]),
    ],
)
def test_an_alarm_from_before_the_shift_has_its_true_times(tmp_path, by_hour, expected):
    """It is raised at midnight, and the shift runs from 08:00 to 16:00."""
    site = Site.model_validate({"name": "s", "network": "n.inp", "alarms": {"clear_delay": "0s"}})
    low = Condition("tank", "T1", "high", "T1 is low", "Pump more.", immediate=True)
    changes = {
        "raised": lambda old, now: old.judged([low], ["tank"], now, site),
        "cleared": lambda old, now: old.judged([], ["tank"], now, site),
        "acknowledged": lambda old, now: old.acknowledged(low.id, "ana", now),
        "shelved": lambda old, now: old.shelved(low.id, "ana", now, 20 * 3600, site),
    }
    annunciator = Annunciator()
    with closing(AuditWriter(tmp_path / "audit.sqlite")) as log:
        for hour, change in {0: "raised", **by_hour}.items():
            annunciator = changes[change](annunciator, at(hour))
            with log.transaction(at(hour)) as transaction:
                transaction.append("alarm", low.id, annunciator.alarms[low.id].model_dump(mode="json"))
        spells = alarm_spells(log, (), annunciator, at(8), at(16))
    assert [(spell.answered, spell.operator, spell.cleared) for spell in spells] == expected
