"""The default planner on the networks with tanks, judged by the referee. Each case has its own process."""

import resource
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from multiprocessing import get_context
from statistics import median
from time import monotonic

from pumphouse.models.records.state import PlanRequest, PlantState, PumpHistory
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.referee import refereed

BUDGETS_S = {
    "anytown-1": 10, "anytown-2": 10, "anytown-3": 10, "van-zyl": 10,
    "richmond": 30, "c-town": 30, "l-town": 30, "net6": 120,
}  # fmt: skip
REPLANNED = ("van-zyl", "c-town")


def run(shared, quick):
    print(
        "| case | budget | cost, median | worst | seconds, median | worst | first sound plan, worst "
        "| peak MB | breaches | prediction off by |"
    )
    print("|---" * 10 + "|")
    for case, budget_s in list(BUDGETS_S.items())[: 1 if quick else None]:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            print(process.submit(_row, shared, case, budget_s, 1 if quick else 5).result(), flush=True)
    print(
        "\n| re-plan after 15 min | cold cost | cold seconds | warm cost | warm seconds |\n"
        + "|---" * 5
        + "|"
    )
    for case in REPLANNED[: 1 if quick else None]:
        print(_replan_row(shared, case), flush=True)


def timed_plan(planner, request):
    """The plan, and the seconds and cost of each better one that kept the limits."""

    def watch(best):
        if not best.violation and (not progress or best.objective < progress[-1][1]):
            progress.append((monotonic() - began, best.objective))

    planner.warm_up()
    progress, began = [], monotonic()
    return planner.plan(request, watch), progress


def _row(shared, case, budget_s, seeds):
    site = shared / f"cases/{case}.toml"
    with SitePlanner.open(site) as planner:
        plans, progress = zip(
            *(timed_plan(planner, PlanRequest(budget_s=budget_s, seed=n)) for n in range(seeds)), strict=True
        )
    verdicts = [refereed(shared, site, plan) for plan in plans]
    costs = [verdict.get("plan", {}).get("cost", float("inf")) for verdict in verdicts]
    seconds = [plan.effort.seconds for plan in plans]
    cells = [
        case,
        f"{budget_s} s",
        *(f"{cost:,.2f}" for cost in (median(costs), max(costs))),
        *(
            f"{time_s:.1f}"
            for time_s in (
                median(seconds),
                max(seconds),
                max(p[0][0] if p else float("inf") for p in progress),
            )
        ),
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
        str(sum(len(verdict["breaches"]) for verdict in verdicts)),
        f"{max(abs(plan.predicted.cost / cost - 1) for plan, cost in zip(plans, costs, strict=True)):.3%}",
    ]
    return f"| {' | '.join(cells)} |"


def _replan_row(shared, case):
    """The plant follows a live plan for one step; the next plan is made afresh, and again from that one."""
    with SitePlanner.open(shared / f"cases/{case}.toml") as planner:
        start = planner.plan(PlanRequest(work=1)).start
        first = planner.plan(PlanRequest(state=PlantState(time=start), budget_s=BUDGETS_S[case]))
        state = PlantState(
            time=start + timedelta(seconds=first.steps[0].duration_s),
            levels_m={tank: levels_m[1] for tank, levels_m in first.outlook.levels_m.items()},
            pumps={pump: PumpHistory(running=speed > 0) for pump, speed in first.steps[0].pumps.items()},
        )
        plans = [
            planner.plan(PlanRequest(state=state, previous=last, budget_s=BUDGETS_S[case]))
            for last in (None, first)
        ]
    cells = (f"{plan.predicted.cost:,.2f} ({plan.status}) | {plan.effort.seconds:.1f}" for plan in plans)
    return f"| {case} | {' | '.join(cells)} |"
