"""`pumphouse readings`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from .common import SiteArgument


def readings(
    site: SiteArgument,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV, xlsx or Parquet exports.")],
) -> None:
    """Print exports as they are read: CSV, in UTC and SI."""
    from ...adapters.config.site_file import read_site_file
    from ...adapters.exports import read_readings
    from ...adapters.exports.grid import quoted_list
    from ...adapters.exports.writing import write_csv

    described = read_site_file(site).parse()
    frame = read_readings(described, files)
    write_csv(frame, sys.stdout)
    seen = set(frame["tag"][frame["quality"] == "good"].unique())
    if absent := [tag for tag in described.telemetry.tags if tag not in seen]:
        typer.echo(f"No good reading for {len(absent)} of the site's tags: {quoted_list(absent)}.", err=True)
