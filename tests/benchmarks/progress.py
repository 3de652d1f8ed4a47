"""Prints when a search found each better sound plan. `speed` runs this file under either checkout."""

import json
import sys
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from time import monotonic

try:
    from pumphouse.models.records.state import PlanRequest, PlantState
    from pumphouse.service.cycle.planner import SitePlanner
except ImportError:  # where release 835673c has them
    from pumphouse.models.state import PlanRequest, PlantState
    from pumphouse.service.planner import SitePlanner

MORNING = datetime(2026, 1, 5, 9, tzinfo=UTC)


class ReachedError(Exception):
    """Ends a search that has nothing more to show."""


def progress(planner, request, enough):
    """The seconds and cost of each better sound plan, until one costs no more than `enough`."""

    def watch(best):
        cost = float(best.step_costs.sum())
        if not best.violation and (not found or cost < found[-1][1]):
            found.append((monotonic() - began, cost))
            if cost <= enough:
                raise ReachedError

    planner.warm_up()
    found, began = [], monotonic()
    with suppress(ReachedError):
        planner.plan(request, watch)
    return found


def main(site, budget_s, seeds, enough, live):
    state = PlantState(time=MORNING) if live else None
    with SitePlanner.open(Path(site)) as planner:
        # The release compiles part of its search in its first plan.
        planner.plan(PlanRequest(budget_s=2))
        requests = [PlanRequest(state=state, budget_s=budget_s, seed=seed) for seed in range(seeds)]
        print(json.dumps([progress(planner, request, enough) for request in requests]))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
