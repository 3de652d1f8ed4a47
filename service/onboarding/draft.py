"""A first site file for a model, tried by planning it."""

import json
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, StrictUndefined, Template

from ...adapters.config.site_file import SiteFile
from ...adapters.epanet.model_file import ModelFile
from ...models.errors import InputError
from ...models.planning.problem import Evaluation
from ...models.records.plan import Plan
from ...models.records.state import PlanRequest
from ...models.simulation.survey import Survey
from ...models.units import format_duration
from ..cycle.planner import SitePlanner
from .draft_limits import USUAL_PRESSURE_M, DraftLimits, eased, usual_limits
from .draft_tags import tags_of_export, tags_to_publish
from .findings import constant_power_note, failure_of

_MOST_TRIALS = 4
_VERIFY_STEP = "5min"
# Beyond this many pumps times nodes, a plan is given longer.
_LARGE_NETWORK = 50_000
_PLACE = Path("site.toml")


@dataclass(frozen=True)
class Draft:
    site_file: SiteFile
    # What the user should know before trusting it.
    notes: list[str]


class _FoundError(Exception):
    """Ends a trial at its first plan that keeps the limits."""


def draft_site(
    model: ModelFile,
    export: Path | None = None,
    trial_s: float | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Draft:
    bare = SiteFile(_PLACE, f'name = "first"\nnetwork = "model"\nplanning.verify_step = "{_VERIFY_STEP}"')
    with SitePlanner(bare, model) as planner:
        network, stations = planner.network, planner.site_model.stations
        surveys = [Survey(network, trace) for trace in planner.site_model.existing_at.values()]
    survey = next((survey for survey in surveys if survey.failed), surveys[0])
    if survey.failed and not network.pumps and not len(network.links_of("PRV")):
        raise InputError(
            f"has no pump or PRV to plan, and fails within a day: {failure_of(survey)}. Mend the model.",
            model.path,
        )
    telemetry = tags_of_export(export, network, model) if export else tags_to_publish(network)
    budget_s = 120 if len(network.pumps) * len(network.node_ids) > _LARGE_NETWORK else 30
    power_note = constant_power_note(network, model)

    def written(limits: DraftLimits, unkept: tuple[str, ...] = ()) -> SiteFile:
        text = _template().render(
            model=model,
            name=re.sub(r"[\W_]+", "-", model.path.stem).strip("-").lower() or "site",
            path=model.path.resolve().as_posix(),
            network=network,
            stations=stations,
            survey=survey,
            limits=limits,
            usual_pressure_m=USUAL_PRESSURE_M,
            verify_step=_VERIFY_STEP,
            budget_s=budget_s,
            power_note=power_note,
            telemetry=telemetry,
            unkept=unkept,
        )
        return SiteFile(_PLACE, text)

    limits = usual_limits(survey)
    for trial in range(1, _MOST_TRIALS + 1):
        progress(f"Trying the limits with a plan ({trial} of at most {_MOST_TRIALS})")
        if (failure := _failed_trial(written(limits), model, trial_s or budget_s / 3)) is None:
            break
        if trial == _MOST_TRIALS or (easier := eased(limits, survey, *failure)) == limits:
            break
        limits = easier
    unkept = failure[0].reasons if failure else ()
    notes = [note for note in (power_note, telemetry.obstacle) if note]
    if unkept:
        notes.append(f"No trial plan kept the limits, even eased. The nearest broke {unkept[0]}.")
    if failure and (effort := failure[0].effort) and not effort.converged:
        notes.append("The search had not finished. A longer --budget, here and in the site, may find one.")
    return Draft(written(limits, unkept), notes)


def _failed_trial(site_file: SiteFile, model: ModelFile, budget_s: float) -> tuple[Plan, Evaluation] | None:
    nearest: list[Evaluation] = []

    def watch(best: Evaluation) -> None:
        if best.violation == 0:
            raise _FoundError
        nearest[:] = [best]

    with SitePlanner(site_file, model) as planner:
        planner.warm_up()
        try:
            plan = planner.plan(PlanRequest(budget_s=budget_s), watch)
        except _FoundError:
            return None
    return (plan, nearest[0]) if plan.status == "infeasible" else None


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _template() -> Template:
    environment = Environment(
        trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True, undefined=StrictUndefined
    )
    environment.filters |= {
        "quoted": _quoted,
        "key": lambda name: name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _quoted(name),
        "duration": format_duration,
        "comment": lambda text: textwrap.fill(
            "".join(c if c.isprintable() else " " for c in text),
            100,
            initial_indent="# ",
            subsequent_indent="# ",
        ),
    }
    return environment.from_string(Path(__file__).with_name("site.toml.j2").read_text("utf-8"))
