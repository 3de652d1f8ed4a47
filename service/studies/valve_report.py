"""A valve study's front for people: tables and a plot."""

from pathlib import Path

import numpy as np

from ...models.studies.valves.hydraulics import Valve
from ...models.studies.valves.kinds import SETTING_UNITS
from ...models.studies.valves.proving import Outcome
from ...models.studies.valves.study import Study
from ..reports.console import plain_console, plain_table
from .picture import figure_at
from .valves import period_clocks


def print_front(study: Study, outcomes: list[Outcome], chosen: Outcome | None) -> None:
    out, clocks, unit = plain_console(), period_clocks(study), SETTING_UNITS[study.kind]
    span = f"one steady state, at {clocks[0]}" if study.steady else f"a day in {len(clocks)} periods"
    table = plain_table(["valves", "leakage L/s", "cut", "lowest m", f"pipes and settings ({unit})"])
    table.add_row("0", f"{study.leakage_lps:.3f}", "", f"{study.lowest_pressure_m(study.existing):.2f}", "")
    for outcome in outcomes:
        table.add_row(
            str(len(outcome.valves)),
            f"{outcome.leakage_lps:.3f}",
            f"{1 - outcome.leakage_lps / study.leakage_lps:.1%}",
            f"{outcome.lowest_pressure_m:.2f}",
            ";  ".join(f"{_where(study, valve)}: {_range(valve)}" for valve in outcome.valves),
        )
    out.print(f"{study.site.name}: new {study.kind.upper()}s, for {span}", table)
    if chosen and not study.steady:
        settings = plain_table(["from", *(_where(study, valve) for valve in chosen.valves)])
        for period, clock in enumerate(clocks):
            settings.add_row(clock, *(f"{valve.settings[period]:.4g}" for valve in chosen.valves))
        out.print(f"Settings ({unit}) with {len(chosen.valves)} of them", settings)
    if len(outcomes) < study.question.max_valves:
        out.print(
            "A count is left out where no layout was found that keeps the limits and cuts leakage further."
        )


def _where(study: Study, valve: Valve) -> str:
    network = study.network
    outlet = f" into {network.node_ids[network.link_ends[valve.place]]}" if valve.kind == "prv" else ""
    return network.link_ids[valve.place.pipe] + outlet


def _range(valve: Valve) -> str:
    return " to ".join(dict.fromkeys(f"{edge(valve.settings):.4g}" for edge in (min, max)))


def plot_front(study: Study, outcomes: list[Outcome], chosen: Outcome | None, path: Path) -> None:
    network, valves = study.network, chosen.valves if chosen else ()
    mapped = np.isfinite(network.coordinates).all(axis=1).mean() > 0.5
    with figure_at(path) as figure:
        panels = list(figure.subplots(1, 1 + mapped + (not study.steady), squeeze=False)[0])
        counts = [0, *(len(outcome.valves) for outcome in outcomes)]
        leakage_lps = [study.leakage_lps, *(outcome.leakage_lps for outcome in outcomes)]
        panels[0].plot(counts, leakage_lps, "o-")
        for count, lps in zip(counts, leakage_lps, strict=True):
            panels[0].annotate(f"{lps:.2f}", (count, lps), xytext=(5, 5), textcoords="offset points")
        panels[0].set(title=study.site.name, xlabel=f"new {study.kind.upper()}s", ylabel="leakage, L/s")
        panels[0].set(xticks=counts, xmargin=0.12)
        if mapped:
            lines = np.pad(
                network.coordinates[network.link_ends], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan
            )
            panels[1].plot(*lines.reshape(-1, 2).T, color="0.7", linewidth=0.6)
            for n, valve in enumerate(valves):
                x_y = network.coordinates[network.link_ends[valve.place]]
                panels[1].plot(*x_y, "D", color=f"C{n}", label=_where(study, valve))
            panels[1].set(title=f"Where {len(valves)} go", aspect="equal")
            panels[1].set_axis_off()
        if not study.steady:
            clocks = period_clocks(study)
            for valve in valves:
                panels[-1].stairs(valve.settings, baseline=None, label=_where(study, valve), linewidth=1.5)
            every = slice(None, None, max(len(clocks) // 4, 1))
            panels[-1].set_xticks(range(len(clocks))[every], clocks[every])
            panels[-1].set(title="Their settings", ylabel=SETTING_UNITS[study.kind])
        if valves and len(panels) > 1:
            panels[-1].legend(fontsize="small")
