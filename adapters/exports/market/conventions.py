"""What a market's files leave unsaid, and the column names by which they are known.

A site key, or anything that the file states, comes before these.
"""

import re
from dataclasses import dataclass
from datetime import date

from ....models.site.telemetry import DateOrder
from ....models.units import HOUR_S
from ..heading import Heading
from ..words import folded

HALF_HOUR_S, QUARTER_HOUR_S = HOUR_S // 2, HOUR_S // 4
# The name of JEPX's column of half-hours, by which its code page is known too.
JEPX_PERIOD = "時刻コード"
_CENTRAL_EUROPE, _EASTERN, _EASTERN_STANDARD = "Europe/Brussels", "America/New_York", "Etc/GMT+5"


@dataclass(frozen=True)
class Market:
    """Patterns are for names as `spaced` gives them."""

    # All are found among the column names and titles.
    signs: tuple[str, ...] = ()
    zone: str | None = None
    date_order: DateOrder | None = None
    unit: str = ""
    # The whole name of the column that a buyer pays, beside its parts and other prices.
    price: str | None = None
    stamps_end: bool = False
    # Hours are numbered from 1. Where they are `counted`, a day has 23 or 25 whatever the clock shows.
    hours_end: bool = False
    counted: bool = False
    period_s: int | None = None
    quarter_hours_from: date = date.max


_MARKETS = {
    "AEMO": Market(
        (r"settlement ?date|interval datetime", r"\brrp\b"),
        "Australia/Brisbane",
        "day first",
        "AUD/MWh",
        "rrp",
        stamps_end=True,
    ),
    "PJM": Market(
        (r"datetime (beginning|ending) (utc|ept)",), _EASTERN, "month first", "USD/MWh", "total lmp.*"
    ),
    "ERCOT": Market(
        (
            r"settlement ?point|repeated hour flag|dst ?flag|\b(hb|lz) (north|south|west|houston)",
            r"delivery ?date|oper ?day",
        ),
        "America/Chicago",
        "month first",
        "USD/MWh",
        hours_end=True,
        period_s=QUARTER_HOUR_S,
    ),
    "NYISO": Market((r"\blbmp\b",), _EASTERN, "month first", "USD/MWh", r"(dam |rtd )?(zonal )?lbmp.*"),
    "CAISO": Market(
        (r"\bopr (dt|hr)\b|interval ?start ?time gmt",),
        "America/Los_Angeles",
        "month first",
        "USD/MWh",
        "mw|value|(lmp )?prc",
        hours_end=True,
    ),
    "ISO-NE": Market(
        (r"locational marginal price", r"location id"),
        _EASTERN,
        "month first",
        "USD/MWh",
        "locational marginal price",
    ),
    "SPP": Market(
        (r"gmt interval end",), "America/Chicago", "month first", "USD/MWh", "lmp", stamps_end=True
    ),
    "MISO": Market((r"hours.ending (are|in) eastern standard",), _EASTERN_STANDARD, "month first", "USD/MWh"),
    "IESO": Market(
        (r"\bhoep\b|ontario zonal|\bozp\b",),
        _EASTERN_STANDARD,
        unit="CAD/MWh",
        price="hoep.*|(ontario )?zonal price.*",
        hours_end=True,
    ),
    "AESO": Market(
        (r"date \(he\)",), "America/Edmonton", "month first", "CAD/MWh", r"price.*", stamps_end=True
    ),
    "Elexon": Market((r"settlement ?period",), "Europe/London", "day first", "GBP/MWh", period_s=HALF_HOUR_S),
    "Octopus": Market((r"value (inc|exc) vat|agile.*price",), "Europe/London", "day first", "GBP p/kWh"),
    "EMI": Market(
        (r"point ?of ?connection",), "Pacific/Auckland", "day first", "NZD/MWh", period_s=HALF_HOUR_S
    ),
    "JEPX": Market((JEPX_PERIOD,), "Asia/Tokyo", unit="JPY/kWh", period_s=HALF_HOUR_S),
    "OMIE": Market(
        (r"marginalpdbc|\bomie\b",),
        "Europe/Madrid",
        "day first",
        unit="EUR/MWh",
        hours_end=True,
        counted=True,
        period_s=HOUR_S,
        quarter_hours_from=date(2025, 10, 1),
    ),
    "GME": Market(
        (r"\bpun\b", r"\bora\b"), "Europe/Rome", "day first", "EUR/MWh", hours_end=True, counted=True
    ),
    "ENTSO-E": Market((r"\bmtu\b",), date_order="day first", unit="/MWh"),
    "Nord Pool": Market((r"elspot|delivery start \(ce",), _CENTRAL_EUROPE, "day first", "/MWh"),
    "Energinet": Market((r"(hour|time) dk", "price area"), "Europe/Copenhagen", unit="/MWh"),
    "EPEX": Market((r"\bepex\b", "delivery day"), date_order="day first", unit="/MWh", hours_end=True),
    "SMARD": Market((r"deutschland/luxemburg|germany/luxembourg",), "Europe/Berlin", "day first", "/MWh"),
    "any nodal market": Market((r"\blmp\b",), unit="/MWh"),
}
# Markets name their clock, summer time and all, in these ways.
_CLOCKS = {
    r"cet|cest|mez|mesz": _CENTRAL_EUROPE,
    r"eet|eest": "Europe/Athens",
    r"wet/west": "Europe/Lisbon",
    r"ept|est/edt": _EASTERN,
    r"cpt|cst/cdt": "America/Chicago",
    r"mpt|mst/mdt": "America/Denver",
    r"ppt|pst/pdt": "America/Los_Angeles",
    r"aest|nem time": "Australia/Brisbane",
}


def spaced(name: str) -> str:
    """`HourEnding` and `hour_ending` as `hour ending`."""
    return folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=UTC|GMT)(?=[A-Z][a-z])", " ", name[:500]))


def titles(heading: Heading) -> str:
    return " ".join(cell for row in heading.grid.top[: heading.row] for cell in row if cell)


def market_of(heading: Heading) -> Market:
    text = " | ".join([folded(titles(heading)), *map(spaced, heading.names)])
    return next((m for m in _MARKETS.values() if all(re.search(sign, text) for sign in m.signs)), Market())


def clock_named(text: str) -> str | None:
    return next((zone for names, zone in _CLOCKS.items() if re.search(rf"\b({names})\b", text, re.I)), None)
