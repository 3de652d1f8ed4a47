"""`pumphouse replay`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ..options import duration_option, time_option
from .common import (
    BudgetOption,
    DaskOption,
    JsonOption,
    SeedOption,
    SiteArgument,
    WorkersOption,
    WorkOption,
    check_outputs,
)


def replay(
    site: SiteArgument,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Exports of the site's tags.")],
    begin: Annotated[str | None, typer.Option("--from", metavar="TIME", help="When to start.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="When to stop.")] = None,
    shadow: Annotated[bool, typer.Option("--shadow", help="Plan from each recorded state.")] = False,
    plant: Annotated[
        Path | None, typer.Option(metavar="MODEL.inp", help="Simulate the plant with this model.")
    ] = None,
    as_json: JsonOption = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report with plots.")
    ] = None,
    budget: BudgetOption = None,
    work: WorkOption = None,
    seed: SeedOption = None,
    period: Annotated[
        str, typer.Option(metavar="DURATION", help="Start again from the recorded state this often.")
    ] = "7d",
    workers: WorkersOption = None,
    dask: DaskOption = None,
) -> None:
    """Run the daemon's cycle over recorded telemetry. Run it again to resume."""
    from ...adapters.exports import read_readings
    from ..cycle.planner import SitePlanner
    from ..replay import run
    from ..replay.terminal import print_replay, progress_bar

    with SitePlanner.open(site) as planner, planner.site_file.locating_faults():
        check_outputs([("--report", report)], [*planner.files, *files, *filter(None, [plant])])
        zone = planner.site.zone
        options = run.ReplayOptions(
            begin=None if begin is None else time_option("--from", begin, zone),
            end=None if end is None else time_option("--to", end, zone),
            shadow=shadow,
            budget_s=None if budget is None else duration_option("--budget", budget),
            work=work,
            seed=seed,
            period_s=duration_option("--period", period),
            workers=workers,
            dask=dask,
            plant=plant,
        )
        frame = read_readings(planner.site, files)
        with progress_bar() as watch:
            found = run.replay(planner, frame, options, watch)
    if as_json:
        print(json.dumps(found.summary()))
    else:
        print_replay(found)
    if report:
        from ..replay.report import write_report

        write_report(found, report)
