"""The report's plots, as SVG."""

from collections.abc import Callable, Iterator
from typing import Any, get_args

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ...models.estimation.assessment import Flag
from ...models.numerics.arrays import Bools, Floats
from ...models.records.plan import Status
from ..reports.html_page import PLOT_STYLE, label_dates, svg_of
from .period_result import WAYS, Side, Way
from .results import Replay

_COLOUR = {"existing": "#8a8f98", "recommended": "#1f5fa8", "local control": "#e08a00"}
_LIMIT = "#b3261e"
_KINDS = (*get_args(Flag), *get_args(Status)[1:])
_KIND_COLOURS = ("#eceef1", "#55595f", "#9aa0a8", "#b3261e", "#7b3fa0", "#3f9fc4", "#e08a00", "#2e7d52")
_STATUS_COLOURS = ("#f0d36b", "#c9743a", "#6d0f0a")
_MOST_TAGS = 60


def plots(replay: Replay) -> list[tuple[str, str]]:
    """Each plot's title and SVG."""
    with mpl.rc_context(PLOT_STYLE):
        return [(title, svg_of(figure)) for title, figure in _Plots(replay).all()]


class _Plots:
    def __init__(self, replay: Replay) -> None:
        self._replay, self._first = replay, replay.intervals[0].existing
        self._edges = np.asarray(date2num([*(interval.time for interval in replay.intervals), replay.end]))  # type: ignore[no-untyped-call]
        self._local = np.array([interval.local_control for interval in replay.intervals])

    def all(self) -> Iterator[tuple[str, Figure]]:
        currency = self._replay.site.tariff.currency
        yield "Cost", self._running_total(lambda side: side.account.cost, f"running total {currency}")
        if self._first.levels_m:
            yield "Tank levels", self._levels()
        if self._first.pumps:
            yield "Pump schedules", self._schedules()
        yield "Lowest pressure at a customer", self._pressure()
        yield "Leakage", self._running_total(lambda side: side.account.leakage_m3, "running total m³")
        yield "Data quality and plan status", self._quality()

    def _figure(self, rows: int, row_height: float) -> tuple[Figure, list[Axes]]:
        figure = Figure(figsize=(10, 0.7 + rows * row_height), layout="constrained")
        axes = list(figure.subplots(rows, 1, sharex=True, squeeze=False)[:, 0])
        label_dates(axes[-1], self._replay.site.zone)
        axes[-1].set_xlim(self._edges[0], self._edges[-1])
        for plot in axes:
            plot.spines[["top", "right"]].set_visible(False)
        return figure, axes

    def _series(self, figure_of: Callable[[Side], float]) -> Iterator[tuple[dict[str, Any], Floats, Bools]]:
        """Each line's style, its figure for every interval, and the intervals in which it is drawn."""
        lines: list[tuple[str, Way, Bools]] = [
            ("existing", "existing", np.ones_like(self._local)),
            ("recommended", "recommended", ~self._local),
            ("local control", "recommended", self._local),
        ]
        for label, way, drawn in lines:
            if drawn.any():
                figures = np.array([figure_of(i.side(way)) for i in self._replay.intervals])
                yield {"color": _COLOUR[label], "label": label}, figures, drawn

    def _line(self, plot: Axes, at_edges: Floats, drawn: Bools, style: dict[str, Any]) -> None:
        ends = np.stack([np.arange(len(drawn)), np.arange(len(drawn)) + 1], axis=1).ravel()
        plot.plot(self._edges[ends], np.where(drawn.repeat(2), at_edges[ends], np.nan), **style)

    def _running_total(self, figure_of: Callable[[Side], float], label: str) -> Figure:
        figure, (plot,) = self._figure(1, 2.2)
        for style, values, drawn in self._series(figure_of):
            self._line(plot, np.cumsum([0.0, *values]), drawn, style)
        plot.set_ylabel(label)
        return _with_legend(figure, plot)

    def _levels(self) -> Figure:
        figure, axes = self._figure(len(self._first.levels_m), 1.15)
        for plot, (tank, limits_m) in zip(axes, self._replay.level_limits_m.items(), strict=True):
            for style, levels_m, drawn in self._series(lambda side, tank=tank: side.levels_m[tank]):  # type: ignore[misc]
                self._line(plot, np.append(np.nan, levels_m), drawn, style)
            plot.hlines(
                limits_m, self._edges[0], self._edges[-1], colors=_LIMIT, linestyles=":", label="limits"
            )
            plot.set_ylabel(f"{tank} m")
        return _with_legend(figure, axes[0])

    def _schedules(self) -> Figure:
        pumps = list(self._first.pumps)
        figure, axes = self._figure(2, 0.4 + 0.2 * len(pumps))
        for plot, way in zip(axes, WAYS, strict=True):
            shares = [[i.side(way).pumps[pump] for i in self._replay.intervals] for pump in pumps]
            local = self._local & (way == "recommended")
            for colours, drawn in (("Greys" if way == "existing" else "Blues", ~local), ("Oranges", local)):
                if drawn.any():
                    self._grid(plot, pumps, np.where(drawn, shares, np.nan), cmap=colours, vmin=0, vmax=1.4)
            title = f"{way} in blue, local control in orange" if local.any() else way
            plot.set_title(f"{title}: darker is more of the interval", loc="left", fontsize=9)
        return figure

    def _pressure(self) -> Figure:
        figure, (plot,) = self._figure(1, 2.2)
        for style, pressures_m, drawn in self._series(lambda side: side.lowest_pressure_m):
            plot.stairs(np.where(drawn, pressures_m, np.nan), self._edges, baseline=None, **style)
        if (wanted_m := self._replay.site.limits.min_pressure_m) is not None:
            plot.axhline(wanted_m, color=_LIMIT, linestyle=":", label="min_pressure_m")
        plot.set_ylabel("m")
        return _with_legend(figure, plot)

    def _quality(self) -> Figure:
        intervals = self._replay.intervals
        tags = sorted({tag for interval in intervals for tag in interval.flags})[:_MOST_TAGS]
        rows = [[0 if i.status == "ok" else _KINDS.index(i.status) for i in intervals]]
        rows += [[_KINDS.index(i.flags.get(tag, "good")) for i in intervals] for tag in tags]
        figure, (plot,) = self._figure(1, 0.6 + 0.2 * len(rows))
        colours = (*_KIND_COLOURS, *_STATUS_COLOURS)
        self._grid(
            plot, ["plan", *tags], rows, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(colours) - 0.5
        )
        shown = [Patch(color=colours[kind], label=_KINDS[kind]) for kind in np.unique(rows)]
        figure.legend(handles=shown, loc="outside upper right", ncols=len(shown), frameon=False)
        return figure

    def _grid(self, plot: Axes, names: list[str], rows: Any, **style: Any) -> None:
        extent = (self._edges[0], self._edges[-1], len(names) - 0.5, -0.5)
        plot.imshow(rows, aspect="auto", interpolation="none", extent=extent, **style)
        plot.set_yticks(range(len(names)), names)


def _with_legend(figure: Figure, plot: Axes) -> Figure:
    figure.legend(*plot.get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)
    return figure
