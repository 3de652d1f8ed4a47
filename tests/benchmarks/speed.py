"""This checkout beside an earlier release, one after the other in one run, as medians over the seeds.

PUMPHOUSE_RELEASE names the release's checkout, which has its own .venv. It has no guards, so ours are off.
"""

import json
import os
import re
import signal
import subprocess
import sys
from datetime import timedelta
from math import inf
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import monotonic

from pumphouse.models.records.state import PlanRequest, PlantState, PumpHistory
from pumphouse.service.cycle.planner import SitePlanner
from tests.benchmarks.planner import BUDGETS_S, print_heading, print_row, unguarded

RACED = ("van-zyl", "richmond", "c-town", "l-town", "net6")
REPLANNED = ("van-zyl", "c-town")
# A row of the demo's table that has setpoints in it.
SETPOINTS = re.compile(r"\d\d:\d\d .* (ok|degraded) ")


def run(shared, quick):
    seeds = 1 if quick else 5
    if release := os.environ.get("PUMPHOUSE_RELEASE"):
        _against(Path(release, ".venv/bin/python"), shared, RACED[:-1] if quick else RACED, seeds)
    else:
        print("To compare with a release, set PUMPHOUSE_RELEASE to its checkout.")
    print()
    print_heading(
        "re-plan after 15 min", "afresh", "seconds", "from the last", "seconds", "dearer by", "time"
    )
    for case in REPLANNED:
        _replan(shared, case, seeds)


def _against(release, shared, cases, seeds):
    def row(measure, theirs_s, ours_s):
        theirs_s, ours_s = median(theirs_s), median(ours_s)
        print_row(measure, f"{theirs_s:.2f}", f"{ours_s:.2f}", f"{ours_s / theirs_s:.2f}")

    print_heading("seconds to", "release", "now", "ratio")
    for case in cases:
        site, terms = shared / f"cases/{case}.toml", {"budget_s": BUDGETS_S[case], "seeds": seeds}
        theirs = _progress(release, site, enough=-inf, **terms)
        final = median(found[-1][1] if found else inf for found in theirs)
        with unguarded(site) as our_site:
            ours = _progress(sys.executable, our_site, enough=final, **terms)
            # Each of the release's seeds is timed to its own final cost, and each of ours to their median.
            theirs_s = [found[-1][0] if found else inf for found in theirs]
            row(f"the release's final cost on {case}, {final:,.2f}", theirs_s, _reached_s(ours, final))
            if case == "net6":
                row("the first sound plan on net6", _reached_s(theirs, inf), _reached_s(ours, inf))
            if case == "l-town":
                sides = (release, site), (sys.executable, our_site)
                live = (_progress(*side, enough=inf, live=True, **terms) for side in sides)
                row("the first sound plan on a live l-town", *(_reached_s(each, inf) for each in live))
    demos = [[_demo_s(python) for python in (release, sys.executable)] for _ in range(seeds)]
    row("the demo's first setpoints, with nothing compiled", *zip(*demos, strict=True))


def _progress(python, site, live=False, **terms):
    order = json.dumps({"site": str(site), "live": live, **terms})
    command = [python, "-P", Path(__file__).with_name("progress.py"), order]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def _reached_s(searches, cost):
    return [next((time_s for time_s, each in found if each <= cost), inf) for found in searches]


def _demo_s(python):
    with TemporaryDirectory() as cache:
        command = [python, "-P", "-m", "pumphouse.service", "demo", "--duration", "120s", "--port", "0"]
        environment, began = os.environ | {"NUMBA_CACHE_DIR": cache}, monotonic()
        with subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as demo:
            seconds = next((monotonic() - began for line in demo.stdout if SETPOINTS.match(line)), inf)
            demo.send_signal(signal.SIGINT)
            demo.communicate()
    return seconds


def _replan(shared, case, seeds):
    """The plant follows a live plan for one step; the next plan is made afresh, and again from that one."""
    budget_s = BUDGETS_S[case]
    with unguarded(shared / f"cases/{case}.toml") as site, SitePlanner.open(site) as planner:
        start = planner.plan(PlanRequest(work=1)).start
        first = planner.plan(PlanRequest(state=PlantState(time=start), budget_s=budget_s))
        state = PlantState(
            time=start + timedelta(seconds=first.steps[0].duration_s),
            levels_m={tank: levels_m[1] for tank, levels_m in first.outlook.levels_m.items()},
            pumps={pump: PumpHistory(running=speed > 0) for pump, speed in first.steps[0].pumps.items()},
        )

        def cost_and_seconds(last):
            requests = (
                PlanRequest(state=state, previous=last, budget_s=budget_s, seed=n) for n in range(seeds)
            )
            plans = list(map(planner.plan, requests))
            costs = (inf if plan.status == "infeasible" else plan.predicted.cost for plan in plans)
            return median(costs), median(plan.effort.seconds for plan in plans)

        (cold, cold_s), (warm, warm_s) = cost_and_seconds(None), cost_and_seconds(first)
    figures = (f"{figure:,.2f}" for figure in (cold, cold_s, warm, warm_s))
    print_row(case, *figures, f"{warm / cold - 1:.2%}", f"{warm_s / cold_s:.2f}")
