"""Which column holds the figures, and which rows are the site's."""

import re

import numpy as np

from ....models.economics.currencies import currency_of
from ....models.numerics.arrays import Ints
from ....models.records.state import SeriesKind
from ....models.site.exports import PriceForm
from ..cells import Cells
from ..grid import quoted, quoted_list
from ..heading import Heading
from ..time_columns import time_cells
from ..words import QUALITY_NAMES, TAG_COLUMNS, folded
from .clock_columns import ClockColumns
from .conventions import Market, spaced
from .stated_units import currency_in

_NAMES: dict[SeriesKind, re.Pattern[str]] = {
    "price": re.compile(
        r"price|preis|prix|prezzo|precio|prijs|pris|cena|tariff|rate|cost|lb?mp|[km]wh|^value"
    ),
    "carbon": re.compile(r"carbon int|intensity|co2|emission|moer|^forecast|^actual"),
}
_NOT_THE_FIGURE = re.compile(
    r"congestion|\bloss|volume|quantity|demand|\bload\b|consumption|export price|percent|%|量"
    r"|\b(ptid|id|nbr|version)\b"
)
_LABEL = re.compile(r"\b(ptid|id|sequence|p?node|area|region)\b")
# Where a price and its parts take turns in one column, or a correction follows what it corrects.
_WANTED_ROWS = {"lmp type": "lmp", "value": "lmp", "row is current": "true", "intervention": "0"}


def areas_of(form: PriceForm) -> tuple[str, ...]:
    return (form.area,) if isinstance(form.area, str) else form.area


def value_column(
    heading: Heading, clock: ClockColumns, market: Market, form: PriceForm, kind: SeriesKind, currency: str
) -> int:
    if form.value_column:
        return heading.keyed("value_column", form.value_column)
    names = [f"{spaced(name)} {folded(heading.unit(c))}".strip() for c, name in enumerate(heading.names)]
    columns = [c for c in heading.any_of(heading.kinds.numeric) if c not in clock.taken]
    columns = columns or [c for c, name in enumerate(names) if _NAMES[kind].search(name)][:1]
    if not columns:
        raise heading.no_table(
            f"has no column of figures among {quoted_list(heading.names)}. Export it again."
        )
    own = currency_of(currency)
    preferences = (
        [c for c in columns if any(_mentions(heading.names[c], area) for area in areas_of(form))],
        [c for c in columns if kind == "price" and market.price and re.fullmatch(market.price, names[c])],
        [c for c in columns if not _NOT_THE_FIGURE.search(names[c])],
        [c for c in columns if _NAMES[kind].search(names[c])],
        [c for c in columns if own and (its := currency_in(heading.names[c])) and own.may_be(its)],
    )
    for preferred in preferences:
        columns = [column for column in columns if column in preferred] or columns
    if any(heading.cells(c).texts() != heading.cells(columns[0]).texts() for c in columns[1:]):
        what = "price" if kind == "price" else "intensity"
        problem = (
            f"any of the columns {quoted_list([heading.names[c] for c in columns])} could be the {what}."
        )
        mend = heading.rules.ask_for("value_column", "the one to use")
        raise heading.grid.ambiguity(f"{problem} {mend}", heading.row)
    return columns[0]


def own_rows(heading: Heading, clock: ClockColumns, form: PriceForm, value: int) -> Ints:
    """Those of one area or node."""
    rows, columns = heading.body, heading.grid.columns
    others = [c for c in range(len(heading.names)) if c != value and c not in clock.taken]
    for column in others:
        if wanted := _WANTED_ROWS.get(spaced(heading.names[column])):
            kept = columns[column].take(rows).match(wanted)
            rows = rows[kept] if kept.any() else rows
    labels = [c for c in others if _holds_labels(heading, c)]
    for area in areas_of(form):
        if len(found := _rows_of(area, heading, labels, rows)):
            rows = found
        elif not _mentions(heading.names[value], area):
            there = [text for c in labels for text in columns[c].take(rows).distinct()[0].texts(9)]
            raise heading.no_table(
                f"has no {quoted(area)}, which {heading.rules.table}.area names. "
                f"Use one of {quoted_list(there or heading.names)}."
            )
    _refuse_several(heading, clock, labels, rows[columns[value].take(rows).match(r".*\d.*")], form)
    return rows


def _mentions(text: str, area: str) -> bool:
    return bool(re.search(rf"(?<![a-z0-9]){re.escape(folded(area))}(?![a-z0-9])", folded(text)))


def _rows_of(area: str, heading: Heading, labels: list[int], rows: Ints) -> Ints:
    """The whole cell, or failing that a part of it, as `DE-LU` is of `BZN|DE-LU`."""
    for whole in (True, False):
        found = np.zeros(len(rows), dtype=bool)
        for column in labels:
            distinct, places = heading.grid.columns[column].take(rows).distinct()
            fits = [folded(t) == folded(area) if whole else _mentions(t, area) for t in distinct.texts()]
            found |= np.array(fits, dtype=bool)[places]
        if found.any():
            break
    return np.asarray(rows[found])


def _holds_labels(heading: Heading, column: int) -> bool:
    name = heading.bare_names[column]
    if name in QUALITY_NAMES:
        return False
    named = name in TAG_COLUMNS or _LABEL.search(spaced(heading.names[column]))
    is_said = heading.names[column] == heading.rules.form.tag_column
    is_whole = bool(heading.sample(column).match(r"\d+").all())
    return column not in heading.any_of(heading.kinds.numeric) or bool((named and is_whole) or is_said)


def _refuse_several(
    heading: Heading, clock: ClockColumns, labels: list[int], rows: Ints, form: PriceForm
) -> None:
    columns, times = heading.grid.columns, time_cells(heading, clock.stamp, rows)
    for column in (clock.hour, clock.interval, clock.period, clock.repeat_flag):
        times = times if column is None else times.joined(columns[column].take(rows))
    count = len(times.distinct()[0])
    numeric = heading.any_of(heading.kinds.numeric)
    for column in sorted(labels, key=lambda column: column in numeric):
        cells: Cells = columns[column].take(rows)
        names = [name for name in cells.distinct()[0].texts() if name != heading.names[column]]
        is_zone = cells.match(r"[a-z]{1,2}[sd]?t").all()
        # A band's name differs from row to row too, but never within one period.
        if len(names) > 1 and not is_zone and len(times.joined(cells).distinct()[0]) > count:
            example = "a list of it and one more of these" if form.area else "the one to use"
            problem = f"holds figures for each of {quoted_list(names)}, and only one can be the site's."
            raise heading.grid.ambiguity(f"{problem} {heading.rules.ask_for('area', example)}", heading.row)
