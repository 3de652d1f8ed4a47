"""The service in closed loop on the reference data's trial plant, which differs from its model."""

import json
import shlex
import subprocess
import sys
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

from tests.support.command import PUMPHOUSE

# The budget of each plan, and the least mean saving.
SITES = {
    "c-town": ("3s", 0.065),
    "richmond": ("3s", 0.10),
    "two-station": ("3s", None),
    "l-town": ("10s", 0.08),
}
VARIANTS = {
    "site's model": [],
    "true model": ["--model", "true"],
    "levels and states only": ["--gauges", "level,status"],
}
UNSTEADY = '[planning]\nhold = "0s"\nstart_cost = 0\ndeadband_m = 0'
COLUMNS = (
    "saving", "hours_below_reserve", "hours_short_of_pressure", "hours_on_local_control", "power_error",
    "next_hour_kept", "starts_a_day", "own_starts_a_day",
)  # fmt: skip


def trial(shared, site, *flags):
    step = shlex.join([*PUMPHOUSE, "step"])
    command = [sys.executable, shared / "trial_plant.py", site, "--command", step, *flags]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout)


def show(case, variant, seed, score):
    print(
        f"| {case} | {variant} | {seed} | " + " | ".join(str(score[name]) for name in COLUMNS) + " |",
        flush=True,
    )
    return score["saving"]


def without_steadiness(shared, case, folder):
    text = (shared / "cases" / f"{case}.toml").read_text().replace('"../', f'"{shared.as_posix()}/')
    (site := Path(folder, f"{case}.toml")).write_text(text.replace("[planning]", UNSTEADY))
    return site


def run(shared, quick):
    seeds, days = ((1,), "1") if quick else ((1, 2, 3), "5")
    print("| site | run | seed | " + " | ".join(name.replace("_", " ") for name in COLUMNS) + " |")
    print("|---" * (3 + len(COLUMNS)) + "|")
    summary = []
    with TemporaryDirectory() as folder:
        for case, (budget, target) in SITES.items():
            site, savings = shared / "cases" / f"{case}.toml", {}
            runs = {name: (site, flags) for name, flags in VARIANTS.items()}
            runs["no hold, start cost or deadband"] = without_steadiness(shared, case, folder), []
            for variant, (file, flags) in list(runs.items())[: 1 if quick else None]:
                flags = [*flags, "--budget", budget, "--days", days]
                savings[variant] = mean(
                    show(case, variant, seed, trial(shared, file, "--seed", str(seed), *flags))
                    for seed in seeds
                )
            means = "; ".join(f"{variant} {saving:.1%}" for variant, saving in savings.items())
            summary.append(f"{case}, mean saving: {means}" + (f"; target {target:.1%}" if target else ""))
    special = [["--trip", "PU1"], ["--trip", "PU4"], ["--on-change"], ["--interval", "15min"]]
    for flags in () if quick else special:
        show(
            "c-town",
            " ".join(flags),
            1,
            trial(shared, shared / "cases" / "c-town.toml", "--days", "2", *flags),
        )
    print("", *summary, sep="\n")
