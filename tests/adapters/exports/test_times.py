"""Time stamps in every form, and local time across clock changes."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.exports import Reader

ROME = "Europe/Rome"


def levels(*stamps, header="time"):
    return f"{header};level\n" + "".join(f"{stamp};{level}\n" for level, stamp in enumerate(stamps))


def times(readings):
    """In the order of the file's rows."""
    return [time for time, *_ in sorted(readings, key=lambda reading: reading[2])]


@pytest.mark.parametrize(
    "stamp",
    [
        "2016-12-20T19:12:00",
        "2016-12-20 19:12:00.000",
        "2016/12/20 19:12",
        "2016-12-20T18:12:00Z",
        "2016-12-20 13:12-05:00",
        "2016-12-20 23:42:00 +0530",
        "2016-12-20 18:12 UTC",
        "2016-12-20 19:12 CET",
        "20/12/2016 19:12",
        "20.12.16 19:12:00",
        "12/20/2016 7:12:00 PM",
        "12/20/16 7:12\u202fp.m.",
        "20-Dec-16 19:12",
        "20 Dez 2016 19.12 Uhr",
        "Tuesday, December 20th, 2016 7:12 PM",
        "20DEC2016:19:12:00",
        "20161220191200",
        "20161220T181200Z",
        "20.12.2016 19:12 - 20.12.2016 19:27",
        "42724.8",
        "42724,80000",
        "1482257520",
        "1482257520000",
        "1482257520000000000",
    ],
)
def test_each_way_to_write_a_time_gives_that_time(read, stamp):
    assert times(read(levels(stamp), timezone=ROME)) == ["2016-12-20T18:12:00"]


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        (("13/01/26 00", "13/01/26 7"), ("13T00:00:00", "13T07:00:00")),
        (("1/13/2026 12:05 AM", "1/13/2026 12:05 PM"), ("13T00:05:00", "13T12:05:00")),
        (("2026-01-13", "2026-01-13 24:00"), ("13T00:00:00", "14T00:00:00")),
        (("46035.29167", "46035.2922"), ("13T07:00:00", "13T07:00:46")),
        (("2026-01-13 07:00:00,25", "1768287601.5"), ("13T07:00:00.250000", "13T07:00:01.500000")),
        (("2026-01-13 07:00-08:00", "2026-01-13 23:00-00:00"), ("13T07:00:00", "13T23:00:00")),
        (("2026-01-13 07:00-08:00", "2026-01-13 08:00-08:00"), ("13T15:00:00", "13T16:00:00")),
        (("2026-01-13 07:00+02:00", "2026-01-13 07:00Z"), ("13T05:00:00", "13T07:00:00")),
        (("02/01/2026", "13/01/2026"), ("02T00:00:00", "13T00:00:00")),
        (("01/02/2026", "01/13/2026"), ("02T00:00:00", "13T00:00:00")),
    ],
)
def test_stamps_are_read_in_the_light_of_their_neighbours(read, stamps, expected):
    assert times(read(levels(*stamps))) == [f"2026-01-{time}" for time in expected]


def test_day_or_month_first_is_never_guessed(read):
    content = levels("01/02/2026 07:00")
    assert "telemetry.date_order" in read.refusal(content)
    assert times(read(content, date_order="day first")) == ["2026-02-01T07:00:00"]
    assert times(read(content, date_order="month first")) == ["2026-01-02T07:00:00"]
    assert times(read(levels("01/02/2026 07:00", header="Time (DD/MM/YYYY)"))) == ["2026-02-01T07:00:00"]


@pytest.mark.parametrize(
    ("stamps", "keys", "words"),
    [
        (["01/13/2026"], {"date_order": "day first"}, "is month first, but telemetry.date_order"),
        (["13/01/2026", "01/14/2026"], {}, "one kind of date"),
        (["26-01-05 07:00", "26-01-06 07:00"], {}, "exports.time_format"),
        (["2026-12-01 07:00", "13/01/2026 07:00"], {}, "swapped"),
        (["13/01 07:00"], {}, "not a date"),
        (["13/01 07"], {}, "not a date"),
        (["Jan 13 07:00"], {}, "not a date"),
        (["2026-02-30 07:00"], {}, "not a date"),
        (["2026-01-13 25:00"], {}, "not a date"),
        (["07:00"], {}, "not a date"),
        (["2026-01-13 07:00 EST"], {}, "exports.timezone"),
        (["2026-03-29 02:30"], {"timezone": ROME}, "never happened in Europe/Rome"),
    ],
)
def test_a_time_that_cannot_be_placed_is_refused(read, stamps, keys, words):
    assert words in read.refusal(levels(*stamps), **keys)


def test_a_key_gives_any_other_form(read):
    assert times(read(levels("26-01-05 07h"), time_format="%y-%m-%d %Hh")) == ["2026-01-05T07:00:00"]


def test_the_file_or_a_key_may_name_another_zone(read):
    stamp = "2026-07-01 12:00"
    assert times(read(levels(stamp, header="time_utc"), timezone=ROME)) == ["2026-07-01T12:00:00"]
    assert times(read(levels(stamp, header="Time (UTC+1)"), timezone=ROME)) == ["2026-07-01T11:00:00"]
    assert times(read(f"Time zone: Asia/Tokyo\n{levels(stamp)}", timezone=ROME)) == ["2026-07-01T03:00:00"]
    assert times(read(levels(stamp, header="Time (CET/CEST)"), timezone=ROME)) == ["2026-07-01T10:00:00"]
    assert "exports.timezone" in read.refusal(levels(stamp, header="Time (CET/CEST)"))
    assert times(read(f"time,UTC offset,level\n{stamp},-04:00,1\n")) == ["2026-07-01T16:00:00"]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("layout", ["wide", "tall by time", "tall by tag", "each row twice"])
@pytest.mark.parametrize(
    "night", [datetime(2025, 10, 25, 22, tzinfo=UTC), datetime(2026, 3, 28, 22, tzinfo=UTC)]
)
def test_the_order_of_the_rows_carries_local_time_across_a_clock_change(
    read, night, layout, minutes, newest_first
):
    instants = [night + timedelta(minutes=minute) for minute in range(0, 360, minutes)]
    rows = [(f"{time.astimezone(ZoneInfo(ROME)):%Y-%m-%d %H:%M}", n) for n, time in enumerate(instants)]
    rows = rows[::-1] if newest_first else rows
    tags = ("level", "demand")
    lines = {
        "wide": ["time,level", *(f"{t},{n}" for t, n in rows)],
        "each row twice": ["time,level", *(f"{t},{n}" for t, n in rows for _ in tags)],
        "tall by time": ["time,tag,value", *(f"{t},{tag},{n}" for t, n in rows for tag in tags)],
        "tall by tag": ["time,tag,value", *(f"{t},{tag},{n}" for tag in tags for t, n in rows)],
    }[layout]
    found = [reading for reading in read("\n".join(lines), timezone=ROME) if reading[1] == "level"]
    assert times(found) == [f"{time:%Y-%m-%dT%T}" for time in instants]


@pytest.mark.parametrize("hours", [("01", "02", "03"), ("02", "03", "01", "02"), ("02:15", "02:00")])
def test_a_repeated_hour_that_order_does_not_settle_needs_a_key(read, hours):
    assert "exports.clock_change" in read.refusal(levels(*(f"2025-10-26 {h}" for h in hours)), timezone=ROME)


@pytest.mark.parametrize(
    ("way", "hours"), [("earlier", ["00", "02"]), ("later", ["01", "02"]), ("skip", ["02"])]
)
def test_the_key_settles_a_repeated_hour(read, way, hours):
    found = read(levels("2025-10-26 02:00", "2025-10-26 03:00"), timezone=ROME, clock_change=way)
    assert times(found) == [f"2025-10-26T{hour}:00:00" for hour in hours]


@given(
    st.lists(st.integers(10**9, 2 * 10**9), min_size=1, max_size=5, unique=True),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M:%S", "%d-%b-%y %I:%M:%S %p", "%Y%m%d%H%M%S", "serial"]
    ),
)
def test_any_time_comes_back_as_it_was_written(tmp_path_factory, seconds, form):
    instants = [datetime.fromtimestamp(second, UTC) for second in seconds]
    stamps = [f"{t.timestamp() / 86400 + 25569:.8f}" if form == "serial" else f"{t:{form}}" for t in instants]
    found = Reader(tmp_path_factory.getbasetemp())(levels(*stamps), date_order="day first")
    assert times(found) == [f"{time:%Y-%m-%dT%T}" for time in instants]
