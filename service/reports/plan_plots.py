"""The plan report's plots, as SVG. They share one time axis, in hours from the plan's start."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...models.network.hydraulics import CUT_OFF_M, Trace
from ...models.numerics.arrays import Floats
from ...models.planning.problem import Problem
from ...models.records.plan import Outlook, Plan
from ...models.units import HOUR_S
from .html_page import PLOT_STYLE, svg_of

_COLOURS = {"Existing": "#9aa0a8", "Plan": "#1f5fa8"}
_LIMIT = "#b3261e"
_MOST_TICKS = 12
# Inches. Fixed margins keep the plots' times in line with each other.
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 10.0, 1.3, 0.25, 0.35, 0.3


def plan_plots(problem: Problem, plan: Plan, runs: Mapping[str, Trace]) -> list[tuple[str, str]]:
    """Each plot's title and SVG. `runs` has the "Plan", and may have "Existing" before it."""
    if plan.outlook is None:
        return []
    with mpl.rc_context(PLOT_STYLE):
        return [(title, svg_of(figure)) for title, figure in _Plots(problem, plan, plan.outlook, runs).all()]


def _edges_h(trace: Trace) -> Floats:
    return np.append(trace.offset_s, trace.offset_s[-1] + trace.duration_s[-1]) / HOUR_S


@dataclass(frozen=True)
class _Plots:
    problem: Problem
    plan: Plan
    outlook: Outlook
    runs: Mapping[str, Trace]

    def all(self) -> Iterator[tuple[str, Figure]]:
        network = self.problem.site_model.network
        if network.pumps:
            yield "Pumps over the tariff", self._schedule()
        if network.tanks:
            yield "Tank levels", self._levels()
        if len(network.customers):
            yield "Pressure at customers", self._pressures()
        if self.problem.context.is_prv.any():
            yield "Pressure at the PRVs' outlets", self._outlets()

    def _schedule(self) -> Figure:
        pumps = self.problem.site_model.network.pumps
        figure, (tariff, plot) = self._figure([0.8, 0.2 + 0.3 * len(pumps)])
        edges_h = self.problem.horizon.edges_s / HOUR_S
        tariff.stairs(self.outlook.price_per_kwh, edges_h, fill=True, color="#dfe2e6")
        tariff.set_ylabel(f"{self.plan.currency or 'price'}/kWh")
        height = 0.76 / len(self.runs)
        for lane, (name, trace) in enumerate(self.runs.items()):
            for row, pump in enumerate(pumps):
                on = np.concatenate([[False], trace.flow_m3s[:, pump.link] > 0, [False]])
                spells_h = _edges_h(trace)[np.flatnonzero(np.diff(on))].reshape(-1, 2)
                plot.broken_barh(
                    [(begin, end - begin) for begin, end in spells_h],
                    (row - 0.38 + lane * height, height),
                    color=_COLOURS[name],
                    label=None if row else name,
                )
        plot.set_yticks(range(len(pumps)), [pump.id for pump in pumps])
        plot.set_ylim(len(pumps) - 0.5, -0.5)
        return _with_legend(figure, plot)

    def _levels(self) -> Figure:
        tanks = self.problem.site_model.network.tanks
        figure, axes = self._figure([1.3] * len(tanks))
        for n, (plot, tank) in enumerate(zip(axes, tanks, strict=True)):
            for name, trace in self.runs.items():
                levels_m = np.append(trace.level_m[:, n], trace.end_level_m[-1, n])
                plot.plot(_edges_h(trace), levels_m, color=_COLOURS[name], label=name)
            limits_m = self.outlook.level_limits_m[tank.id]
            plot.hlines(limits_m, *plot.get_xlim(), colors=_LIMIT, linestyles=":", label="Limits")
            plot.set_ylabel(f"{tank.id}, m")
        return _with_legend(figure, axes[0])

    def _pressures(self) -> Figure:
        site_model = self.problem.site_model
        figure, (lowest, mean) = self._figure([1.5, 1.1])
        for name, trace in self.runs.items():
            pressure_m = trace.pressure_m[:, site_model.network.customers]
            _stairs(lowest, name, trace, pressure_m.min(axis=1))
            _stairs(mean, name, trace, pressure_m.mean(axis=1))
        if (wanted_m := site_model.site.limits.min_pressure_m) is not None:
            lowest.axhline(wanted_m, color=_LIMIT, linestyle=":", label="Minimum pressure")
        lowest.set_ylabel("lowest, m")
        mean.set_ylabel("mean, m")
        return _with_legend(figure, lowest)

    def _outlets(self) -> Figure:
        valves = [actuator for actuator in self.problem.context.actuators if actuator.kind == "prv"]
        figure, axes = self._figure([1.1] * len(valves))
        for plot, valve in zip(axes, valves, strict=True):
            outlet = self.problem.site_model.network.link_ends[valve.link, 1]
            for name, trace in self.runs.items():
                _stairs(plot, name, trace, trace.pressure_m[:, outlet])
            plot.set_ylabel(f"{valve.id}, m")
        return _with_legend(figure, axes[0])

    def _figure(self, heights: list[float]) -> tuple[Figure, list[Axes]]:
        height, horizon = sum(heights) + _TOP + _BOTTOM, self.problem.horizon
        figure = Figure(figsize=(_WIDTH, height))
        margins = {"left": _LEFT / _WIDTH, "right": 1 - _RIGHT / _WIDTH, "hspace": 0.15}
        margins |= {"top": 1 - _TOP / height, "bottom": _BOTTOM / height}
        grid = figure.subplots(
            len(heights), 1, sharex=True, squeeze=False, height_ratios=heights, gridspec_kw=margins
        )
        apart_s = HOUR_S * next(
            (h for h in (1, 2, 3, 6, 12) if horizon.length_s <= _MOST_TICKS * h * HOUR_S), 24
        )
        ticks_s = np.flatnonzero(horizon.wall_s % apart_s == 0)
        times = [horizon.local(offset_s) for offset_s in ticks_s.tolist()]
        grid[-1, 0].set_xticks(ticks_s / HOUR_S, [f"{t:%H:%M}" if t.hour else f"{t:%a}" for t in times])
        grid[-1, 0].set_xlim(0, horizon.length_s / HOUR_S)
        for plot in grid[:, 0]:
            plot.spines[["top", "right"]].set_visible(False)
            plot.grid(axis="x", color="#eceef1")
            plot.set_axisbelow(True)
        return figure, list(grid[:, 0])


def _stairs(plot: Axes, name: str, trace: Trace, pressure_m: Floats) -> None:
    shown_m = np.where(np.abs(pressure_m) < CUT_OFF_M, pressure_m, np.nan)
    plot.stairs(shown_m, _edges_h(trace), baseline=None, color=_COLOURS[name], label=name, linewidth=1.5)


def _with_legend(figure: Figure, plot: Axes) -> Figure:
    figure.legend(*plot.get_legend_handles_labels(), loc="upper right", ncols=3, frameon=False)
    return figure
