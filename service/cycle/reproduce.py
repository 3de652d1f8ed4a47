"""Makes an audited plan again, from nothing but what the log holds."""

from importlib.metadata import version
from pathlib import Path

import tomlkit

from ...adapters.audit.log import AuditLog
from ...adapters.audit.plans import PlanRecord
from ...adapters.config.site_file import SiteFile
from ...adapters.epanet.model_file import ModelFile
from ...models.planning.fallback import fall_back
from ...models.record import Record
from ...models.records.plan import Plan
from .planner import SitePlanner

_COMPARED = ("start", "status", "steps", "predicted")
# The site's defaults in release 0.1.0, where they were not today's.
_EARLY_DEFAULTS: dict[str, dict[str, object]] = {
    "planning": {"constant_power": "as solved", "worthwhile_saving": 0.001},
    "limits": {"do_no_harm": False},
}


class Reproduction(Record):
    id: str
    same: bool
    differences: tuple[str, ...] = ()
    text: str
    plan: Plan


def reproduce(log: AuditLog, plan_id: str, site_path: Path) -> Reproduction:
    record = log.plan(plan_id)
    stored = record.plan
    if not stored.steps:
        text = f"Plan {stored.id} has no steps to make again: {'; '.join(stored.reasons)}"
        return Reproduction(id=stored.id, same=True, text=text, plan=stored)
    again = _make_again(record, site_path).model_copy(update={"id": stored.id})
    differences = tuple(name for name in _COMPARED if getattr(again, name) != getattr(stored, name))
    if differences:
        text = (
            f"Plan {stored.id} came out differently, in its {' and '.join(differences)}. "
            f"It was made by version {record.version}, and this is {version('pumphouse')}."
        )
        if _is_early(record):
            text += " An earlier release made it, whose search and guards were not today's."
    else:
        cost = f", cost {again.predicted.cost:,.2f}" if again.predicted else ""
        text = f"Plan {stored.id} came out the same: {again.status}, {len(again.steps)} steps{cost}."
    return Reproduction(id=stored.id, same=not differences, differences=differences, text=text, plan=again)


def _is_early(record: PlanRecord) -> bool:
    """A request is stored with every field that its release had."""
    return "unfinished" not in record.request.model_fields_set


def _site_text(record: PlanRecord) -> str:
    """With the defaults that were in force when the plan was made."""
    if not _is_early(record):
        return record.site_text
    site = tomlkit.parse(record.site_text).unwrap()
    for table, defaults in _EARLY_DEFAULTS.items():
        site[table] = defaults | site.get(table, {})
    return tomlkit.dumps(site)


def _make_again(record: PlanRecord, site_path: Path) -> Plan:
    stored, request = record.plan, record.request
    model = ModelFile(Path("the stored model"), record.model_text)
    with SitePlanner(SiteFile(site_path, _site_text(record)), model) as planner:
        if stored.effort is None and request.state:
            return fall_back(
                planner.model_for(request.state),
                request.state,
                request.previous,
                stored.reasons[:-1],
                stored.id,
            )
        effort = stored.effort.model_dump(include={"seed", "work"}) if stored.effort else {}
        return planner.plan(request.model_copy(update=effort))
