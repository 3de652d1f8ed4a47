"""Joins the readings of several tables, and settles stamps that repeat."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.numerics.arrays import Floats, Ints
from .entries import Entries
from .grid import quoted
from .quality import BAD, GRADES
from .rules import Rules

# The share of disagreeing readings that a lenient read averages. More suggest several series under one name.
_FEW_REPEATS = 0.1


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
    best = (grade == grade[firsts][run]) & (grade != BAD)
    counts = np.maximum(np.bincount(run, best), 1).astype(np.int64)
    differ = best & ~np.isclose(value, value[firsts][run], rtol=1e-9, atol=0)
    repeats = rules.form.repeats or ("mean" if rules.lenient and differ.mean() < _FEW_REPEATS else None)
    if repeats is None and differ.any():
        at = int(differ.argmax())
        raise _contradiction(tables, order[firsts[run[at]]], order[at], rules)
    if repeats == "last":
        value[firsts] = value[firsts + counts - 1]
    elif repeats == "mean":
        means = np.bincount(run, np.where(best, value, 0)) / counts
        value[firsts] = np.where(counts > 1, means, value[firsts])
    return value


def _contradiction(tables: Sequence[Entries], first: int, second: int, rules: Rules) -> InputError:
    starts = np.cumsum([0, *(len(table.row) for table in tables)])
    earlier, later = (int(np.searchsorted(starts, entry, side="right")) - 1 for entry in (first, second))
    one, other, at_one, at = tables[earlier], tables[later], first - starts[earlier], second - starts[later]
    where = f"line {one.grid.lines[one.row[at_one]]}"
    mend = rules.ask_for("repeats", '"first", "last" or "mean"')
    if one is not other and one.grid.path == other.grid.path and one.grid.sheet != other.grid.sheet:
        where, mend = f'{where} of sheet "{one.grid.sheet}"', rules.ask_for("sheet", "the one to read")
    elif one is not other:
        where = f"{where} of {one.grid.path}"
    here = f"{quoted(other.names[other.series[at]])} is {other.value[at]:.12g} here"
    problem = f"{here}, but {one.value[at_one]:.12g} at the same time on {where}."
    return other.grid.ambiguity(f"{problem} {mend}", other.row[at])
