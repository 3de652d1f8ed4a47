"""`pumphouse calibrate` on 14 days of the trial plant's history, judged against the plant's true model.

Each model runs each day of the true model's week, from the true levels: with the pumps switched as the true
model's controls switched them, and under its own controls.
Then C-Town is calibrated from BATADAL's recording.
"""

import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from pumphouse.adapters.epanet.model_file import read_model
from pumphouse.adapters.exports import read_readings
from pumphouse.models.simulation.operation import Stretch
from pumphouse.models.units import DAY_S, HOUR_S
from pumphouse.service.cycle.calibration import calibrate
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.cycle.recording import Recording
from tests.support.loop import MONDAY

CASES, SEEDS, DAYS = ("c-town", "richmond"), (1, 2, 3), 7


def run(shared: Path, quick: bool) -> None:
    print("| site, seed | level error, same switching, m (target: a third) | under own controls, m ", end="")
    print("| energy (target 3%) | worst pump's energy |\n|---|---|---|---|---|")
    for case in CASES[1:] if quick else CASES:
        for seed in SEEDS[:1] if quick else SEEDS:
            with tempfile.TemporaryDirectory() as folder:
                plant = [
                    sys.executable,
                    shared / "trial_plant.py",
                    shared / f"cases/{case}.toml",
                    "--days",
                    "0",
                ]
                plant += ["--seed", str(seed), "--history-days", "3" if quick else "14", "--keep", folder]
                subprocess.run(plant, check=True, capture_output=True)
                print(f"| {case}, {seed} | {judged(Path(folder))} |", flush=True)
    with SitePlanner.open(shared / "cases/c-town.toml") as planner:
        found = calibrated(planner, shared / "telemetry/BATADAL_dataset03.csv").summary()
    print(f"\nC-Town on BATADAL, held out from {found['held_out_from']}:")
    for name, error in found["held_out_error"].items():
        print(f"- {name}: {error['before']} before, {error['after']} after")


def calibrated(planner, export):
    return calibrate(planner, Recording.of(read_readings(planner.site, [export])))


def judged(folder):
    with ExitStack() as stack:
        planner = stack.enter_context(SitePlanner.open(folder / "site.toml"))
        true = stack.enter_context(SitePlanner(planner.site_file, read_model(folder / "true.inp"))).site_model
        corrected = calibrated(planner, folder / "history.csv").site_model
        before, after = (errors(model, true) for model in (planner.site_model, corrected))
    forms = ("{:.2f} → {:.2f}", "{:.2f} → {:.2f}", "{:+.1%} → {:+.1%}", "{:.1%} → {:.1%}")
    return " | ".join(form.format(*pair) for form, *pair in zip(forms, before, after, strict=True))


def errors(model, true):
    network = true.network
    begin_s = int(MONDAY.timestamp()) + network.timing.start_clock_s
    levels_m, states = np.array([tank.initial_m for tank in network.tanks]), {}
    missed_m, kwh = [], np.zeros((2, len(network.pumps)))
    for day_s in range(begin_s, begin_s + DAYS * DAY_S, DAY_S):
        day = Stretch(true, day_s, DAY_S, levels_m, states, np.ones(len(network.zones.names)))
        truth, same_day = day.run(None), replace(day, site_model=model)
        switched, controlled = same_day.run(day.schedule_of(truth)), same_day.run(None)
        missed_m.append([hourly_m(run) - hourly_m(truth) for run in (switched, controlled)])
        kwh += [run.duration_s @ run.power_kw / HOUR_S for run in (switched, truth)]
        levels_m, states = day.end_levels_m(truth), day.states_after(truth, None)
    used = kwh[1] > 0.01 * kwh[1].sum()
    level_m = np.sqrt(np.square(missed_m).mean(axis=(0, 2, 3)))
    return *level_m, kwh[0].sum() / kwh[1].sum() - 1, np.abs(kwh[0, used] / kwh[1, used] - 1).max()


def hourly_m(trace):
    return np.array([np.interp(np.arange(0, DAY_S, HOUR_S), trace.offset_s, m) for m in trace.level_m.T])
