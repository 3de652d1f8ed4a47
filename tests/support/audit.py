"""Audit logs for tests."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pumphouse.adapters.audit.plans import PlanRecord
from pumphouse.adapters.audit.writer import AuditWriter
from pumphouse.models.records.plan import Plan, Step, Totals
from pumphouse.models.records.reading import Reading
from pumphouse.models.records.state import PlanRequest, PlantState

MONDAY = datetime(2026, 1, 5, tzinfo=UTC)


def plan_record(day, previous=None):
    time = MONDAY + timedelta(days=day)
    plan = Plan(
        id=f"plan-{day}",
        site="village",
        start=time,
        status="ok",
        steps=[Step(offset_s=0, duration_s=3600, pumps={"A": 1, "B": 0})],
        predicted=Totals(cost=day - 1.5, energy_kwh=20, leakage_m3=3),
    )
    request = PlanRequest(state=PlantState(time=time, levels_m={"TANK": 3 + day / 7}), previous=previous)
    return PlanRecord(plan, request, [Reading(time, "level", 3 + day / 7)], "the site", "the model", "0.1.0")


def write_days(path, days):
    """One plan record a day. Returns the writer, still open."""
    path.parent.mkdir(exist_ok=True)
    log, previous = AuditWriter(path), None
    for day in days:
        record = plan_record(day, previous)
        with log.transaction(record.plan.start) as transaction:
            transaction.append("plan", record.plan.id, record.body(), record.parts())
        previous = record.plan
    return log


def write_schema_1(path, dump="audit_schema_1.sql"):
    """A log as release 0.1.0 wrote it. The dumps must never be regenerated.

    audit_schema_1.sql: one cycle on the village.
    release_one_site.sql: the village from 06:00 on MONDAY, with A forced on and an alarm acknowledged.
    release_two_sites.sql: the same, and then "hamlet" from 07:00, with B taken out of service.
    """
    path.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(path)) as database:
        database.executescript(Path(__file__).with_name(dump).read_text())


def tamper(path, script):
    """As someone with the file would: the triggers are theirs to drop."""
    with closing(sqlite3.connect(path)) as database:
        for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
            database.execute(f"DROP TRIGGER {name}")
        database.executescript(script)
