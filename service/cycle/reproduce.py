"""Makes an audited plan again, from nothing but what the log holds."""

from importlib.metadata import version
from pathlib import Path

from ...adapters.audit.log import AuditLog
from ...adapters.audit.plans import PlanRecord
from ...adapters.config.site_file import SiteFile
from ...adapters.epanet.model_file import ModelFile
from ...models.planning.fallback import fall_back
from ...models.record import Record
from ...models.records.plan import Plan
from .planner import SitePlanner

_COMPARED = ("start", "status", "steps", "predicted")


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
    else:
        cost = f", cost {again.predicted.cost:,.2f}" if again.predicted else ""
        text = f"Plan {stored.id} came out the same: {again.status}, {len(again.steps)} steps{cost}."
    return Reproduction(id=stored.id, same=not differences, differences=differences, text=text, plan=again)


def _make_again(record: PlanRecord, site_path: Path) -> Plan:
    stored, request = record.plan, record.request
    model = ModelFile(Path("the stored model"), record.model_text)
    with SitePlanner(SiteFile(site_path, record.site_text), model) as planner:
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
