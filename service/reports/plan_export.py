"""A plan as an EPANET file and as CSV."""

import csv
import io
from contextlib import AbstractContextManager
from datetime import timedelta, tzinfo
from pathlib import Path

import numpy as np

from ...adapters.epanet.export import project_following
from ...adapters.epanet.project import Project
from ...adapters.epanet.saved_model import in_own_units
from ...models.errors import InputError
from ...models.limits.equipment import TRICKLE_M3S
from ...models.limits.limit import Run
from ...models.planning.problem import Problem
from ...models.records.corrections import Corrections
from ...models.records.plan import Plan
from ...models.records.state import PlantState
from ..cycle.planner import SitePlanner
from .files import write_file


def posed_again(planner: SitePlanner, plan: Plan, state: PlantState | None) -> Problem:
    """`state` is the one that a live plan was made from."""
    prices = state.prices if state else planner.listed_prices()
    return Problem.pose(planner.model_for(state), state, plan.start, None, prices)


def run_again(problem: Problem, plan: Plan) -> Run:
    """At the ordinary hydraulic step. A fallback's steps may end before the horizon does."""
    edges_s = np.cumsum([0, *(step.duration_s for step in plan.steps)])
    values, step_s = problem.values_of(plan)[: len(plan.steps)], next(iter(problem.limits_at))
    trace = problem.site_model.hydraulics.run(problem.conditions, edges_s, values, step_s)
    return Run(trace, values, np.arange(len(values)))


def project_with_plan(planner: SitePlanner, problem: Problem, plan: Plan) -> AbstractContextManager[Project]:
    site = planner.site
    title = (
        f"Plan {plan.id} by pumphouse: {plan.status}",
        f"From {plan.start.astimezone(site.zone):%Y-%m-%d %H:%M %Z}, for {site.name}",
        f"Predicted energy cost: {plan.predicted.energy_cost:.2f} {plan.currency}" if plan.predicted else "",
    )
    corrections, network = problem.site_model.corrections, problem.site_model.network
    model = planner.model if corrections == Corrections() else planner.corrected_engines.file(corrections)
    return project_following(model, network, plan, problem.conditions, problem.costs.prices, title)


def write_inp(planner: SitePlanner, plan: Plan, path: Path, state: PlantState | None = None) -> None:
    """In the model's own units."""
    if path.resolve() in (planner.model.path.resolve(), planner.site_file.path.resolve()):
        raise InputError("is one of the site's own files. Export the plan under another name.", path)
    if plan.predicted is None:
        raise InputError("the plan has no steps, so there is nothing to export.", path)
    problem = posed_again(planner, plan, state)
    network, run = problem.site_model.network, run_again(problem, plan)
    delivers = run.trace.flow_m3s[:, network.pump_links] > TRICKLE_M3S
    speed = np.where(delivers, run.values[run.trace.case, : len(network.pumps)], 1.0)
    head_m = network.pump_head_m(run.trace.pressure_m) / speed**2
    with project_with_plan(planner, problem, plan) as project:
        write_file(path, in_own_units(project, network, head_m.min(axis=0, initial=np.inf, where=delivers)))


def write_csv(plan: Plan, zone: tzinfo, path: Path) -> None:
    """A row for each step. Names follow a prefix, so that no spreadsheet takes one for a formula."""
    rows = []
    for n, step in enumerate(plan.steps):
        row = {
            "time": (plan.start + timedelta(seconds=step.offset_s)).astimezone(zone).isoformat(),
            "duration_s": step.duration_s,
            "status": plan.status,
            **{f"pump:{name}": speed for name, speed in step.pumps.items()},
            **{f"valve:{name}": value for name, value in step.valves.items()},
        }
        if outlook := plan.outlook:
            row |= {f"level_m:{name}": levels_m[n] for name, levels_m in outlook.levels_m.items()}
            row |= {"power_kw": outlook.power_kw[n], "price_per_kwh": outlook.price_per_kwh[n]}
        rows.append(row)
    table = csv.DictWriter(text := io.StringIO(), rows[0] if rows else ["time"], lineterminator="\n")
    table.writeheader()
    table.writerows(rows)
    # Without the mark, Excel misreads accents.
    write_file(path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))
