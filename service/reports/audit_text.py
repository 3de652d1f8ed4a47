"""Audit records as text for people."""

import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta, tzinfo
from itertools import groupby

from ...adapters.audit.chain import Entry
from ...adapters.audit.plans import PlanRecord


def entry_line(entry: Entry, zone: tzinfo) -> str:
    body = entry.body
    if entry.kind == "plan":
        cost = f"{body['predicted']['cost']:,.2f}" if body["predicted"] else "-"
        detail = f"{body['status']:<10}  {cost:>10}  {'; '.join(body['reasons'][:1])}"
    else:
        detail = json.dumps(body, ensure_ascii=False)
    line = f"{entry.number:>7}  {_local(entry.time, zone)}  {entry.kind:<9}  {entry.subject}  {detail}"
    return _printable(line.rstrip())


def plan_lines(entry: Entry, record: PlanRecord, setpoints: Sequence[Entry], zone: tzinfo) -> Iterator[str]:
    return map(_printable, _plan_lines(entry, record, setpoints, zone))


def _plan_lines(entry: Entry, record: PlanRecord, setpoints: Sequence[Entry], zone: tzinfo) -> Iterator[str]:
    plan = record.plan
    yield f"Plan {plan.id}: {plan.status}"
    yield from (f"  {reason}" for reason in plan.reasons)
    yield f"Record {entry.number} at {_local(entry.time, zone)}; cause: {record.cause}"
    yield f"Version {record.version}, site {entry.parts['site'][:12]}, model {entry.parts['model'][:12]}"
    if effort := plan.effort:
        yield f"Method {effort.method}, seed {effort.seed}, work {effort.work}, in {effort.seconds:.1f} s"
    if plan.predicted:
        cost = f"{plan.predicted.cost:,.2f} {plan.currency}".strip()
        yield f"Predicted cost {cost}; {plan.predicted.energy_kwh:,.0f} kWh"
    yield "Readings (SI):" if record.readings else "No readings."
    for reading in record.readings:
        flag = record.flags.get(reading.tag, reading.quality)
        yield f"  {_local(reading.time, zone)}  {reading.tag} = {reading.value:.6g}  {flag}"
    if record.request.state and (demand := record.request.state.demand):
        yield "Demand forecast, as a multiple of the model's:"
        for name, factors in demand.factors.items():
            yield f"  {name}: {min(factors, default=1):.2f} to {max(factors, default=1):.2f}"
    yield "Steps:" if plan.steps else "No steps."
    for settings, steps in groupby(plan.steps, lambda step: _settings(step.pumps, step.valves)):
        yield f"  {_local(plan.start + timedelta(seconds=next(steps).offset_s), zone)}  {settings}"
    yield "Setpoints:" if setpoints else "No setpoints carried this id."
    for each in setpoints:
        told = (
            "local control"
            if each.body["local_control"]
            else _settings(each.body["pumps"], each.body["valves"])
        )
        yield f"  {_local(each.time, zone)}  sequence {each.body['sequence']}: {told}"


def _settings(pumps: Mapping[str, float], valves: Mapping[str, object]) -> str:
    return "  ".join(f"{name}={value}" for name, value in [*pumps.items(), *valves.items()])


def _local(time: datetime, zone: tzinfo) -> str:
    return f"{time.astimezone(zone):%Y-%m-%d %H:%M:%S %Z}"


def _printable(line: str) -> str:
    """Users' text can neither start a line of its own nor steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)
