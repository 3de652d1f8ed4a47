"""A calibration as one HTML file, with plots."""

from collections.abc import Iterator
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...models.estimation.calibration.pump_points import PumpPoints
from ...models.network.pump import Performance
from ...models.units import DAY_S, LITRE_M3
from ..cycle.calibration import Calibration
from ..cycle.held_out import Course
from . import calibration_text as text
from .html_page import PLOT_STYLE, svg_of, write_page

_MEASURED, _MODEL, _CORRECTED = "#1d2125", "#c77700", "#1a66b3"
_MOST_COURSES, _MOST_PUMPS = 12, 24


def write_report(found: Calibration, path: Path) -> None:
    with matplotlib.rc_context(PLOT_STYLE):
        courses = {
            name: svg_of(_courses(alike[:_MOST_COURSES], unit, size, found.held_out_s))
            for quantity, (name, unit, size) in text.SHOWN.items()
            if (alike := sorted((c for c in found.courses if c.gauge.quantity == quantity), key=_worst_first))
        }
        pumps = [svg_of(figure) for figure in _pumps(found)]
    write_page(
        Path(__file__).with_name("calibration_report.html.j2"),
        path,
        heading=text.heading(found),
        warning=text.warning(found),
        caveats=text.caveats(found),
        fit_caption=text.fit_caption(found),
        fit=text.fit_table(found),
        health=text.pump_table(found),
        corrections=text.correction_table(found),
        courses=courses,
        most_courses=_MOST_COURSES,
        pumps=pumps,
    )


def _worst_first(course: Course) -> float:
    return -float(np.abs(course.before - course.measured).mean())


def _courses(courses: list[Course], unit: str, size: float, from_s: int) -> Figure:
    columns = min(len(courses), 2)
    rows = -(-len(courses) // columns)
    figure = Figure(figsize=(10, 0.7 + 1.7 * rows), layout="constrained")
    for n, course in enumerate(courses):
        axes, days = figure.add_subplot(rows, columns, n + 1), (course.times_s - from_s) / DAY_S
        # Each day is a run of its own, so the lines are broken between them.
        breaks = np.flatnonzero(np.diff(days // 1)) + 1
        lines = ((course.measured, _MEASURED, "Measured"), (course.before, _MODEL, "Model"))
        for figures, colour, label in (*lines, (course.after, _CORRECTED, "Corrected")):
            x, y = (np.insert(along, breaks, np.nan) for along in (days, figures / size))
            axes.plot(x, y, color=colour, linewidth=0.9, label=label)
        axes.set_title(course.gauge.tag, loc="left", fontsize=9)
        axes.set(ylabel=unit, xlabel="Held-out days" if n >= len(courses) - columns else "")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False
    )
    return figure


def _pumps(found: Calibration) -> Iterator[Figure]:
    networks = found.site_model.uncorrected.network, found.site_model.network
    model, learnt = ({pump.id: pump.performance for pump in network.pumps} for network in networks)
    for name in [name for name, _ in found.ranked_pumps if len(found.points[name].flow_m3s)][:_MOST_PUMPS]:
        points, figure = found.points[name], Figure(figsize=(10, 2.6), layout="constrained")
        head, efficiency = figure.subplots(1, 2, sharex=True)
        _draw_curves(head, efficiency, model[name], points, _MODEL, "Model")
        _draw_curves(head, efficiency, learnt[name], points, _CORRECTED, "Corrected")
        label = f"Samples ({' and '.join(points.modelled)} modelled)" if points.modelled else "Measured"
        flow_lps = points.flow_m3s / LITRE_M3
        head.plot(flow_lps, points.head_m, ".", color=_MEASURED, markersize=2.5, label=label)
        efficiency.plot(flow_lps, 100 * points.efficiency, ".", color=_MEASURED, markersize=2.5)
        head.set_title(f"Pump {name}", loc="left", fontsize=10, fontweight="bold")
        head.set(xlabel="Flow, L/s", ylabel="Head, m")
        head.legend(frameon=False, loc="lower left")
        efficiency.set(xlabel="Flow, L/s", ylabel="Efficiency, %")
        if not np.isfinite(points.efficiency).any():
            efficiency.set_title("It has no power meter of its own", loc="left", fontsize=9)
        yield figure


def _draw_curves(
    head: Axes, efficiency: Axes, curves: Performance, points: PumpPoints, colour: str, label: str
) -> None:
    """Around the flows that were seen."""
    low_m3s, high_m3s = 0.6 * points.flow_m3s.min(), 1.3 * points.flow_m3s.max()
    least_m, most_m = curves.head_range_m
    heads_m = np.linspace(max(least_m, 0.1), min(most_m, 3 * points.head_m.max()), 600)
    flows_m3s = curves.flow_m3s(heads_m)
    shown = (flows_m3s >= low_m3s) & (flows_m3s <= high_m3s)
    head.plot(flows_m3s[shown] / LITRE_M3, heads_m[shown], color=colour, label=label)
    flows_m3s = np.linspace(low_m3s, high_m3s, 100)
    shares = np.interp(flows_m3s, *np.array(curves.efficiency_curve).T)
    efficiency.plot(flows_m3s / LITRE_M3, 100 * shares, color=colour)
