"""Exports as one table of readings: `time` (UTC), `tag`, `value` and `quality`, sorted by time and tag."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...models.arrays import Floats, Ints
from ...models.errors import InputError
from ...models.site import Site
from ...models.site.exports import FileForm
from ...models.site.telemetry import DateOrder, Tag
from .entries import Entries, read_entries, series_in
from .formats import read_grids
from .grid import quoted
from .heading import NoTableError
from .layout import Layout, find_layout
from .quality import BAD, GRADES
from .rules import Rules
from .tags import TagNames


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
    frame["value"] *= np.array([site.telemetry.tags[name].si_factor for name in names])[
        frame["tag"].cat.codes
    ]
    return frame


def read_series(
    path: Path,
    zone: ZoneInfo,
    date_order: DateOrder | None = None,
    exports: FileForm | None = None,
    date_order_key: str = Rules.date_order_key,
) -> pd.DataFrame:
    """Every series that has a number, under its own name and in its own unit. Tags sort in the file's order."""
    rules = Rules(exports or FileForm(), zone, date_order, date_order_key=date_order_key)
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
    for grid in read_grids(path, rules):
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


def merged(tables: Sequence[Entries], names: list[str], rules: Rules) -> pd.DataFrame:
    """One reading for each time and tag: the best in quality, of which repeats must agree."""
    number = {name: place for place, name in enumerate(names)}
    none = np.empty(0, dtype=np.int64)
    series = np.concatenate([none, *(np.array([number[n] for n in t.names])[t.series] for t in tables)])
    time_us = np.concatenate([none, *(table.time_us for table in tables)])
    grade = np.concatenate([none, *(table.grade for table in tables)])
    value = np.concatenate([none.astype(float), *(table.value for table in tables)])
    order = np.lexsort((grade, series, time_us))
    series, time_us, grade, value = series[order], time_us[order], grade[order], value[order]
    begins = np.ones(len(order), dtype=bool)
    begins[1:] = (time_us[1:] != time_us[:-1]) | (series[1:] != series[:-1])
    if not begins.all():
        value = _settled(value, grade, np.flatnonzero(begins), order, tables, rules)
    return pd.DataFrame(
        {
            "time": pd.DatetimeIndex(time_us[begins].astype("datetime64[us]"), tz="UTC"),
            "tag": pd.Categorical.from_codes(series[begins], pd.Index(names)),
            "value": value[begins],
            "quality": pd.Categorical.from_codes(grade[begins], pd.Index(GRADES)),
        }
    )


def _settled(
    value: Floats, grade: Ints, firsts: Ints, order: Ints, tables: Sequence[Entries], rules: Rules
) -> Floats:
    """The values, with the first of each run of repeats standing for it."""
    run = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(value)))
    rivals = (grade == grade[firsts][run]) & (grade != BAD)
    counts = np.maximum(np.bincount(run, rivals), 1).astype(np.int64)
    differ = rivals & ~np.isclose(value, value[firsts][run], rtol=1e-9, atol=0)
    if rules.form.repeats is None and differ.any():
        at = int(differ.argmax())
        raise _contradiction(tables, order[firsts[run[at]]], order[at], rules)
    if rules.form.repeats == "last":
        value[firsts] = value[firsts + counts - 1]
    elif rules.form.repeats == "mean":
        means = np.bincount(run, np.where(rivals, value, 0)) / counts
        value[firsts] = np.where(counts > 1, means, value[firsts])
    return value


def _contradiction(tables: Sequence[Entries], first: int, second: int, rules: Rules) -> InputError:
    starts = np.cumsum([0, *(len(table.row) for table in tables)])
    places = np.searchsorted(starts, [first, second], side="right") - 1
    (one, other), (at_one, at) = (tables[place] for place in places), [first, second] - starts[places]
    where = f"line {one.grid.lines[one.row[at_one]]}{'' if one is other else f' of {one.grid.sheet or one.grid.path}'}"
    problem = (
        f"{quoted(other.names[other.series[at]])} is {other.value[at]:.12g} here, "
        f"but {one.value[at_one]:.12g} at the same time on {where}."
    )
    return other.grid.ambiguity(
        f"""{problem} {rules.set("repeats", '"first", "last" or "mean"')}""", other.row[at]
    )


def _check_unit(table: Entries, name: str, tag: Tag, unit: str) -> None:
    """A unit that is unknown, or of another kind, may be any remark in brackets."""
    with suppress(ValueError):
        if not np.isclose(tag.model_copy(update={"unit": unit}).si_factor, tag.si_factor, rtol=1e-3, atol=0):
            problem = f"{quoted(name)} is in {unit} here, but the site says {tag.unit or 'm'}."
            raise table.grid.error(f"{problem} Mend telemetry.tags.{name}.unit, or the file.")
