"""`pumphouse prices`."""

import sys
from datetime import timedelta
from itertools import pairwise
from statistics import mode

import typer

from ...models.errors import InputError
from .common import SiteArgument

_HOUR = timedelta(hours=1)


def prices(site: SiteArgument) -> None:
    """Print the site's price file as it is read: CSV, per kWh, with each price's start in UTC."""
    import pandas as pd

    from ...adapters.config.site_file import read_site_file
    from ...adapters.exports.price_file import read_prices
    from ...adapters.exports.writing import write_csv

    described = read_site_file(site).parse()
    if described.tariff.price_file is None:
        raise InputError("has no price file. Name one in tariff.price_file.", site)
    points = read_prices(described.tariff.price_file, described)
    write_csv(
        pd.DataFrame([(p.time, p.price) for p in points], columns=["time", "price_per_kwh"]), sys.stdout
    )
    lengths = [after.time - point.time for point, after in pairwise(points)]
    usual = mode(lengths) if lengths else None
    if long := [n for n, length in enumerate(lengths) if usual and length > max(usual, _HOUR)]:
        begin, end = (f"{point.time:%Y-%m-%d %H:%M}" for point in points[long[0] : long[0] + 2])
        typer.echo(f"Rows may be missing: one price holds from {begin} to {end} UTC.", err=True)
