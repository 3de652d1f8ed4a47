"""`pumphouse check`."""

import json
import shutil
import textwrap

import typer

from .common import ANSWER_IS_NO, JsonOption, SiteArgument


def check(site: SiteArgument, as_json: JsonOption = False) -> None:
    """Say what was understood of a site and its model, and what looks wrong."""
    from ...adapters.config.calendars import site_calendar
    from ...adapters.sources.runner import check_sources
    from ...models.simulation.survey import Survey
    from ..cycle.planner import SitePlanner
    from ..onboarding import findings
    from ..onboarding.summary import summary

    with SitePlanner.open(site) as planner, planner.site_file.locating_faults():
        site_calendar(planner.site)
        check_sources(planner.site)
        survey = Survey(planner.network, planner.site_model.existing)
        understood = summary(planner, survey)
        warnings, faults = list(findings.warnings(planner, survey)), list(findings.faults(planner, survey))
    if as_json:
        report = {
            "schema": "pumphouse.check/1",
            "understood": understood,
            "warnings": warnings,
            "faults": faults,
        }
        print(json.dumps(report))
    else:
        for topic, lines in understood.items():
            for n, line in enumerate(lines or ["none"]):
                _print_wrapped(line, f"{'' if n else topic.capitalize():<16}")
        _print_list("Warnings", warnings or ["None."])
        _print_list("No plan can keep the limits", faults)
    if faults:
        raise typer.Exit(ANSWER_IS_NO)


def _print_list(heading: str, items: list[str]) -> None:
    if items:
        print(f"\n{heading}")
    for item in items:
        _print_wrapped(item, "- ")


def _print_wrapped(text: str, lead: str) -> None:
    width = max(shutil.get_terminal_size(fallback=(10_000, 0)).columns, 2 * len(lead))
    print(
        textwrap.fill(
            text,
            width,
            initial_indent=lead,
            subsequent_indent=" " * len(lead),
            break_on_hyphens=False,
            break_long_words=False,
        )
    )
