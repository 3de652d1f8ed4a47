"""The default planner on the networks with tanks, judged by the referee. Each case has its own process."""

import resource
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from math import inf
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import monotonic

import tomlkit

from pumphouse.models.records.state import PlanRequest
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.referee import refereed

BUDGETS_S = {
    "anytown-1": 10, "anytown-2": 10, "anytown-3": 10, "van-zyl": 10,
    "richmond": 30, "c-town": 30, "l-town": 30, "net6": 120,
}  # fmt: skip
POORMOND_DAYS, POORMOND_BUDGET_S = range(1, 6), 30


def run(shared, quick):
    few = slice(1 if quick else None)
    cases = [(shared / f"cases/{case}.toml", budget_s) for case, budget_s in BUDGETS_S.items()][few]
    days = [(shared / f"poormond/day-{day}.toml", POORMOND_BUDGET_S) for day in POORMOND_DAYS][few]
    faults = []
    for title, sites, guarded, seeds in (
        ("With the guards off, as in the published results", cases, False, 1 if quick else 5),
        ("With the guards on", cases, True, 1),
        ("Poormond, with the guards off", days, False, 1),
    ):
        print(f"{title}, over {seeds} seed{'s' * (seeds > 1)}:\n")
        print_heading(
            *("case", "budget", "cost, median", "worst", "seconds, median", "worst"),
            *("first sound plan, worst", "peak MB", "breaches and harms", "prediction off by"),
        )
        for site, budget_s in sites:
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                faults += process.submit(_row, shared, site, budget_s, seeds, guarded).result()
        print()
    if faults:
        raise SystemExit("\n".join(["The referee found:", *faults]))


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def print_heading(*cells):
    print_row(*cells)
    print("|---" * len(cells) + "|")


@contextmanager
def unguarded(site):
    """A copy of a site with `limits.do_no_harm` off."""
    document = tomlkit.parse(site.read_text("utf-8"))
    document["network"] = str(site.parent / document["network"])
    document.setdefault("limits", {})["do_no_harm"] = False
    with TemporaryDirectory() as folder:
        (copy := Path(folder, site.name)).write_text(tomlkit.dumps(document), "utf-8")
        yield copy


def timed_plan(planner, request):
    """The plan, and the seconds and cost of each better one that kept the limits."""

    def watch(best):
        if not best.violation and (not progress or best.objective < progress[-1][1]):
            progress.append((monotonic() - began, best.objective))

    planner.warm_up()
    progress, began = [], monotonic()
    return planner.plan(request, watch), progress


def _row(shared, given, budget_s, seeds, guarded):
    """Prints it, and returns what the referee found wrong."""
    with unguarded(given) as copy, SitePlanner.open(site := given if guarded else copy) as planner:
        plans, progress = zip(
            *(timed_plan(planner, PlanRequest(budget_s=budget_s, seed=n)) for n in range(seeds)), strict=True
        )
        verdicts = [refereed(shared, site, plan) for plan in plans]
    costs = [verdict.get("plan", {}).get("cost", inf) for verdict in verdicts]
    faults = [f"{given.stem}: {fault}" for each in verdicts for fault in each["breaches"] + each["harms"]]
    seconds, sound_s = [plan.effort.seconds for plan in plans], max(p[0][0] if p else inf for p in progress)
    print_row(
        given.stem,
        f"{budget_s} s",
        *(f"{cost:,.2f}" for cost in (median(costs), max(costs))),
        *(f"{time_s:.1f}" for time_s in (median(seconds), max(seconds), sound_s)),
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
        str(len(faults)),
        f"{max(abs(plan.predicted.cost / cost - 1) for plan, cost in zip(plans, costs, strict=True)):.3%}",
    )
    return faults
