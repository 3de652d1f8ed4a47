import pytest

from pumphouse.adapters.exports.price_file import read_prices
from pumphouse.models.errors import InputError
from tests.support.exports import export_site

T1, T2, T3 = (f"2026-01-05 0{hour}:00" for hour in (7, 8, 9))


def prices(folder, content, **keys):
    (folder / "prices.csv").write_text(content, encoding="utf-8")
    points = read_prices(folder / "prices.csv", export_site("Europe/Rome", prices=keys))
    return [(f"{point.time:%d %H%z}", round(point.price, 9)) for point in points]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (f"time,price\n{T2},-0.0125\n{T1},0.085\n", {}),
        (f"Zeit;Preis (ct/kWh)\n{T1};8,5\n{T2};-1,25\n", {}),
        (f"time,price (p)\n{T1},8.5\n{T2},-1.25\n", {}),
        (f"start,end,price_eur_mwh\n{T1},{T2},85\n{T2},{T3},-12.5\n", {}),
        (f"Prices in EUR/MWh\ntime,North\n{T1},85\n{T2},-12.5\n", {}),
        (f"time,value,unit\n{T1},85,EUR/MWh\n{T2},-12.5,EUR/MWh\n", {}),
        ("date,hour ending,price\n2026-01-05,8,0.085\n2026-01-05,9,-0.0125\n", {}),
        ("Date,Hour,EUR/MWh\n2026-01-05,07:00-08:00,85\n2026-01-05,08:00-09:00,-12.5\n", {}),
        (
            '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency"\n'
            '"05.01.2026 07:00 - 05.01.2026 08:00","85.00","EUR"\n'
            '"05.01.2026 08:00 - 05.01.2026 09:00","-12.50","EUR"\n'
            '"05.01.2026 09:00 - 05.01.2026 10:00","-",""\n',
            {},
        ),
        (f"time,north,south\n{T1},1,8.5\n{T2},2,-1.25\n", {"value_column": "south", "scale": 0.01}),
        (
            "time,price\n01/05/2026 06:00,0.085\n01/05/2026 07:00,-0.0125\n",
            {"date_order": "month first", "timezone": "UTC"},
        ),
    ],
)
def test_each_form_gives_prices_per_kwh_in_utc(tmp_path, content, keys):
    assert prices(tmp_path, content, **keys) == [("05 06+0000", 0.085), ("05 07+0000", -0.0125)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f"time,price\n{T1},\n{T2},0.1\n", "line 2"),
        (f"time,price\n{T1},0.1\n{T2},0.1 or so\n", "line 3"),
        (f"time,price\n{T1},0.1\n{T1},0.2\n", "exports.prices.repeats"),
        (f"time,north,south\n{T1},1,2\n", "exports.prices.value_column"),
        (f"time,zone,price\n{T1},north,1\n{T1},south,2\n", "only one"),
        ("time,price\n01/05/2026 06:00,1\n", "exports.prices.date_order"),
    ],
)
def test_a_price_is_never_guessed(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        prices(tmp_path, content)


def test_hour_24_shows_that_hours_are_numbered_by_their_ends(tmp_path):
    content = "date,hour,price\n2026-01-05,23,0.1\n2026-01-05,24,0.2\n"
    assert prices(tmp_path, content) == [("05 21+0000", 0.1), ("05 22+0000", 0.2)]
