"""`pumphouse savings` on the trial plant, whose true saving is known: 21 days before, and 7 after."""

import json
import shlex
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np

from pumphouse.adapters.exports import read_readings
from pumphouse.models.savings.metered.history import readings_by_tag
from pumphouse.models.savings.metered.measure import measure_saving
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.command import PUMPHOUSE

CASES, BEFORE, AFTER = ("c-town", "richmond"), 21, 7
# Each route, and the tags that are withheld to force it.
ROUTES = {"power": (), "flow and head": ("power",), "run hours": ("power", "flow", "pressure")}


def trial(shared, case, folder, *flags):
    command = [
        sys.executable,
        shared / "trial_plant.py",
        shared / f"cases/{case}.toml",
        "--keep",
        folder,
        *flags,
    ]
    return json.loads(subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE).stdout)


def estimates(folder, first_days=(0,), routes=ROUTES):
    """For each route, and for the four weeks from each of these days."""
    with SitePlanner.open(folder / "site.toml") as planner:
        site, frame = planner.site, read_readings(planner.site, [folder / "history.csv"])
        for route in routes:
            tags = [name for name, tag in site.telemetry.tags.items() if tag.quantity not in ROUTES[route]]
            for day in first_days:
                begin = frame.time.min() + timedelta(days=day)
                rows = frame[
                    frame.tag.isin(tags) & frame.time.between(begin, begin + timedelta(BEFORE + AFTER))
                ]
                yield measure_saving(
                    planner.site_model, readings_by_tag(site, rows), begin + timedelta(BEFORE), ()
                )


def coverage(shared, folder, quick):
    print("| nothing changed | histories | range covers zero (target 90%) | RMS error | mean half-range |")
    print("|---|---|---|---|---|")
    first_days = (0,) if quick else np.arange(0, 84, 6.25)
    for case in CASES:
        found = []
        for seed in range(1, 2 if quick else 6):
            trial(shared, case, folder, "--seed", seed, "--days", 0, "--history-days", 28 if quick else 112)
            found += [each for each in estimates(folder, first_days, ["power"]) if each.saving is not None]
        saving, low, high = np.array([(each.saving, *each.interval) for each in found]).T
        covered, error = np.mean((low <= 0) & (high >= 0)), np.sqrt(np.mean(saving**2))
        print(
            f"| {case} | {len(found)} | {covered:.0%} | {error:.1%} | {np.mean(high - saving):.1%} |",
            flush=True,
        )


def accuracy(shared, folder, quick):
    print(f"| under the service | true saving | {' | '.join(ROUTES)} (target: within 2 points) |")
    print("|---|---|---|---|---|")
    step = shlex.join([*PUMPHOUSE, "step", "--work", "15"])
    for case in CASES[:1] if quick else CASES:
        flags = "--history-days", BEFORE, "--days", 1 if quick else AFTER, "--command", step
        truth = trial(shared, case, folder, *flags)["saving"]
        cells = [
            "none" if each.saving is None else "{:.1%} ({:.1%} to {:.1%})".format(each.saving, *each.interval)
            for each in estimates(folder)
        ]
        print(f"| {case} | {truth:.1%} | {' | '.join(cells)} |", flush=True)


def run(shared: Path, quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        coverage(shared, Path(folder), quick)
        print()
        accuracy(shared, Path(folder), quick)
