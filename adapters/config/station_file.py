"""Reads a station file, and the table of demands that it may name."""

import re
from pathlib import Path

import numpy as np

from ...models.errors import InputError
from ...models.numerics.arrays import Floats
from ...models.studies.station.brief import MONTHS, Brief, DemandPeriod, months
from ...models.studies.station.problem import StationProblem
from ...models.units import KWH_PER_MWH, si_factor
from .toml_file import TomlFile

# A column is known by a word in its heading. Prices come first, as theirs can mention flow or hours too.
_HEADINGS = {
    "price": "price|tariff|cost",
    "demand": "demand|flow|discharge",
    "hours": "hours|duration|days",
    "name": "name|period|month|season|date|time",
}
# What looks like a unit and is none is refused, since the demands would otherwise be taken as m³/s.
_UNIT_IN_BRACKETS = re.compile(r"[(\[](.+)[)\]]")
_UNIT_AT_END = re.compile(r"[_ ](\S*[3³/]\S*|lp[sm]|ls|gpm|i?mgd|mld|cfs|cm[shd]|afd)\s*$", re.IGNORECASE)
_SUMMARY = re.compile(r"\s*(grand )?(totals?|sum|mean|average)\W*", re.IGNORECASE)


def read_station(path: Path) -> StationProblem:
    file = TomlFile.open(path)
    brief = file.read(Brief)
    periods = (
        _read_periods(brief.demand_file, brief.demand_sheet) if brief.demand_file else brief.listed_periods()
    )
    with file.locating_faults():
        return StationProblem.pose(brief, periods)


def _read_periods(path: Path, sheet: str | None) -> tuple[DemandPeriod, ...]:
    # The table readers bring pandas, which a study without a demand file need not wait for.
    from ..exports import read_table

    table = read_table(path, sheet)
    columns = _columns(path, table.names, [table.numbers(n) for n in range(len(table.names))])
    names = table.texts(columns["name"]) if "name" in columns else [""] * len(table)
    rows = [row for row, name in enumerate(names) if not _SUMMARY.fullmatch(name)]

    def figures(meaning: str) -> list[float | None]:
        if meaning not in columns:
            return [None] * len(rows)
        heading, numbers = table.names[columns[meaning]], table.numbers(columns[meaning])
        texts = table.texts(columns[meaning])
        for row in rows:
            may_be_empty = meaning != "demand" and not texts[row].strip()
            if not (0 < numbers[row] < np.inf or may_be_empty or (meaning != "hours" and numbers[row] == 0)):
                least = "above 0" if meaning == "hours" else "0 or more"
                problem = f'{heading or meaning} is "{texts[row]}". Write a number, {least}.'
                raise InputError(problem, path, table.line(row))
        return [
            None if np.isnan(x) else x for x in (numbers[rows] * _factor(path, meaning, heading)).tolist()
        ]

    periods = [
        DemandPeriod(
            name=names[row].strip() or None, demand_m3s=demand or 0.0, hours=hours, energy_price_per_kwh=price
        )
        for row, demand, hours, price in zip(rows, *map(figures, ("demand", "hours", "price")), strict=True)
    ]
    if not periods:
        raise InputError("has no periods. Add a row for each.", path)
    return _as_months(periods) if len(periods) == MONTHS and "hours" not in columns else tuple(periods)


def _columns(path: Path, headings: list[str], numbers: list[Floats]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for n, heading in enumerate(headings):
        meaning = next(
            (m for m, words in _HEADINGS.items() if re.search(words, heading, re.IGNORECASE)), None
        )
        if meaning in columns and meaning != "name":
            both = f'"{headings[columns[meaning]]}" and "{heading}"'
            raise InputError(f"the columns {both} could each be the {meaning}. Rename or remove one.", path)
        if meaning:
            columns.setdefault(meaning, n)
    rest = [n for n in range(len(headings)) if n not in columns.values()]
    numeric = [n for n in rest if not np.isnan(numbers[n]).all()]
    if "demand" not in columns and len(numeric) != 1:
        raise InputError('has no column of demands. Head it "demand_m3s", or like "Demand (L/s)".', path)
    if "demand" not in columns:
        columns["demand"] = numeric[0]
    if texts := [n for n in rest if n not in numeric]:
        columns.setdefault("name", texts[0])
    return columns


def _factor(path: Path, meaning: str, heading: str) -> float:
    """To m³/s, hours or a price per kWh, from the unit in the heading."""
    if meaning == "hours":
        return 24.0 if re.search(r"day|\(d\)", heading, re.IGNORECASE) else 1.0
    if meaning == "price":
        return 1 / KWH_PER_MWH if "mwh" in heading.casefold() else 1.0
    return _flow_factor(path, heading)


def _flow_factor(path: Path, heading: str) -> float:
    from ..exports.words import unit_in_name, unit_spelling

    match = _UNIT_IN_BRACKETS.search(heading) or _UNIT_AT_END.search(heading)
    unit = unit_spelling(unit_in_name(heading) or (match[1] if match else "m3/s"))
    try:
        # In an export's tag, "LS" is a level switch.
        return si_factor("L/s" if unit == "ls" else unit, "flow")
    except ValueError as error:
        raise InputError(f'column "{heading}": {error}', path) from None


def _as_months(periods: list[DemandPeriod]) -> tuple[DemandPeriod, ...]:
    """Twelve rows are the months: by their English names, or else from January."""
    year = months([0.0] * MONTHS)
    by_name = {(month.name or "").casefold(): month for month in year}
    return tuple(
        period.model_copy(
            update={
                "name": period.name or month.name,
                "hours": by_name.get((period.name or "")[:3].casefold(), month).hours,
            }
        )
        for period, month in zip(periods, year, strict=True)
    )
