"""A metered saving as one HTML file, for a finance department and its auditor."""

import hashlib
from collections.abc import Sequence
from datetime import tzinfo
from importlib.metadata import version
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from ...models.savings.metered.result import MeteredSaving, TimeOfUse
from . import savings_text as text
from .html_page import PLOT_STYLE, label_dates, svg_of, write_page
from .saving_words import money, titled

_BASELINE, _ACTUAL, _PRICE = "#8a8f98", "#1f5fa8", "#c9743a"


def write_savings_report(found: MeteredSaving, zone: tzinfo, files: Sequence[Path], path: Path) -> None:
    with mpl.rc_context(PLOT_STYLE):
        daily = svg_of(_daily_costs(found, zone)) if found.days else None
        hourly = svg_of(_time_of_use(found.time_of_use, found.currency)) if found.time_of_use else None
    write_page(
        Path(__file__).with_name("savings_report.html.j2"),
        path,
        heading=text.heading(found, zone),
        answer=text.answer(found),
        claimed=found.total is not None,
        months=text.month_table(found),
        sources=text.source_table(found),
        carbon=text.carbon_table(found),
        adjustments=_adjustments(found),
        evidence=text.evidence(found, zone),
        notes=found.notes,
        daily=daily,
        hourly=hourly,
        days=[
            [f"{day.time.astimezone(zone):%Y-%m-%d %H:%M}", money(day.baseline_cost), money(day.actual_cost)]
            for day in found.days
        ],
        files=[[file.name, _sha256(file)] for file in files if file.is_file()],
        release=version("pumphouse"),
    )


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _adjustments(found: MeteredSaving) -> tuple[list[str], list[list[str]]]:
    rows = [
        [
            each.month or "Total",
            money(each.unadjusted_cost),
            *(money(amount, "+") for amount in (each.demand_adjustment, each.storage_adjustment)),
            money(each.baseline_cost),
            *(f"{kwh:,.0f}" for kwh in (each.baseline_kwh, each.actual_kwh)),
        ]
        for each in text.statements(found)
    ]
    head = [
        "Month",
        "At the later prices",
        "For demand",
        "For stored water",
        titled("Baseline", found.currency),
    ]
    return [*head, "Baseline, kWh", "Actual, kWh"], rows


def _daily_costs(found: MeteredSaving, zone: tzinfo) -> Figure:
    figure = Figure(figsize=(10, 2.9), layout="constrained")
    plot, days = figure.subplots(), np.asarray(date2num([day.time for day in found.days]))  # type: ignore[no-untyped-call]
    # A day that was left out breaks the lines.
    gaps = np.flatnonzero(np.diff(days).round() > 1) + 1
    for label, colour, costs in (
        ("baseline", _BASELINE, [day.baseline_cost for day in found.days]),
        ("actual", _ACTUAL, [day.actual_cost for day in found.days]),
    ):
        plot.plot(*np.insert([days + 0.5, costs], gaps, np.nan, axis=1), ".-", color=colour, label=label)
    plot.axvline(date2num(found.after.begin), color="black", linestyle=":", label="the change")  # type: ignore[no-untyped-call]
    label_dates(plot, zone)
    plot.set_ylabel(titled("a day's cost", found.currency))
    plot.set_ylim(bottom=min(0.0, plot.get_ylim()[0]))
    plot.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def _time_of_use(use: TimeOfUse, currency: str) -> Figure:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    power, price = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    power.stairs(use.baseline_kw, color=_BASELINE, baseline=None, linewidth=1.5, label="baseline")
    power.stairs(use.actual_kw, color=_ACTUAL, baseline=None, linewidth=1.5, label="actual")
    price.stairs(use.price_per_kwh, color=_PRICE, fill=True, alpha=0.5)
    power.set(ylabel="mean kW", ylim=(0, None))
    price.set(
        ylabel=f"{currency or 'price'}/kWh", xlabel="hour of the day", xlim=(0, 24), xticks=range(0, 25, 3)
    )
    for plot in (power, price):
        plot.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure
