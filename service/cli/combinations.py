"""`pumphouse combinations`."""

import csv
import sys

from .common import SiteArgument


def combinations(site: SiteArgument) -> None:
    """Print the pump combination database as CSV."""
    from ...adapters.text.spreadsheet import inert
    from ...models.units import LITRE_M3
    from ..cycle.planner import SitePlanner

    with SitePlanner.open(site) as planner:
        site_model = planner.site_model
    rows = csv.writer(sys.stdout, lineterminator="\n")
    rows.writerow(["station", "combination", "pumps", "head_m", "flow_lps", "power_kw", "efficiency"])
    for station, database in zip(site_model.stations, site_model.combinations, strict=True):
        for mix in database:
            members = [
                m for kind, count in zip(station.types, mix.counts, strict=True) for m in kind.members[:count]
            ]
            pumps = " ".join(site_model.network.pumps[member].id for member in members)
            names = [inert(name) for name in (station.name, mix.name, pumps)]
            for figures in zip(
                mix.head_m, mix.flow_m3s / LITRE_M3, mix.power_kw, mix.efficiency, strict=True
            ):
                rows.writerow([*names, *(f"{figure:.6g}" for figure in figures)])
