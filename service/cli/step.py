"""`pumphouse step`."""

import sys

from ...models.errors import InputError
from ..options import duration_option
from .common import BudgetOption, SeedOption, SiteArgument, WorkOption


def step(
    site: SiteArgument, budget: BudgetOption = None, work: WorkOption = None, seed: SeedOption = None
) -> None:
    """Run the service's cycle on JSON lines from standard input, and answer each with one."""
    from ...models.records.state import PlanRequest
    from ..cycle.planner import SitePlanner
    from ..cycle.step_lines import answer_line, read_line
    from ..cycle.stepper import SteppedCycle

    budget_s = None if budget is None else duration_option("--budget", budget)
    with SitePlanner.open(site) as planner, planner.site_file.locating_faults():
        cycle = SteppedCycle(planner, PlanRequest(budget_s=budget_s, work=work, seed=seed))
        for number, raw in enumerate(sys.stdin.buffer, 1):
            if not raw.strip():
                continue
            try:
                time, values, advise = read_line(raw, planner.site.zone)
                result = cycle.step(time, values, advise=advise)
            except InputError as error:
                raise error if error.file else InputError(error.message, "standard input", number) from None
            print(answer_line(result), flush=True)
