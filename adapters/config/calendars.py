"""Public holidays, by country or by time zone."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

import holidays

from ...models.errors import SiteKeyError, suggestion
from ...models.forecast import Calendar
from ...models.site import Site

# Old zone names that the IANA database links to another country's zone, because their clocks agree.
_LINKED_ABROAD = {
    "Africa/Asmera": "ER",
    "Africa/Timbuktu": "ML",
    "America/Coral_Harbour": "CA",
    "America/Virgin": "VI",
    "Antarctica/South_Pole": "AQ",
    "Atlantic/Jan_Mayen": "SJ",
    "Iceland": "IS",
    "Pacific/Ponape": "FM",
    "Pacific/Truk": "FM",
    "Pacific/Yap": "FM",
}
# These are linked to a city too, but name only a clock.
_NO_PLACE = ("CET", "EET", "EST", "HST", "MET", "MST", "WET")


@dataclass(frozen=True)
class _Holidays:
    country: str | None
    own: frozenset[date]

    def __contains__(self, day: object) -> bool:
        return day in self.own or (self.country is not None and day in _public_holidays(self.country))


def site_calendar(site: Site) -> Calendar:
    try:
        return calendar_of(site.zone, site.forecast.country, site.forecast.holidays)
    except ValueError as error:
        raise SiteKeyError(("forecast", "country"), str(error)) from None


def calendar_of(zone: ZoneInfo, country: str | None = None, own_holidays: Iterable[date] = ()) -> Calendar:
    """Without a `country`, the one that the zone lies in. Raises ValueError for an unknown one."""
    if country is None:
        country = _country_of(zone.key)
    elif (country := country.strip().upper()) == "NONE":
        country = None
    else:
        _public_holidays(country)
    return Calendar(zone, _Holidays(country, frozenset(own_holidays)))


@cache
def _public_holidays(code: str) -> holidays.HolidayBase:
    country, _, region = code.partition("-")
    try:
        return holidays.country_holidays(country, subdiv=region or None)
    except NotImplementedError:
        known = holidays.list_supported_countries(include_aliases=False)
        codes = [f"{country}-{region}" for region in known[country]] if country in known else list(known)
        raise ValueError(
            f'"{code}" is not a country or region with known holidays. {suggestion(code, codes)}'
        ) from None


@cache
def _country_of(zone_name: str) -> str | None:
    if zone_name in _NO_PLACE:
        return None
    countries = {row[2]: row[0] for row in _rows("zone.tab")} | _LINKED_ABROAD
    present_names = {row[2]: row[1] for row in _rows("tzdata.zi") if row[0] == "L"}
    country = countries.get(zone_name) or countries.get(present_names.get(zone_name, ""))
    return country if country is not None and hasattr(holidays, country) else None


def _rows(name: str) -> list[list[str]]:
    text = files("tzdata").joinpath("zoneinfo", name).read_text(encoding="utf-8")
    return [line.split() for line in text.splitlines() if line and not line.startswith("#")]
