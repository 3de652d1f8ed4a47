"""`pumphouse plan`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...models.errors import InputError
from ..options import duration_option, time_option
from .common import (
    ANSWER_IS_NO,
    PICTURES,
    BudgetOption,
    JsonOption,
    SeedOption,
    SiteArgument,
    WorkOption,
    check_outputs,
    check_suffix,
)

if TYPE_CHECKING:
    from ...models.records.plan import Plan
    from ...models.records.state import PlanRequest, PlantState
    from ..cycle.planner import SitePlanner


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
    telemetry: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Plan from an export's readings. May be repeated."),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="With --telemetry: plan from then, not the last reading."),
    ] = None,
    fronts: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Write cost against pressure as .png, .svg, .pdf or .csv. May be repeated."
        ),
    ] = None,
    leakage: Annotated[
        bool, typer.Option("--leakage", help="Show leakage with and without PRV control.")
    ] = False,
    inp: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the plan as an EPANET file.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the plan as CSV.")] = None,
    table: Annotated[
        bool, typer.Option("--table", help="Also print every setting, price and level as a table.")
    ] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Draw the plan beside existing operation.")
    ] = None,
    cross_check: Annotated[
        bool, typer.Option("--cross-check", help="Run the plan in WNTR's solver too, and compare.")
    ] = False,
) -> None:
    """Plan once, and print what to do."""
    from ...adapters.runtime.extras import require
    from ...models.records.state import PlanRequest
    from ..cycle.planner import SitePlanner
    from ..reports.cross_check import second_opinion
    from ..reports.plan_export import write_csv, write_inp
    from ..reports.plan_fronts import write_fronts
    from ..reports.plan_text import print_plan

    if at is not None and not telemetry:
        raise InputError("--at: it is the time of the readings to plan from. Add --telemetry FILE.")
    for path in fronts or ():
        check_suffix("--fronts", path, (*PICTURES, ".csv"))
    if cross_check:
        require("wntr", "wntr", "--cross-check")
    request = PlanRequest(
        method=method,
        objective=objective,
        seed=seed,
        budget_s=None if budget is None else duration_option("--budget", budget),
        work=work,
        fronts=bool(fronts),
        leakage=leakage,
    )
    with SitePlanner.open(site) as planner:
        outputs = [("--inp", inp), ("--csv", csv), ("--report", report)]
        outputs += [("--fronts", each) for each in fronts or ()]
        check_outputs(outputs, [*planner.files, *(telemetry or ())])
        made, state = (
            _from_readings(planner, telemetry, at, request) if telemetry else (planner.plan(request), None)
        )
        opinion = second_opinion(planner, made, state) if cross_check and made.steps else None
        if not as_json:
            print_plan(made, planner.model_for(state), state, table=table)
            if opinion:
                print(opinion.text)
        elif opinion:
            print(json.dumps(made.model_dump(mode="json") | {"cross_check": opinion.model_dump(mode="json")}))
        else:
            print(made.model_dump_json())
        if made.steps:
            for path in fronts or ():
                write_fronts(made, planner.site.zone, path)
            if inp:
                write_inp(planner, made, inp, state)
            if csv:
                write_csv(made, planner.site.zone, csv)
            if report:
                from ..reports.plan_report import write_report  # brings matplotlib, which is slow to import

                write_report(planner, made, state, report)
    if made.status == "infeasible" or not made.steps:
        if as_json:
            heading = "No plan keeps the limits:" if made.steps else "No plan could be made:"
            typer.echo("\n".join([heading, *made.reasons, *made.causes]), err=True)
        raise typer.Exit(ANSWER_IS_NO)


def _from_readings(
    planner: "SitePlanner", files: list[Path], at: str | None, request: "PlanRequest"
) -> "tuple[Plan, PlantState | None]":
    from ...adapters.exports import read_readings
    from ..cycle.playback import plan_from_readings

    time = None if at is None else time_option("--at", at, planner.site.zone)
    frame = read_readings(planner.site, files)
    if frame.empty:
        raise InputError(
            "holds no readings of the site's tags. Check them with `pumphouse readings`.", files[0]
        )
    return plan_from_readings(planner, frame, time or frame["time"].max().to_pydatetime(), request)
