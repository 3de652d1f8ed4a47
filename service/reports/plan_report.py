"""A plan beside existing operation, as one HTML file."""

from pathlib import Path

import numpy as np

from ...models.limits.pressure import run_failed
from ...models.network.hydraulics import Trace
from ...models.planning.problem import Problem
from ...models.records.plan import Plan
from ...models.records.state import PlantState
from ..cycle.planner import SitePlanner
from . import plan_text
from .html_page import write_page
from .plan_export import posed_again
from .plan_plots import plan_plots

_EXISTING = "Existing operation is the model's own controls, from the same levels and with the same demand."
_NO_EXISTING = "The model's own controls do not get through this period, so the plan is drawn alone."


def write_report(planner: SitePlanner, plan: Plan, state: PlantState | None, path: Path) -> None:
    """`state` is the one that a live plan was made from. The plan must have steps."""
    problem = posed_again(planner, plan, state)
    site_model = problem.site_model
    runs = {"Plan": problem.evaluate(problem.values_of(plan)).run.trace}
    existing = site_model.hydraulics.run(problem.conditions, problem.horizon.edges_s, None)
    if not run_failed(site_model.network, existing):
        runs = {"Existing": existing, **runs}
    columns = [_figures(problem, trace) for trace in runs.values()]
    write_page(
        Path(__file__).with_name("plan_report.html.j2"),
        path,
        heading=plan_text.heading(plan, site_model.site),
        warning=plan_text.NOT_TO_BE_FOLLOWED if plan.status == "infeasible" else "",
        findings=[*plan_text.findings(plan), _EXISTING if "Existing" in runs else _NO_EXISTING],
        figures=[["", *runs], *([label, *(column[label] for column in columns)] for label in columns[0])],
        plots=plan_plots(problem, plan, runs),
        orders=plan_text.order_lists(plan, site_model, state),
        notes=plan_text.limit_notes(plan, site_model.site),
    )


def _figures(problem: Problem, trace: Trace) -> dict[str, str]:
    network, currency = problem.site_model.network, problem.site_model.site.tariff.currency
    running = trace.flow_m3s[:, network.pump_links] > 0
    before = np.roll(running, 1, axis=0)
    if not problem.horizon.repeats:
        before[0] = running[0]
    totals = problem.costs.totals(trace)
    figures = {
        f"Cost {currency}": f"{totals.cost:,.2f}",
        "Energy, kWh": f"{totals.energy_kwh:,.0f}",
        "Leakage, m³": f"{totals.leakage_m3:,.0f}",
        "Pump starts": f"{(running & ~before).sum()}",
    }
    if totals.carbon_kg is not None:
        figures["Carbon dioxide, kg"] = f"{totals.carbon_kg:,.0f}"
    if network.tanks:
        first_m3, last_m3 = (network.volumes_m3(m).sum() for m in (trace.level_m[0], trace.end_level_m[-1]))
        figures["Gained by the tanks, m³"] = f"{last_m3 - first_m3:z,.0f}"
    if len(network.customers):
        figures["Lowest pressure at a customer, m"] = f"{trace.pressure_m[:, network.customers].min():.1f}"
    return figures
