"""`pumphouse forecast`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from ...models.errors import InputError
from ..options import duration_option, time_option


def forecast(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, xlsx or Parquet export.")],
    at: Annotated[str, typer.Option(metavar="TIME", help="The first row. Only earlier readings are used.")],
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The local time zone, such as Europe/Rome.")
    ] = None,
    horizon: Annotated[str, typer.Option(metavar="DURATION", help="How far ahead.")] = "24h",
    date_order: Annotated[
        Literal["day first", "month first"] | None, typer.Option(help="How to read 01/02/2026.")
    ] = None,
    country: Annotated[
        str | None, typer.Option(metavar="CODE", help="Whose holidays, such as DE-BY, or none.")
    ] = None,
    site: Annotated[
        Path | None,
        typer.Option("--site", metavar="SITE", help="A site file, for its [exports] and [forecast]."),
    ] = None,
) -> None:
    """Forecast each series in an export, and print CSV."""
    from ...adapters.config.calendars import calendar_of
    from ...adapters.config.site_file import read_site_file
    from ...adapters.exports import AmbiguousFileError, read_series
    from ...adapters.exports.grid import quoted_list
    from ...adapters.exports.writing import write_csv
    from ...models.site import Site
    from ...models.site.fields import time_zone
    from ..reports.file_forecast import forecast_table

    if timezone is None and site is None:
        raise InputError(
            "--timezone is missing. Give the zone of the file's local times, such as Europe/Rome."
        )
    given = read_site_file(site).parse() if site else Site(name=file.name or "-", network=file)
    try:
        zone = time_zone(timezone or given.timezone)
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None
    try:
        calendar = calendar_of(zone, country or given.forecast.country, given.forecast.holidays)
    except ValueError as error:
        raise InputError(f"{'--country' if country else 'forecast.country'}: {error}") from None
    begin, horizon_s = time_option("--at", at, zone), duration_option("--horizon", horizon)
    try:
        order = date_order or given.telemetry.date_order
        readings = read_series(file, zone, order, given.exports, date_order_key="--date-order", lenient=True)
    except AmbiguousFileError as error:
        where = "" if site else " That key goes in a site file, given with --site."
        raise InputError(error.message + where, error.file, error.line) from None
    table = forecast_table(readings, calendar, begin, horizon_s)
    write_csv(table, sys.stdout, digits=7)
    if empty := list(table.columns[table.isna().all()]):
        typer.echo(f"No recent reading, so no forecast, for {quoted_list(empty)}.", err=True)
