from datetime import timedelta

from pumphouse.models.economics.price_window import prices_around
from pumphouse.models.records.state import PricePoint
from pumphouse.models.units import DAY_S
from tests.support.audit import MONDAY


def series(hours):
    return tuple(PricePoint(time=MONDAY + timedelta(hours=hour), price=hour % 24) for hour in hours)


def test_a_long_series_is_cut_to_the_days_around_the_plan():
    assert prices_around(series(range(-500, 500)), MONDAY, DAY_S) == series(range(-26, 50))
    assert prices_around((), MONDAY, DAY_S) == ()


def test_a_series_that_has_run_out_keeps_its_last_day():
    assert prices_around(series(range(-500, -72)), MONDAY, DAY_S)[-24:] == series(range(-96, -72))


def test_a_price_that_was_set_weeks_ago_still_holds():
    monthly = series([-360, 360])
    assert prices_around(monthly, MONDAY, DAY_S) == monthly
