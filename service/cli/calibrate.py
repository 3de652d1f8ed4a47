"""`pumphouse calibrate`."""

import json
import math
from pathlib import Path
from typing import Annotated

import typer

from ..options import time_option
from .common import JsonOption, SiteArgument, check_outputs


def calibrate(
    site: SiteArgument,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Exports of the site's tags.")],
    inp: Annotated[Path | None, typer.Option(metavar="OUT.inp", help="Write the corrected model.")] = None,
    as_json: JsonOption = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report with plots.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Use no later readings.")] = None,
) -> None:
    """Learn from recorded telemetry how the plant differs from its model."""
    from ...adapters.exports import read_readings
    from ..cycle import calibration
    from ..cycle.planner import SitePlanner
    from ..cycle.recording import Recording
    from ..reports.calibration_text import print_calibration
    from ..reports.files import write_file

    with SitePlanner.open(site) as planner, planner.site_file.locating_faults():
        check_outputs([("--inp", inp), ("--report", report)], [*planner.files, *files])
        until_s = math.inf if end is None else time_option("--to", end, planner.site.zone).timestamp()
        found = calibration.calibrate(planner, Recording.of(read_readings(planner.site, files)), until_s)
        if as_json:
            print(json.dumps(found.summary()))
        else:
            print_calibration(found)
        if inp:
            model = planner.corrected_engines.file(found.site_model.corrections)
            write_file(inp, model.text.encode(model.encoding))
        if report:
            from ..reports.calibration_report import write_report

            write_report(found, report)
