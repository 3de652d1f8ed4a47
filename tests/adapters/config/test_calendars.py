from datetime import date
from zoneinfo import ZoneInfo

import pytest

from pumphouse.adapters.config.calendars import calendar_of, site_calendar
from pumphouse.models.errors import SiteKeyError
from pumphouse.models.site import Site

REPUBLIC_DAY, EPIPHANY = date(2026, 6, 2), date(2026, 1, 6)


def calendar(**forecast):
    return site_calendar(Site(name="a", network="a.inp", timezone="Europe/Rome", forecast=forecast))


def test_holidays_are_those_of_the_time_zones_country():
    assert REPUBLIC_DAY in calendar().holidays
    assert REPUBLIC_DAY not in calendar_of(ZoneInfo("UTC")).holidays


def test_the_site_may_name_a_region_or_its_own_days():
    assert EPIPHANY in calendar(country="de-by").holidays
    assert EPIPHANY not in calendar(country="DE").holidays
    own = calendar(country="none", holidays=[EPIPHANY]).holidays
    assert (EPIPHANY in own, REPUBLIC_DAY in own) == (True, False)


@pytest.mark.parametrize("country", ["XX", "DE-XX", "", "utils"])
def test_an_unknown_country_is_named(country):
    with pytest.raises(SiteKeyError, match=r"forecast\.country"):
        calendar(country=country)


@pytest.mark.parametrize(
    ("zone", "country"),
    [
        ("Asia/Calcutta", "IN"),
        ("US/Eastern", "US"),
        ("Iceland", "IS"),
        ("Europe/Oslo", "NO"),
        ("CET", "none"),
    ],
)
def test_an_old_or_linked_zone_name_has_the_holidays_of_its_own_country(zone, country):
    assert calendar_of(ZoneInfo(zone)).holidays == calendar_of(ZoneInfo(zone), country).holidays
