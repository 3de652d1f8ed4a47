"""Exports as one table of readings: `time` (UTC), `tag`, `value` and `quality`, sorted by time and tag."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.site import Site
from ...models.site.exports import FileForm
from ...models.site.telemetry import STATE_QUANTITIES, DateOrder, Tag
from ...models.units import TO_SI
from .entries import Entries, read_entries, series_in, units_in
from .formats import read_grids
from .grid import Grid, quoted
from .heading import from_each_sheet
from .layout import Layout, find_layout
from .merging import merged
from .rules import Rules
from .tags import TagNames
from .words import unit_spelling


def read_readings(site: Site, paths: Iterable[Path]) -> pd.DataFrame:
    """The site's tags, in SI. The value is NaN, and the quality bad, where a cell holds text."""
    if not site.telemetry.tags:
        raise InputError("the site has no [telemetry.tags], so there is nothing to look for. Add them.")
    rules, tags = Rules(site.exports, site.zone, site.telemetry.date_order), TagNames(site.telemetry.tags)
    tables = [read_entries(layout, tags) for path in paths for layout in read_layouts(path, rules, tags)]
    for table in tables:
        for name, unit in sorted(table.units):
            _check_unit(table, name, site.telemetry.tags[name], unit)
    names = sorted(site.telemetry.tags)
    frame = merged(tables, names, rules)
    for name, tag in site.telemetry.tags.items():
        if tag.quantity in STATE_QUANTITIES:
            own = frame["value"][frame["tag"] == name]
            impossible = [value for value in own.dropna().unique() if not tag.can_read(value)]
            frame.loc[own.index[own.isin(impossible)], "quality"] = "bad"
    factors = np.array([site.telemetry.tags[name].si_factor for name in names])
    return frame.assign(value=frame["value"] * factors[frame["tag"].cat.codes])


def read_series(
    path: Path,
    zone: ZoneInfo,
    date_order: DateOrder | None = None,
    exports: FileForm | None = None,
    *,
    date_order_key: str = Rules.date_order_key,
    lenient: bool = False,
) -> pd.DataFrame:
    """Every series that has a number, under its own name, in its own unit and in the file's order."""
    rules = Rules(exports or FileForm(), zone, date_order, date_order_key=date_order_key, lenient=lenient)
    tables = [read_entries(layout, None) for layout in read_layouts(path, rules, None)]
    frame = merged(tables, list(dict.fromkeys(name for table in tables for name in table.names)), rules)
    frame = frame[frame["tag"].isin(frame["tag"][frame["value"].notna()].unique())]
    if frame.empty:
        raise InputError("holds no numbers. Export it again.", path)
    return frame.assign(tag=frame["tag"].cat.remove_unused_categories()).reset_index(drop=True)


def series_names(path: Path) -> list[str]:
    """The names alone, which need no word on dates or numbers."""
    return list(dict.fromkeys(name for layout in _plain_layouts(path) for name in series_in(layout, None)))


def series_units(path: Path) -> dict[str, str]:
    """The unit of each series that the file states one for, spelt as a site spells it where it can be."""
    spelt = {unit.casefold(): unit for units in TO_SI.values() for unit in units}
    stated = sorted(pair for layout in _plain_layouts(path) for pair in units_in(layout))
    return {name: spelt.get(unit_spelling(unit), unit) for name, unit in stated}


def _plain_layouts(path: Path) -> list[Layout]:
    return read_layouts(path, Rules(FileForm(), ZoneInfo("UTC"), table=None), None)


def read_layouts(path: Path, rules: Rules, tags: TagNames | None) -> list[Layout]:
    """One for each sheet that holds what is wanted."""

    def layout_of(grid: Grid) -> Layout:
        series_in(layout := find_layout(grid, rules, tags), tags)
        return layout

    return from_each_sheet(read_grids(path, rules, tags.tags if tags else ()), layout_of)


def _check_unit(table: Entries, name: str, tag: Tag, unit: str) -> None:
    if tag.quantity in STATE_QUANTITIES:
        return
    with suppress(ValueError):
        stated = tag.model_copy(update={"unit": unit_spelling(unit)})
        if np.isclose(stated.si_factor, tag.si_factor, rtol=1e-3, atol=0):
            return
    said = tag.unit or ("kW" if tag.quantity == "power" else "m")
    problem = f"{quoted(name)} is in {unit} here, but the site says {said}."
    raise table.grid.error(f"{problem} Mend telemetry.tags.{name}.unit, or the file.")
