"""The demo town, and an export of its tags."""

import csv
import shutil
from datetime import UTC, datetime, timedelta

from pumphouse.models.simulation.plant import Plant
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.demo import TOWN


def copy_town(folder):
    shutil.copy(TOWN.with_suffix(".inp"), folder)
    return folder / shutil.copy(TOWN, folder)


def write_export(path, hours=48):
    """Half-hourly from 2026-01-05, under the town's own controls."""
    start = datetime(2026, 1, 5, tzinfo=UTC)
    with SitePlanner.open(TOWN) as planner, path.open("w", newline="") as file:
        plant, tags, rows = Plant(planner.site_model, start), planner.site.telemetry.tags, csv.writer(file)
        rows.writerow(["time", *tags])
        for step in range(2 * hours):
            plant.advance(start + step * timedelta(minutes=30), None)
            values = (round(reading.value / tags[reading.tag].si_factor, 3) for reading in plant.readings())
            rows.writerow([plant.time.isoformat(), *values])
    return path
