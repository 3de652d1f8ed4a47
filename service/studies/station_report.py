"""A station study's ranking for people: tables and a plot."""

from collections import Counter
from pathlib import Path

import numpy as np

from ...models.numerics.arrays import Floats
from ...models.studies.station.problem import Design, StationProblem
from ..reports.console import plain_console, plain_table
from .picture import figure_at

_MOST_LABELS = 24


def print_ranking(problem: StationProblem, designs: list[Design], rule_count: int) -> None:
    out, types = plain_console(), [f"type {curve.name}" for curve in problem.curves]
    figures = "investment", "capital a year", "energy a year", "MWh a year", "annual cost"
    table = plain_table(["rank", *types, *figures])
    for rank, design in enumerate(designs, 1):
        amounts = design.investment, design.capital_cost, design.energy_cost, design.energy_kwh / 1e3
        table.add_row(
            str(rank), *map(str, design.counts), *(f"{x:,.2f}" for x in (*amounts, design.annual_cost))
        )
    out.print(f"{problem.brief.name}: sets of pumps, cheapest first", table)
    for rank, design in enumerate(designs[:rule_count], 1):
        rule = plain_table(["period", "hours", "demand", *types])
        for n, name in enumerate(problem.period_names):
            running = (_running(flows[n]) for flows in _by_type(design))
            rule.add_row(name, f"{problem.hours[n]:.4g}", f"{problem.demand_m3s[n]:.4g}", *running)
        out.print(f"Operating rule of set {rank}: pumps running × m³/s each", rule)
    if len(designs) > rule_count:
        out.print(f"For the other sets' rules, add --rules {len(designs)} or --json.")


def _by_type(design: Design) -> list[Floats]:
    return np.split(design.flow_m3s, np.cumsum(design.counts)[:-1], axis=1)


def _running(flow_m3s: Floats) -> str:
    alike = Counter(f"{flow:.3g}" for flow in flow_m3s if flow)
    return " + ".join(f"{count} × {flow}" for flow, count in alike.items()) or "–"


def plot_ranking(problem: StationProblem, designs: list[Design], path: Path) -> None:
    with figure_at(path) as figure:
        costs, rule = figure.subplots(1, 2)
        ranks, capital = range(len(designs)), [design.capital_cost for design in designs]
        costs.barh(ranks, capital, label="capital", color="0.45")
        bars = costs.barh(ranks, [d.energy_cost for d in designs], left=capital, label="energy", color="0.75")
        costs.bar_label(bars, [f"{design.annual_cost:,.2f}" for design in designs], padding=3)
        costs.set_yticks(ranks, [", ".join(map(str, design.counts)) for design in designs])
        costs.set_ylabel(f"pumps of type {', '.join(curve.name for curve in problem.curves)}")
        costs.set(title=f"{problem.brief.name}: the cheapest sets", xlabel="annual cost", xmargin=0.15)
        costs.invert_yaxis()
        costs.legend(loc="lower left", framealpha=1)
        edges, below = np.arange(len(problem.hours) + 1), np.zeros(len(problem.hours))
        for n, (curve, flows) in enumerate(zip(problem.curves, _by_type(designs[0]), strict=True)):
            for pump, flow_m3s in enumerate(flows.T):
                label = None if pump else f"type {curve.name}"
                rule.stairs(below + flow_m3s, edges, baseline=below, fill=True, color=f"C{n}", label=label)
                below = below + flow_m3s
                rule.stairs(below, edges, baseline=None, color="white", zorder=3, linewidth=0.8)
        every = slice(None, None, -(-len(problem.hours) // _MOST_LABELS))
        rule.set_xticks((edges[:-1] + 0.5)[every], problem.period_names[every], rotation=45)
        rule.set(title="The first set's rule: a band for each pump", ylabel="m³/s")
        if designs[0].counts.any():
            rule.legend()
