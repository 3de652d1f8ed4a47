"""`pumphouse plan`."""

from typing import Annotated, Literal

import typer

from .common import (
    LIMITS_NOT_KEPT,
    BudgetOption,
    JsonOption,
    SeedOption,
    SiteArgument,
    WorkOption,
    duration_option,
)


def plan(
    site: SiteArgument,
    as_json: JsonOption = False,
    budget: BudgetOption = None,
    work: WorkOption = None,
    seed: SeedOption = None,
    method: Annotated[
        Literal["default", "two-level", "mo-optim"] | None, typer.Option(help="How to search.")
    ] = None,
    objective: Annotated[Literal["cost", "compromise"] | None, typer.Option(help="What to minimise.")] = None,
) -> None:
    """Plan once, and print the schedule."""
    from ...models.state import PlanRequest
    from ..plan_text import print_plan
    from ..planner import SitePlanner

    budget_s = None if budget is None else duration_option("--budget", budget)
    request = PlanRequest(method=method, objective=objective, seed=seed, budget_s=budget_s, work=work)
    with SitePlanner.open(site) as planner:
        made = planner.plan(request)
    if as_json:
        print(made.model_dump_json())
    else:
        print_plan(made, planner.site, planner.basis.stations, planner.network)
    if made.status == "infeasible":
        if as_json:
            typer.echo("\n".join(["No plan keeps the limits:", *made.reasons]), err=True)
        raise typer.Exit(LIMITS_NOT_KEPT)
