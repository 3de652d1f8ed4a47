import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from pumphouse.adapters.connections.live_values import RefusedError, number_of, quality_of, time_of
from tests.support.live import NOW

ROME = ZoneInfo("Europe/Rome")


@pytest.mark.parametrize(("raw", "number"), [(3, 3), (" 3.5 ", 3.5), (True, 1), ("OFF", 0), ("Running", 1)])
def test_numbers_and_states_are_read(raw, number):
    assert number_of(raw) == number


@pytest.mark.parametrize("raw", [None, "I/O Timeout", "3,5", "1_000", "inf", math.inf, 10**400, [1], b"1"])
def test_anything_else_is_no_number(raw):
    assert math.isnan(number_of(raw))


@pytest.mark.parametrize(
    "raw",
    [
        "2026-01-05T07:00:00Z",
        "2026-01-05T02:00:00.0000000-05:00",
        "2026-01-05 08:00",
        datetime(2026, 1, 5, 8),  # noqa: DTZ001
        1_767_596_400,
        "1767596400000",
        1_767_596_400e6,
        1_767_596_400 * 10**9,
    ],
)
def test_each_form_of_time_gives_the_same_instant(raw):
    assert time_of(raw, ROME, NOW) == NOW


@pytest.mark.parametrize(
    "raw", ["05/01/2026 07:00", 0, -5, 46_027.3, 2e10, True, "0001-01-01T00:00+14:00", None]
)
def test_what_is_not_plainly_a_time_is_refused(raw):
    with pytest.raises(RefusedError, match="is not a time"):
        time_of(raw, ROME, NOW)


def test_a_local_time_in_the_repeated_hour_is_the_pass_that_has_just_gone():
    first = datetime(2026, 10, 25, 0, 30, tzinfo=UTC)
    for now in (first, first + timedelta(hours=1)):
        assert time_of("2026-10-25 02:30", ROME, now + timedelta(seconds=5)) == now


@pytest.mark.parametrize(
    ("raw", "quality"),
    [
        (None, "good"),
        ("GOOD", "good"),
        (192, "good"),
        (False, "bad"),
        ("Bad_Stale", "bad"),
        (64, "uncertain"),
    ],
)
def test_quality_that_speaks_for_itself(raw, quality):
    assert quality_of(raw) == quality


def test_zero_is_good_or_bad_only_once_the_site_says_which():
    with pytest.raises(RefusedError, match="good_quality"):
        quality_of(0)
    assert [quality_of(raw, [0]) for raw in (0.0, "0", 1, None)] == ["good", "good", "bad", "bad"]
    assert [quality_of(raw, [1, "G"]) for raw in (0, 1, "g")] == ["bad", "good", "good"]
