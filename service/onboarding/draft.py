"""A first site file for a model, tried by planning it."""

import json
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, StrictUndefined, Template

from ...adapters.config.site_file import SiteFile
from ...adapters.epanet.model_file import ModelFile
from ...models.errors import InputError
from ...models.network.stations import Station
from ...models.records.state import PlanRequest
from ...models.site.fields import format_clock
from ...models.units import format_duration
from ...models.wording import listed
from ..cycle.planner import SitePlanner
from .bad_data import bad_data
from .draft_limits import USUAL_PRESSURE_M, VERIFY_STEP_S, DraftLimits, choose_steps, usual_limits
from .draft_tags import DraftTags, tags_of_exports, tags_to_publish
from .findings import failure_of
from .intent import PumpIntent, pump_intents
from .trials import LimitTrials, Trial

_MOST_REASONS = 6
# Beyond this many pumps times nodes, a plan is given longer.
_LARGE_NETWORK = 50_000
_USUAL_BUDGET_S, _LONGER_BUDGET_S = 30, 120
# The name by which messages refer to a draft, which is never read from a file.
_DRAFT_PATH = Path("site.toml")


@dataclass(frozen=True)
class Draft:
    site_file: SiteFile
    # What the user should know before trusting it.
    notes: list[str]


def draft_site(
    model: ModelFile,
    exports: Sequence[Path] = (),
    *,
    model_path: Path | None = None,
    trial_s: float | None = None,
    trial_work: int | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Draft:
    """`model_path` is how the site is to name the model: by its full path, if none is given."""
    with SitePlanner(SiteFile(_DRAFT_PATH, 'name = "first"\nnetwork = "model"'), model) as planner:
        network, stations = planner.network, planner.site_model.stations
        step_s, finer_step_s, survey = choose_steps(planner.engine)
    if survey.failed and not network.pumps and not len(network.links_of("PRV")):
        raise InputError(
            f"has no pump or PRV to plan, and fails within a day: {failure_of(survey)}. Mend the model.",
            model.path,
        )
    telemetry = tags_of_exports(exports, network, model) if exports else tags_to_publish(network)
    is_large = len(network.pumps) * len(network.node_ids) > _LARGE_NETWORK
    budget_s = _LONGER_BUDGET_S if is_large else _USUAL_BUDGET_S
    intents = pump_intents(model, network)
    request = PlanRequest(budget_s=trial_s or budget_s / 3, work=trial_work)
    usual = usual_limits(survey, step_s)

    def written(limits: DraftLimits, unkept: Sequence[str] = ()) -> SiteFile:
        text = _template().render(
            model=model,
            name=re.sub(r"[\W_]+", "-", model.path.stem).strip("-").lower() or "site",
            path=(model_path or model.path.resolve()).as_posix(),
            network=network,
            stations=_named(stations, telemetry),
            intents=intents,
            followers=dict.fromkeys(link for intent in intents.values() for link in intent.links),
            survey=survey,
            limits=limits,
            usual_pressure_m=USUAL_PRESSURE_M,
            verify_step=format_duration(VERIFY_STEP_S),
            budget_s=budget_s,
            telemetry=telemetry,
            eased=_eased_notes(usual, limits),
            unkept=unkept,
        )
        return SiteFile(_DRAFT_PATH, text)

    trials = LimitTrials(model, survey, written, request, progress)
    trial = trials.settle(usual, finer_step_s)
    unkept = [*_trial_notes(trial), *trial.reasons[1:_MOST_REASONS]]
    notes = [*bad_data(survey), *_intent_notes(intents), *_tag_notes(telemetry)]
    notes += _eased_notes(usual, trial.limits)
    return Draft(written(trial.limits, unkept), [*notes, *_trial_notes(trial)])


def _named(stations: Sequence[Station], telemetry: DraftTags) -> dict[str, tuple[str, ...]]:
    """A station goes by its first pump, unless that pump's own power tag would then mean the station."""
    metered = {tag.power for tag in telemetry.tags.values()}
    return {f"{s.name} station" if s.name in metered else s.name: s.rules.pumps for s in stations}


def _intent_notes(intents: dict[str, PumpIntent]) -> Iterator[str]:
    if pumps := [name for name, intent in intents.items() if intent.unavailable]:
        yield (
            f"Plans will not run {listed(pumps)} where the model's pattern is 0. If that is only today's "
            "timetable, remove out_of_service from the site."
        )
    if pumps := [name for name, intent in intents.items() if intent.timetabled]:
        yield (
            f"The patterns of {listed(pumps)} are taken for today's timetable, which plans replace. If a "
            "pump cannot run at some hours, give it out_of_service."
        )


def _tag_notes(telemetry: DraftTags) -> Iterator[str]:
    yield from telemetry.obstacles
    if telemetry.doubted:
        yield f"The values of {listed(telemetry.doubted)} do not fit their names or units. The site says why."


def _eased_notes(usual: DraftLimits, limits: DraftLimits) -> Iterator[str]:
    before, after = _as_written(usual), _as_written(limits)
    eased = [f"{key} from {before[key]} to {after[key]}" for key in before if before[key] != after[key]]
    if limits.node_pressure_m:
        eased.append(f"node_pressure_m at {listed(limits.node_pressure_m)}")
    if eased:
        yield (
            f"No trial plan kept the usual limits, so this site eases them: {'; '.join(eased)}. "
            "Check that the plant allows this."
        )


def _as_written(limits: DraftLimits) -> dict[str, object]:
    return {
        "step": format_duration(limits.step_s),
        "min_pressure_m": limits.min_pressure_m,
        "max_starts_per_day": limits.max_starts_per_day,
        "min_run and min_rest": format_duration(limits.shortest_spell_s),
        "tank_reserve": limits.tank_reserve,
        "tanks_may_fill": str(limits.tanks_may_fill).lower(),
        "final_level": limits.final_level,
        "final_slack": limits.final_slack,
    }


def _trial_notes(trial: Trial) -> Iterator[str]:
    if trial.limits.final_level_m:
        yield (
            "No trial plan left the tanks as full as they should be, so the site's targets are what the "
            "nearest reached. Plans will draw the tanks down, which is no saving. Raise the targets before "
            "going live."
        )
    if trial.reasons:
        yield f"No trial plan was sound, even with the limits eased. The nearest broke {trial.reasons[0]}."
    yield from trial.causes


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _template() -> Template:
    environment = Environment(
        trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True, undefined=StrictUndefined
    )
    environment.filters |= {
        "quoted": _quoted,
        "key": lambda name: name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _quoted(name),
        "clock": format_clock,
        "duration": format_duration,
        "comment": lambda text: textwrap.fill(
            "".join(c if c.isprintable() else " " for c in text),
            100,
            initial_indent="# ",
            subsequent_indent="# ",
        ),
    }
    return environment.from_string(Path(__file__).with_name("site.toml.j2").read_text("utf-8"))
