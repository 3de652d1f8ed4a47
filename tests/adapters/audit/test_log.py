import csv
import io
import json
import math
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumphouse.adapters.audit.chain import Head
from pumphouse.adapters.audit.database import AuditError
from pumphouse.adapters.audit.export import write_csv, write_json_lines
from pumphouse.adapters.audit.log import AuditLog
from pumphouse.adapters.audit.verify import verify
from pumphouse.adapters.audit.writer import AuditWriter
from pumphouse.models.errors import InputError
from pumphouse.models.records.reading import Reading
from tests.support.audit import MONDAY, plan_record, tamper, write_days, write_schema_1


@pytest.fixture
def log(tmp_path):
    with closing(write_days(tmp_path / "audit.sqlite", range(6))) as log:
        yield log


def count(log, table):
    with closing(sqlite3.connect(log.path)) as database:
        return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def remove_before(log, day):
    with log.transaction(MONDAY + timedelta(days=10)) as transaction:
        transaction.remove_before(MONDAY + timedelta(days=day))


def test_a_plan_comes_back_with_all_its_inputs(log):
    assert log.plan("plan-3") == plan_record(3, plan_record(2).plan)


def test_a_reading_without_a_number_is_stored(log):
    record = replace(plan_record(9), readings=[Reading(MONDAY, "level", math.nan, "bad")])
    with log.transaction(MONDAY) as transaction:
        transaction.append("plan", "plan-9", record.body(), record.parts())
    assert math.isnan(log.plan("plan-9").readings[0].value)


def test_texts_that_repeat_are_stored_once(log):
    assert count(log, "parts") == 3 + 6 * len(["plan", "request", "readings"])


def test_entries_are_chosen_by_time_count_and_number(log):
    def numbers(**choice):
        return [entry.number for entry in log.entries(**choice)]

    assert numbers(since=MONDAY + timedelta(days=1), until=MONDAY + timedelta(days=3)) == [2, 3]
    assert numbers(last=2, before=5) == [3, 4]
    assert numbers(kinds=["alarm"]) == []


@pytest.mark.parametrize(
    ("typed", "message"), [("plan", "several"), ("%", "no plan"), ("' OR 1 --", "no plan")]
)
def test_an_id_that_names_no_one_plan_is_refused(log, typed, message):
    with pytest.raises(InputError, match=message):
        log.plan(typed)


@pytest.mark.parametrize("statement", ["UPDATE records SET kind = 'x'", "DELETE FROM records"])
def test_the_database_itself_refuses_changes(log, statement):
    with closing(sqlite3.connect(log.path)) as database, pytest.raises(sqlite3.Error, match="append-only"):
        database.execute(statement)


def test_a_transaction_that_fails_leaves_nothing(log):
    with pytest.raises(ZeroDivisionError), log.transaction(MONDAY) as transaction:
        transaction.append("event", "half", {})
        transaction.save("state", str(1 / 0))
    with log.transaction(MONDAY) as transaction:
        assert transaction.append("event", "whole", {}).number == 7
    assert verify(log).problems == []


SWAP = "UPDATE records SET number = 0 WHERE number = 2; UPDATE records SET number = 2 WHERE number = 3;"


@pytest.mark.parametrize(
    ("script", "finding"),
    [
        ("UPDATE records SET body = replace(body, 'ok', 'no') WHERE number = 3", "Record 3 was edited"),
        ("UPDATE records SET time = '2020' WHERE number = 6", "Record 6 was edited"),
        ("UPDATE records SET parts = x'ff00' WHERE number = 2", "Record 2 was edited"),
        ("DELETE FROM records WHERE number = 3", "Record 3 was removed."),
        ("DELETE FROM records WHERE number < 3", "Records 1 to 2 were removed."),
        ("DELETE FROM records WHERE number = 6", "Record 6 was removed from the end."),
        ("DELETE FROM records; DELETE FROM kept", "Records 1 to 6 were removed from the end."),
        (f"{SWAP} UPDATE records SET number = 3 WHERE number = 0", "Record 2 does not follow record 1"),
        ("UPDATE parts SET content = content || 'x' WHERE rowid = 1", "Record 1's plan was edited"),
        ("DELETE FROM parts WHERE rowid = 5", "Record 1's model was edited or removed"),
        ("UPDATE kept SET content = '5:' || substr(content, 3)", '"head" was edited'),
        ("DROP TABLE parts", "is damaged"),
    ],
)
def test_verify_finds(log, script, finding):
    assert verify(log).problems == []
    tamper(log.path, script)
    assert finding in " ".join(verify(log).problems)


def test_a_removed_tail_stays_visible_and_its_numbers_are_not_used_again(log, tmp_path):
    log.backup(tmp_path / "older")
    with log.transaction(MONDAY) as transaction:
        transaction.append("action", "inconvenient", {})
    log.close()
    shutil.copy(tmp_path / "older", log.path)
    write_days(log.path, [7]).close()
    assert verify(log).problems == ["Record 7 was removed."]
    assert next(log.entries(last=1)).number == 8


def test_a_head_kept_elsewhere_shows_a_chain_that_was_written_anew(log, tmp_path):
    with closing(write_days(tmp_path / "forged" / "audit.sqlite", range(1, 9))) as forged:
        assert verify(forged).problems == []
        assert "rewritten" in verify(forged, Head.parse(str(verify(log).head))).problems[0]


def test_retention_keeps_the_chain_checkable(log):
    remove_before(log, 2)
    remove_before(log, 4)
    assert [entry.subject for entry in log.entries(["plan"])] == ["plan-4", "plan-5"]
    assert log.plan("plan-4").request.previous.id == "plan-3"
    assert count(log, "parts") == 3 + 2 * 3 + 1
    assert verify(log).problems == []
    tamper(log.path, "DELETE FROM records WHERE number = 5")
    assert verify(log).problems == ["Record 5 was removed."]


def test_a_backup_is_one_whole_file_and_replaces_nothing(log, tmp_path):
    (folder := tmp_path / "backups").mkdir()
    log.backup(folder / "copy")
    assert verify(AuditLog(folder / "copy")) == verify(log)
    assert [path.name for path in folder.iterdir()] == ["copy"]
    with pytest.raises(InputError, match="already exists"):
        log.backup(folder / "copy")


def test_a_log_deleted_under_the_writer_is_not_written_to(log):
    log.path.unlink()
    with pytest.raises(AuditError, match="deleted"), log.transaction(MONDAY):
        pass
    assert "The log is gone" in verify(log).problems[0]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("PRAGMA user_version = 2", "schema 2, from a newer release"),
        ("PRAGMA application_id = 1", "is not a"),
    ],
)
@pytest.mark.parametrize("use", [AuditWriter, lambda path: verify(AuditLog(path))])
def test_a_newer_or_foreign_file_is_refused_untouched(log, tmp_path, script, message, use):
    log.close()
    tamper(log.path, script)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(AuditError, match=message):
        use(log.path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_log_of_schema_1_opens_verifies_and_goes_on(tmp_path):
    write_schema_1(tmp_path / "audit.sqlite")
    with closing(write_days(tmp_path / "audit.sqlite", [0])) as log:
        assert verify(log).problems == []
        first = log.plan(next(log.entries(["plan"])).subject)
        assert (first.plan.site, first.version) == ("village", "0.1.0")
        assert first.request.state.levels_m == {"TANK": 3.0}


def test_any_text_stays_text_in_sql_and_spreadsheets(log):
    @given(st.sampled_from(["", "=", " +", "-", "@", "\t", "\r", "'); DROP TABLE records; --"]), st.text())
    def check(start, rest):
        text = start + rest
        with log.transaction(MONDAY) as transaction:
            transaction.append("action", text, {"reasons": [text]})
        (entry,) = log.entries(last=1)
        assert entry.subject == entry.body["reasons"][0] == text
        write_csv([entry], out := io.StringIO(newline=""))
        (row,) = csv.DictReader(io.StringIO(out.getvalue(), newline=""))
        assert row["id"] in (text, f"'{text}")
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row.values())

    check()
    assert verify(log).problems == []


def test_exports_keep_numbers_as_numbers_and_json_lines_hold_the_inputs(log):
    write_csv(log.entries(), table := io.StringIO())
    assert next(csv.DictReader(io.StringIO(table.getvalue())))["cost"] == "-1.5"
    write_json_lines(log, log.entries(), lines := io.StringIO())
    first = json.loads(lines.getvalue().splitlines()[0])
    assert (first["id"], first["readings"][0][1:]) == ("plan-0", ["level", 3.0, "good"])
