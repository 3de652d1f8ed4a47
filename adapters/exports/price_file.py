"""Reads a series of electricity prices or carbon intensities, as markets and suppliers export them."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...models.economics.plausible import implausible_intensity, implausible_price
from ...models.numerics.arrays import Floats, Ints
from ...models.records.state import PricePoint, SeriesKind
from ...models.site import Site
from ...models.site.exports import PriceForm
from ...models.units import GRAM_KG
from .entries import Entries
from .formats import read_grids
from .grid import Grid, quoted
from .heading import Heading, from_each_sheet
from .layout import find_heading
from .local_time import SKIPPED
from .market.clock_columns import find_clock_columns
from .market.conventions import JEPX_PERIOD, Market, market_of
from .market.periods import starts_us
from .market.selection import areas_of, own_rows, value_column
from .market.shapes import in_rows
from .market.stated_units import (
    currency_in,
    intensity_factor,
    labels_of,
    price_factor,
    stated_currency,
    without_signs,
)
from .merging import merged
from .numbers import read_numbers
from .quality import BAD, GOOD, read_quality
from .quality_columns import tall_quality
from .rules import Rules

_log = logging.getLogger(__name__)


def listed_series(site: Site) -> tuple[PricePoint, ...]:
    """The site's price file and then its carbon file, as they stand now."""
    prices = read_prices(site.tariff.price_file, site) if site.tariff.price_file else ()
    return (*prices, *(read_prices(site.carbon.file, site, "carbon") if site.carbon.file else ()))


def read_prices(path: Path, site: Site, kind: SeriesKind = "price") -> tuple[PricePoint, ...]:
    """Each figure per kWh, in order of time. It holds from its time until the next."""
    form = site.exports.prices if kind == "price" else site.exports.carbon
    table = "exports.prices" if kind == "price" else "exports.carbon"
    rules = Rules(form, site.zone, form.date_order, table, f"{table}.date_order")
    grids = read_grids(path, rules, [*areas_of(form), form.value_column or "", JEPX_PERIOD])
    frame = merged(from_each_sheet(grids, lambda grid: _table(grid, rules, form, site, kind)), [kind], rules)
    return tuple(
        PricePoint(time=time, price=price, kind=kind)
        for time, price in zip(frame["time"].dt.to_pydatetime(), frame["value"].tolist(), strict=True)
    )


def _table(grid: Grid, rules: Rules, form: PriceForm, site: Site, kind: SeriesKind) -> Entries:
    heading = find_heading(grid := in_rows(grid), rules, None)
    market = market_of(heading)
    # Another country's market may use the same words.
    usual, stated = currency_in(market.unit), currency_in(" ".join(heading.names))
    market = Market() if usual and stated and not usual.may_be(stated) else market
    rules = replace(rules, usual_date_order=market.date_order or site.telemetry.date_order)
    heading = replace(heading, rules=rules)
    clock = find_clock_columns(heading)
    value = value_column(heading, clock, market, form, kind, site.tariff.currency)
    rows = own_rows(heading, clock, form, value)
    time_us = starts_us(heading, clock, market, form, rows, value)
    rows, time_us = rows[time_us != SKIPPED], time_us[time_us != SKIPPED]
    cells = grid.columns[value].take(rows)
    figures = read_numbers(without_signs(cells), rows, grid, rules)
    known = np.isfinite(figures)
    rest = [column for column in range(len(heading.names)) if column != value and column not in clock.taken]
    if (quality := tall_quality(heading, rest)) is not None:
        known &= (
            read_quality(grid.columns[quality].take(rows), rows, heading.names[quality], grid, rules) != BAD
        )
    # Markets list the hours that are not yet priced; a hole before those would take its neighbour's price.
    pending = (time_us > time_us[known].max(initial=0)) | np.isin(time_us, time_us[known])
    if (holes := ~known & ~(pending & ~cells.match(r".*\d.*"))).any():
        at = holes.argmax()
        raise grid.error(f"{quoted(cells[at])} is not a good figure. Write the figure alone.", rows[at])
    if not known.any():
        raise heading.no_table(f"holds no figures under {quoted(heading.names[value])}. Export it again.")
    rows = rows[known]
    per_kwh = _per_kwh(figures[known], heading, value, rows, market, form, site, kind)
    series, grade = np.zeros_like(rows), np.full_like(rows, GOOD)
    return Entries(grid, [kind], set(), rows, series, time_us[known], per_kwh, grade)


def _per_kwh(
    figures: Floats,
    heading: Heading,
    value: int,
    rows: Ints,
    market: Market,
    form: PriceForm,
    site: Site,
    kind: SeriesKind,
) -> Floats:
    labels = labels_of(heading, value, rows)
    if kind == "carbon":
        figures = figures * (form.scale * GRAM_KG if form.scale else intensity_factor(heading, labels))
        doubt, example = implausible_intensity(figures.tolist()), "what gives grams per kWh: 1000 for kg"
    else:
        currency = site.tariff.currency
        factor, wholesale = (
            (form.scale, False) if form.scale else price_factor(heading, labels, market, currency)
        )
        figures, tariff = figures * factor, site.tariff
        if not currency and (stated := stated_currency(heading, labels, market)):
            tariff = tariff.model_copy(update={"currency": stated.codes[0]})
        doubt = implausible_price(figures.tolist(), tariff, wholesale=wholesale)
        example = "what gives a price per kWh: 0.001 for one per MWh, or 0.01 for pence or cents"
    row = rows[np.abs(figures).argmax()]
    if doubt and not (form.scale and kind == "price" and np.isfinite(figures).all()):
        raise heading.grid.ambiguity(f"{doubt}. {heading.rules.ask_for('scale', example)}", row)
    if doubt:
        _log.warning("%s", heading.grid.error(f"{doubt}. Check {heading.rules.table}.scale.", row))
    return figures
