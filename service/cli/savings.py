"""`pumphouse savings`."""

from pathlib import Path
from typing import Annotated

import typer

from ...models.errors import InputError
from ..options import time_option
from .common import JsonOption, SiteArgument, check_outputs


def savings(
    site: SiteArgument,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Exports from before and after.")],
    since: Annotated[str, typer.Option(metavar="TIME", help="When the operation changed.")],
    as_json: JsonOption = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report, month by month.")
    ] = None,
) -> None:
    """Measure from the meters what has been saved, against the earlier operation."""
    from ...adapters.exports import read_readings
    from ...models.savings.metered.history import readings_by_tag
    from ...models.savings.metered.measure import measure_saving
    from ..cycle.planner import SitePlanner
    from ..reports.savings_text import print_savings

    with SitePlanner.open(site) as planner, planner.site_file.locating_faults():
        check_outputs([("--report", report)], [*planner.files, *files])
        zone = planner.site.zone
        changed, frame = time_option("--since", since, zone), read_readings(planner.site, files)
        if frame.empty:
            raise InputError("there are no readings of the site's tags. Check [telemetry.tags].")
        first, last = frame["time"].min().astimezone(zone), frame["time"].max().astimezone(zone)
        if not first <= changed <= last:
            raise InputError(
                f"--since: the readings run from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}. Give a "
                "time between them, or exports from both before and after it."
            )
        readings = readings_by_tag(planner.site, frame)
        found = measure_saving(planner.site_model, readings, changed, planner.listed_prices())
    if as_json:
        print(found.model_dump_json())
    else:
        print_savings(found, zone)
    if report:
        from ..reports.savings_report import write_savings_report

        write_savings_report(found, zone, [*planner.files, *files], report)
