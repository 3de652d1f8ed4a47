"""`pumphouse prices`."""

import sys

from ...models.errors import InputError
from .common import SiteArgument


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
