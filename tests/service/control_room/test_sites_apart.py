"""Sites that take turns on one data directory, which release 0.1.0 may have written."""

import json
from contextlib import closing
from datetime import timedelta

import pytest

from pumphouse.adapters.audit.log import AuditLog
from pumphouse.adapters.audit.verify import verify
from pumphouse.adapters.audit.writer import AuditWriter
from pumphouse.models.errors import InputError
from pumphouse.models.savings.running import RunningSaving
from pumphouse.service.control_room.operator_actions import ALARMS_AND_OVERRIDES
from pumphouse.service.control_room.panel import TRENDS_AND_SAVING
from pumphouse.service.control_room.unnamed_state import assign_to_sites
from pumphouse.service.daemon.clock import FastClock
from tests.support.audit import MONDAY, tamper, write_schema_1
from tests.support.command import pumphouse
from tests.support.room import RunningRoom, write_site
from tests.support.village import MODEL, SITE

LATER = MONDAY + timedelta(hours=8)
UNNAMED = (ALARMS_AND_OVERRIDES.name, TRENDS_AND_SAVING.name)


def released(folder, dump="release_one_site.sql"):
    write_schema_1(path := folder / "data" / "audit.sqlite", dump)
    return AuditLog(path)


def room_of(folder, name):
    return RunningRoom(write_site(folder, site=SITE.replace('"village"', f'"{name}"')), FastClock(LATER, 1))


def assign(log, starting_site):
    with closing(AuditWriter(log.path)) as writer:
        assign_to_sites(writer, starting_site, LATER)


def saved(log, name):
    return json.loads(log.saved(name))


def test_a_second_site_inherits_nothing_and_the_first_loses_nothing(tmp_path):
    log = released(tmp_path)
    actions, drawn = (saved(log, name) for name in UNNAMED)
    first_records = list(log.entries())
    with room_of(tmp_path, "hamlet") as room:
        room.cycle(level=3, a_on=0, b_on=0, demand=20)
        state = room.get("state")
        assert (state["overrides"], room.daemon.snapshot.assessment.state.overrides) == ([], ())
        assert "acknowledged" not in [alarm["state"] for alarm in state["alarms"]]
        assert min(room.get("trends")["time"]) > max(drawn["trends"]["time"])
        assert min(entry["number"] for entry in room.get("history")["entries"]) == len(first_records) + 1
        room.act("overrides", pump="B", mode="out of service", duration="1h").raise_for_status()
        room.run(room.daemon.feed.apply_retention(60))
    assert saved(log, "trends and saving/hamlet")["saving"]["since"] > drawn["saving"]["since"]
    assert list(log.entries())[: len(first_records)] == first_records

    with room_of(tmp_path, "village") as room:
        room.cycle(level=3, a_on=1, demand=20)
        assert room.get("overrides")["overrides"] == actions["rulings"]
        assert room.get("plan")["plan"]["steps"][0]["pumps"]["A"] == 1
        assert room.alarms()["sensor.b_on"]["state"] == "acknowledged"
        assert room.get("trends")["time"][0] == drawn["trends"]["time"][0]
        assert "out of service" not in json.dumps(room.get("history"))
    assert saved(log, "trends and saving/village")["saving"]["since"] == drawn["saving"]["since"]
    assert verify(log).problems == []


@pytest.mark.parametrize("damage", ["", "DELETE FROM records WHERE number < 3", "DELETE FROM records"])
def test_one_sites_state_is_moved_whole_whichever_site_starts(tmp_path, damage):
    log = released(tmp_path)
    tamper(log.path, damage)
    before = {name: saved(log, name) for name in UNNAMED}
    assign(log, "hamlet")
    for name in UNNAMED:
        assert saved(log, f"{name}/village") == before[name]
        assert log.saved(name) is log.saved(f"{name}/hamlet") is None


def test_state_that_two_sites_wrote_is_divided_between_them(tmp_path):
    log = released(tmp_path, "release_two_sites.sql")
    before = saved(log, TRENDS_AND_SAVING.name)
    assign(log, "third")
    times = []
    for site, pump, hour in (("village", "A", "T06"), ("hamlet", "B", "T07")):
        assert [r["pump"] for r in saved(log, f"alarms and overrides/{site}")["rulings"]] == [pump]
        drawn = saved(log, f"trends and saving/{site}")
        assert all(hour in time for time in drawn["trends"]["time"])
        kept = drawn["saving"] and RunningSaving.model_validate(drawn["saving"])
        assert kept == (RunningSaving.model_validate(before["saving"]) if site == "village" else None)
        times += drawn["trends"]["time"]
    assert times == before["trends"]["time"] and verify(log).problems == []


def test_state_from_a_newer_release_is_refused_untouched(tmp_path):
    log, newer = released(tmp_path), '{"format": 2, "unheard_of": 1}'
    assign(log, "village")
    with closing(AuditWriter(log.path)) as writer, writer.transaction(LATER) as transaction:
        transaction.save("trends and saving/village", newer)
    with pytest.raises(InputError, match="Upgrade pumphouse"), room_of(tmp_path, "village"):
        pass
    assert log.saved("trends and saving/village") == newer


@pytest.mark.slow
def test_the_audit_commands_open_all_that_the_release_wrote(tmp_path):
    log, site = released(tmp_path), write_site(tmp_path)
    assign(log, "village")

    def audit(command, *arguments):
        return json.loads(pumphouse("audit", command, site, *arguments, "--json").stdout)

    assert audit("verify")["ok"]
    records = audit("list", "--kind", "all")["records"]
    assert [record["number"] for record in records] == [*range(1, len(records) + 1)]
    assert {record["kind"] for record in records} == {"event", "plan", "setpoints", "alarm", "action"}
    plans = [log.plan(record["id"]).plan for record in records if record["kind"] == "plan"]
    shown = audit("show", plans[-1].id)
    assert shown["model"] == MODEL and shown["request"]["state"]["overrides"][0]["mode"] == "forced on"
    # Another version may search differently, so the steps need not be the same.
    again = audit("reproduce", plans[-1].id)["plan"]
    assert (again["status"], again["steps"][0]["pumps"]["A"]) == (plans[-1].status, 1)
    assert again["predicted"]["cost"] == pytest.approx(plans[-1].predicted.cost, rel=0.1)
