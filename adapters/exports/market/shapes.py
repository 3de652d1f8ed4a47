"""Brings a market's table to one shape: a header, and a row for each period."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....models.numerics.arrays import Ints
from ..cells import Cells
from ..grid import Grid
from ..header_row import CellKinds
from ..stamp_text import is_dated

_OMIE_NAMES = ("year", "month", "day", "period", "PT", "ES")
_HOUR_NAME = re.compile(r"(?:hour|he|hr|h)[ _]?(\d\d?[ab*x]?)(?:[ _]?q([1-4]))?|(\d\d?(?::\d\d)?)", re.I)
_FEWEST_HOUR_COLUMNS = 23


def in_rows(grid: Grid) -> Grid:
    if grid.top[0][0].casefold().startswith("marginalpdbc") and not any(grid.top[0][1:]):
        return _with_header(grid, list(_OMIE_NAMES), 1)
    kinds = CellKinds.of(grid)
    for row, names in enumerate(grid.top):
        hours = {column: found for column, name in enumerate(names) if (found := _HOUR_NAME.fullmatch(name))}
        if len(hours) >= _FEWEST_HOUR_COLUMNS and not kinds.dated[row].any() and _differ(hours):
            return _hours_down(grid, kinds, row, hours)
    if kinds.dated[:, 0].all() and kinds.numeric[0].any():
        return _with_header(grid, ["time", *(f"column {n + 1}" for n in range(1, len(grid.columns)))], 0)
    return grid


def _differ(hours: dict[int, re.Match[str]]) -> bool:
    """As opposed to a row of whole prices."""
    numbers = [int(re.findall(r"\d+", found[0])[0]) for found in hours.values()]
    return numbers == sorted(numbers) and numbers[-1] - numbers[0] >= _FEWEST_HOUR_COLUMNS - 1


def _with_header(grid: Grid, names: list[str], row: int) -> Grid:
    order = np.insert(np.arange(len(grid.lines)), row, len(grid.lines))
    names += [""] * (len(grid.columns) - len(names))
    columns = [
        Cells.chained([column, Cells.of([name])]).take(order)
        for column, name in zip(grid.columns, names, strict=False)
    ]
    lines = np.insert(grid.lines, row, grid.lines[0])
    return replace(grid, columns=columns, lines=lines, widths=None)


def _hours_down(grid: Grid, kinds: CellKinds, header: int, hours: dict[int, re.Match[str]]) -> Grid:
    """A row for each day and a column for each hour. Columns after the hours are sums and means."""
    body = np.arange(header + 1, len(grid.lines))
    head, days = np.arange(header + 1), np.repeat(body, len(hours))
    hour_of_row = np.tile(np.arange(len(hours)), len(body))
    prices = Cells.chained([grid.columns[column].take(body) for column in hours])
    prices = prices.take(hour_of_row * len(body) + days - header - 1)
    # The second pass of the repeated hour has a column on every day.
    spare = np.array([found[0].lower().split(" q")[0][-1] in "bx*" for found in hours.values()])
    kept: Ints = np.flatnonzero(prices.filled() | ~spare[hour_of_row])

    def added(name: str, cells: Cells, notes: Sequence[str] = ("",) * header) -> Cells:
        return Cells.chained([Cells.of([*notes, name]), cells.take(kept)])

    rows = np.concatenate([head, days[kept]])
    columns = [column.take(rows) for column in grid.columns[: min(hours)]]
    if not kinds.dated[header + 1 :].any():
        above = Cells.of([cell for cells in grid.top[:header] for cell in cells])
        if (dated := np.flatnonzero(is_dated(above))).size == 1:
            columns.append(added("date", above.take(np.repeat(dated, len(days)))))
    labels = [found[1] or found[3] for found in hours.values()]
    is_ending = grid.top[header][min(hours)].lower().startswith("he")
    columns.append(added("hour ending" if is_ending else "hour", Cells.of(labels).take(hour_of_row)))
    if all(quarters := [found[2] for found in hours.values()]):
        columns.append(added("interval", Cells.of(quarters).take(hour_of_row)))
    notes = [" ".join(cells[min(hours) :]) for cells in grid.top[:header]]
    columns.append(added("price", prices, notes))
    return replace(grid, columns=columns, lines=grid.lines[rows], widths=None)
