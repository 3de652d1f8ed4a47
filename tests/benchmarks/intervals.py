"""Networks without tanks: the default method against the papers' two, and its growth with the network.

Every plan is made in a process of its own, on the same engine, until its method stops by itself.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pumphouse.models.planning.papers import mo_optim
from pumphouse.models.records.plan import Plan
from pumphouse.models.records.state import PlanRequest
from pumphouse.service.cycle.planner import SitePlanner

PAPERS = ("two-level", "mo-optim")


@dataclass
class Result:
    plan: Plan
    # Seconds from the start, and the cost of each plan that kept the limits.
    progress: list[tuple[float, float]]
    peak_mb: float

    def seconds_to(self, cost):
        return next((seconds for seconds, reached in self.progress if reached <= cost * (1 + 1e-9)), np.inf)


def _plan(site, method, work):
    mo_optim.RUNS = 1  # as in its paper
    with SitePlanner.open(site) as planner:
        planner.warm_up()
        began, progress = time.perf_counter(), []

        def watch(best):
            if not best.violation:
                progress.append((time.perf_counter() - began, best.objective))

        plan = planner.plan(PlanRequest(method=method, work=work), watch)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Result(plan, progress, peak / (1e6 if sys.platform == "darwin" else 1e3))


def measure(site, method="default", work=10**9):
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(_plan, site, method, work).result()


def morning_of_seven_station(shared, folder):
    """Its two intervals from 09:00, since the papers' methods take most of an hour over the whole day."""
    model = (shared / "networks/seven-station.inp").read_text()
    (folder / "morning.inp").write_text(model.replace("[TIMES]", "[TIMES]\nPattern Start 9:00"))
    site = (shared / "cases/seven-station.toml").read_text().replace('"24h"', '"2h"')
    (folder / "morning.toml").write_text(site.replace("../networks/seven-station.inp", "morning.inp"))
    return folder / "morning.toml"


def write_city(folder, nodes):
    """One city of 6 km square and four stations, drawn with more or fewer nodes: mains on a grid of five by
    five, and streets between them with 1.2 pipes to a node."""
    side, random = round(nodes**0.5), np.random.default_rng(0)
    mains = np.linspace(0, side - 1, 5).round().astype(int).tolist()
    lines = ["[JUNCTIONS]"]
    for row, column in np.ndindex(side, side):
        lines.append(f"J{row}-{column} {10 * (row + column) / side / 2:.2f} {1500 / side**2:.5f} DAY")
    lines += ["[RESERVOIRS]", *(f"W{n} 0" for n in range(4)), "[PIPES]"]
    for row, column in np.ndindex(side, side):
        for name, to, is_main in (
            ("E", (row, column + 1), row in mains),
            ("N", (row + 1, column), column in mains),
        ):
            if max(to) < side and (name == "E" or is_main or random.random() < 0.2):
                size = f"{6000 / side:.1f} {600 if is_main else 150} 120"
                lines.append(f"{name}{row}-{column} J{row}-{column} J{to[0]}-{to[1]} {size}")
    lines.append("[PUMPS]")
    for n, (row, column) in enumerate((mains[a], mains[b]) for a in (1, 3) for b in (1, 3)):
        lines += [f"S{n}-{k} W{n} J{row}-{column} HEAD {curve}" for k, curve in enumerate("AAAB")]
    lines += ["[CURVES]", "A 220 42", "B 100 42", "[PATTERNS]", "DAY 0.55 0.6 1.2 1.3 1.1 1.05 1.25 0.9"]
    lines += [
        "[TIMES]",
        "Hydraulic Timestep 3:00",
        "Pattern Timestep 3:00",
        "[OPTIONS]",
        "Units LPS",
        "[END]",
    ]
    (folder / "city.inp").write_text("\n".join(lines))
    (folder / "city.toml").write_text(
        'name = "city"\nnetwork = "city.inp"\n[planning]\nstep = "3h"\n'
        "[limits]\nmin_pressure_m = 25\nmax_starts_per_day = 3\n"
        '[tariff]\nbands = [{ from = "00:00", price = 0.2 }]\n'
    )
    return folder / "city.toml", side**2


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def head(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def figures(result):
    plan = result.plan
    cost = f"{plan.predicted.cost:,.0f}" + ("" if plan.status == "ok" else f" ({plan.status})")
    return cost, f"{plan.effort.seconds:.1f}", f"{result.peak_mb:.0f}"


def run(shared: Path, quick: bool) -> None:
    with TemporaryDirectory() as name:
        folder, cases = Path(name), {"two-station": shared / "cases/two-station.toml"}
        if not quick:
            cases["seven-station, 09:00 to 11:00"] = morning_of_seven_station(shared, folder)
        head(
            "case",
            "method",
            "cost",
            "seconds",
            "MB",
            "the default matches it in (s)",
            "times sooner",
            "largest flow error",
        )
        for case, site in cases.items():
            default = measure(site)
            row(case, "default", *figures(default), "", "", "")
            for method in PAPERS:
                paper = measure(site, method, 40 if quick else 10**9)
                seconds = default.seconds_to(paper.progress[-1][1] if paper.progress else np.inf)
                by_station = paper.plan.report.flow_errors.values() if paper.plan.report else ()
                errors = [error for by_step in by_station for error in by_step if error is not None]
                sooner = f"{paper.plan.effort.seconds / seconds:.0f}"
                row(
                    case,
                    method,
                    *figures(paper),
                    f"{seconds:.2f}",
                    sooner,
                    f"{max(errors):.1%}" if errors else "",
                )
        if not quick:
            row(
                "seven-station", "default", *figures(measure(shared / "cases/seven-station.toml")), "", "", ""
            )
        head("nodes", "cost", "seconds", "MB", "units of work")
        for nodes in (400, 4_000) if quick else (400, 4_000, 40_000):
            site, count = write_city(folder, nodes)
            result = measure(site)
            row(f"{count:,}", *figures(result), str(result.plan.effort.work))
