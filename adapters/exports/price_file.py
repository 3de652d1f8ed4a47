"""Reads a series of electricity prices, as markets and suppliers export them."""

import re
from dataclasses import replace
from pathlib import Path

from ...models.records.state import PricePoint
from ...models.site import Site
from ...models.units import KWH_PER_MWH
from .entries import Entries, read_entries
from .grid import listed, quoted
from .layout import Layout
from .merging import merged
from .quality import BAD
from .readings import read_layouts
from .rules import Rules
from .time_columns import time_cells

_PRICE = re.compile(r"price|preis|prix|prezzo|precio|prijs|pris|tariff|rate|cost|lmp|[km]wh", re.I)
_HUNDREDTHS = re.compile(
    r"(?<![a-z])(c|cts?|cents?|p|pence|øre|öre|rp|gr|¢)\.?[ _]*(/|per|[km]wh|[)\]]|$)", re.I
)


def read_prices(path: Path, site: Site) -> tuple[PricePoint, ...]:
    """Each price per kWh, in order of time. It holds from its time until the next."""
    form = site.exports.prices
    order = form.date_order or site.telemetry.date_order
    rules = Rules(form, site.zone, order, "exports.prices", "exports.prices.date_order")
    tables = [_prices(_price_column(layout), form.scale) for layout in read_layouts(path, rules, None)]
    frame = merged(tables, ["price"], rules)
    return tuple(
        PricePoint(time=time, price=price)
        for time, price in zip(frame["time"].dt.to_pydatetime(), frame["value"].tolist(), strict=True)
    )


def _price_column(layout: Layout) -> Layout:
    heading, channels = layout.heading, layout.channels
    if (said := heading.rules.form.value_column) and isinstance(channels[0].tag, str):
        channels = [replace(channels[0], value=heading.keyed("value_column", said), tag=said)]
    numeric = [c for c in channels if c.value in heading.any_of(heading.top.numeric)] or channels
    priced = [
        c for c in numeric if _PRICE.search(f"{heading.names[c.value]} {heading.unit(c.value)}")
    ] or numeric
    if len(priced) > 1:
        problem = f"any of the columns {listed([heading.names[c.value] for c in priced])} could be the price."
        raise heading.grid.ambiguity(
            f"{problem} {heading.rules.set('value_column', 'the one to use')}", heading.row
        )
    ends = time_cells(heading, priced[0].time, heading.body).match(r".*[ t]24(:00(:00)?)?")
    if ends.any():
        problem = "hour 24 shows that each time is the end of its period. Give the time it begins."
        raise heading.grid.error(problem, heading.body[ends.argmax()])
    return Layout(heading, [replace(priced[0], unit=_unit_column(layout))])


def _unit_column(layout: Layout) -> int | None:
    heading = layout.heading
    return next((c for c in range(len(heading.names)) if heading.sample(c).match(".*[km]wh.*").any()), None)


def _prices(layout: Layout, scale: float | None) -> Entries:
    heading, column = layout.heading, layout.channels[0].value
    grid, table = heading.grid, read_entries(layout, None, keep_empty=True)
    if len(table.names) > 1:
        raise grid.error(f"holds prices for each of {listed(table.names)}. Export only one of them.")
    known = table.grade != BAD
    # Markets list the hours that are not yet priced; a hole before those would take its neighbour's price.
    cells = grid.columns[column].take(table.row)
    pending = (table.time_us > table.time_us[known].max(initial=0)) & ~cells.match(r".*\d.*")
    if (holes := ~known & ~pending).any():
        at = holes.argmax()
        raise grid.error(f"{quoted(cells[at])} is not a good price. Write the figure alone.", table.row[at])
    if not known.any():
        raise grid.error("holds no prices. Export it again.")
    titles = " ".join(cell for row in grid.top[: heading.row] for cell in row)
    labels = [heading.names[column], *(unit for _, unit in table.units)]
    scales = {
        _scale(label)
        for label in [x for x in labels if re.search("[km]wh", x, re.I)] or [" ".join([titles, *labels])]
    }
    if scale is None and len(scales) > 1:
        raise grid.error("gives its prices in more than one unit. Export them in one.")
    row, series, time_us, grade = (
        part[known] for part in (table.row, table.series, table.time_us, table.grade)
    )
    prices = table.value[known] * (scale or scales.pop())
    return Entries(grid, ["price"], set(), row, series, time_us, prices, grade)


def _scale(label: str) -> float:
    return (1 / KWH_PER_MWH if "mwh" in label.lower() else 1.0) * (1e-2 if _HUNDREDTHS.search(label) else 1.0)
