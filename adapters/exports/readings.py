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
from ...models.site.telemetry import DateOrder, Tag
from .entries import Entries, read_entries, series_in
from .formats import read_grids
from .grid import quoted
from .heading import NoTableError
from .layout import Layout, find_layout
from .merging import merged
from .rules import Rules
from .tags import TagNames
from .words import is_unit, unit_spelling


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
    layouts = read_layouts(path, Rules(FileForm(), ZoneInfo("UTC"), table=None), None)
    return list(dict.fromkeys(name for layout in layouts for name in series_in(layout, None)))


def read_layouts(path: Path, rules: Rules, tags: TagNames | None) -> list[Layout]:
    """One for each sheet that holds what is wanted."""
    layouts, faults = [], []
    for grid in read_grids(path, rules, tags.tags if tags else ()):
        try:
            layout = find_layout(grid, rules, tags)
            series_in(layout, tags)
        except NoTableError as fault:
            faults.append((len(grid.lines), fault))
        else:
            layouts.append(layout)
    if not layouts:
        raise max(faults, key=lambda fault: fault[0])[1]
    return layouts


def _check_unit(table: Entries, name: str, tag: Tag, unit: str) -> None:
    """Anything else in brackets may be a remark."""
    if tag.quantity == "status" or not is_unit(unit) or unit == "-":
        return
    with suppress(ValueError):
        stated = tag.model_copy(update={"unit": unit_spelling(unit)})
        if np.isclose(stated.si_factor, tag.si_factor, rtol=1e-3, atol=0):
            return
    problem = f"{quoted(name)} is in {unit} here, but the site says {tag.unit or 'm'}."
    raise table.grid.error(f"{problem} Mend telemetry.tags.{name}.unit, or the file.")
