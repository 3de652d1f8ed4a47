"""Made-up prices in the layouts that markets publish."""

import logging
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from pumphouse.adapters.config.site_file import read_site_file
from pumphouse.adapters.exports.price_file import read_prices
from pumphouse.models.errors import InputError
from pumphouse.models.site import Site

FIELD, HOUR = Path(__file__).parent / "field", timedelta(hours=1)
T1, T2 = "2026-01-05 07:00", "2026-01-05 08:00"


def shown(points):
    return [(f"{point.time:%Y-%m-%d %H:%M}", round(point.price, 9)) for point in points]


@pytest.fixture
def prices(tmp_path):
    def read(content, zone="UTC", tariff=None, kind="price", **keys):
        (path := tmp_path / "prices.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        exports = {"prices": keys, "carbon": keys}
        site = Site(name="a", network="a.inp", timezone=zone, tariff=tariff or {}, exports=exports)
        return shown(read_prices(path, site, kind))

    return read


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("aemo", {"2025-06-01 14:00": 0.08, "2025-06-01 15:00": 0.04}),
        (
            "entsoe-clock-change",
            {"2026-03-28 23:45": 0.047, "2026-03-29 00:45": 0.051, "2026-03-29 01:00": 0.052},
        ),
        ("nordpool", {"2025-06-12 22:00": 0.0415, "2025-06-13 23:00": 0.0295}),
        ("pjm", {"2025-06-13 04:00": 0.0315, "2025-06-13 06:00": 0.0285}),
    ],
)
def test_files_from_the_field(name, expected):
    site = read_site_file(FIELD / f"{name}.toml").parse()
    found = shown(read_prices(site.tariff.price_file, site))
    assert {when: price for when, price in found if when in expected} == expected
    assert found[0][0] == min(expected)


def ercot_flag(start):
    return "Y" if start.fold else "N"


# Its clock, the minutes in a period, its header, and a row from the local start and end, number and price.
LAYOUTS = {
    "entsoe old": (
        "Europe/Berlin",
        60,
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"',
        lambda s, e, n, p: f'"{s:%d.%m.%Y %H:%M} - {s + HOUR:%d.%m.%Y %H:%M}","{p}","EUR"',
    ),
    "entsoe new": (
        "Europe/Berlin",
        15,
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        lambda s, e, n, p: (
            f'"{s:%d/%m/%Y %T (%Z)} - {e:%d/%m/%Y %T (%Z)}","BZN|FR","Without Sequence","{p}",""'
        ),
    ),
    "nord pool old": (
        "Europe/Oslo",
        60,
        "Elspot Prices in EUR/MWh;;\n;Hours;NO1",
        lambda s, e, n, p: f"{s:%d-%m-%Y};{s:%H}\xa0-\xa0{s + HOUR:%H};{p},00",
    ),
    "nord pool new": (
        "Europe/Oslo",
        15,
        "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)",
        lambda s, e, n, p: f"{s:%d.%m.%Y %T};{e:%d.%m.%Y %T};{p}",
    ),
    "smard": (
        "Europe/Berlin",
        60,
        "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh] Originalauflösungen",
        lambda s, e, n, p: f"{s:%d.%m.%Y;%H:%M};{e:%H:%M};{p},00",
    ),
    "energinet": (
        "Europe/Copenhagen",
        60,
        "HourUTC;HourDK;PriceArea;SpotPriceEUR",
        lambda s, e, n, p: f"{s.astimezone(UTC):%F %H:%M};{s:%F %H:%M};DK1;{p}",
    ),
    "omie": ("Europe/Madrid", 15, "MARGINALPDBC;", lambda s, e, n, p: f"{s:%Y;%m;%d};{n};{p};{p};"),
    "gme": ("Europe/Rome", 60, "Data;Ora;PUN", lambda s, e, n, p: f"{s:%Y%m%d};{n};{p},0"),
    "elexon": (
        "Europe/London",
        30,
        "Settlement Date,Settlement Period,Market Index Volume (MWh),Market Index Price (£/MWh)",
        lambda s, e, n, p: f"{s:%d/%m/%Y},{n},900,{p}",
    ),
    "agile": (
        "Europe/London",
        30,
        "Period from,Period to,Agile Import price (p/kWh),Agile Export price (p/kWh)",
        lambda s, e, n, p: f"{s:%d/%m/%Y %H:%M},{e:%d/%m/%Y %H:%M},{p / 10},4",
    ),
    "octopus api": (
        "Europe/London",
        30,
        "value_inc_vat,valid_from,valid_to",
        lambda s, e, n, p: f"{p / 10},{s.isoformat()},{e.isoformat()}",
    ),
    "aemo": (
        "Australia/Brisbane",
        5,
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        lambda s, e, n, p: f"NSW1,{e:%Y/%m/%d %T},7000,{p},TRADE",
    ),
    "pjm": (
        "America/New_York",
        60,
        "datetime_beginning_ept,pnode_id,zone,system_energy_price_da,total_lmp_da,congestion_price_da",
        lambda s, e, n, p: f"{s:%m/%d/%Y %I:%M:%S %p},1,,9,{p},2",
    ),
    "ercot day-ahead": (
        "America/Chicago",
        60,
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
        lambda s, e, n, p: f"{s:%m/%d/%Y},{s.hour + 1:02}:00,HB_NORTH, {p},{ercot_flag(s)}",
    ),
    "ercot real-time": (
        "America/Chicago",
        15,
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,"
        "Settlement Point Price",
        lambda s, e, n, p: f"{s:%m/%d/%Y},{s.hour + 1},{s.minute // 15 + 1},{ercot_flag(s)},HB_NORTH,{p}",
    ),
    "nyiso": (
        "America/New_York",
        60,
        "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)",
        lambda s, e, n, p: f"{s:%m/%d/%Y %H:%M},N.Y.C.,61761,{p},1.5",
    ),
    "iso-ne": (
        "America/New_York",
        60,
        "H,Date,Hour Ending,Location ID,Locational Marginal Price,Energy Component",
        lambda s, e, n, p: f"D,{s:%m/%d/%Y},{s.hour + 1:02}{'X' * s.fold},4000,{p},3",
    ),
    "caiso": (
        "America/Los_Angeles",
        60,
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,LMP_TYPE,POS,MW,GROUP",
        lambda s, e, n, p: "\n".join(
            f"{s.astimezone(UTC):%FT%T}-00:00,{e.astimezone(UTC):%FT%T}-00:00,{s:%F},{n},0,NP15,{part},1,{figure},1"
            for part, figure in (("MCC", 1), ("LMP", p))
        ),
    ),
    "ieso": (
        "Etc/GMT+5",
        60,
        "\\\\Yearly HOEP OR Predispatch Report,,,\n\\\\Created at 2026-01-31 08:02:20,,,\n"
        "Date,Hour,HOEP,OR 30 Min",
        lambda s, e, n, p: f"{s:%F},{n},{p},0.2",
    ),
    "aeso": (
        "America/Edmonton",
        60,
        "Pool Price\nDate (HE),Price ($),30Ravg ($),AIL Demand (MW)",
        lambda s, e, n, p: f"{s:%m/%d/%Y} {s.hour + 1:02}{'*' * s.fold},{p},50,9000",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_ordinary_short_and_long_days_are_read_on_the_markets_own_clock(prices, name):
    zone, minutes, header, row = LAYOUTS[name]
    zone, step = ZoneInfo(zone), timedelta(minutes=minutes)
    changes = [(3, 29), (10, 25)] if "Europe" in zone.key else [(3, 8), (11, 1)]
    for day in (date(2026, *month_day) for month_day in [(2, 3), *changes]):
        begin, end = (datetime.combine(day + timedelta(n), time(), zone).astimezone(UTC) for n in (0, 1))
        starts = [begin + n * step for n in range((end - begin) // step)]
        rows = [
            row(s.astimezone(zone), (s + step).astimezone(zone), n + 1, n - 5) for n, s in enumerate(starts)
        ]
        expected = [(f"{start:%F %H:%M}", (n - 5) / 1000) for n, start in enumerate(starts)]
        assert prices("\n".join([header, *rows, ""]), "Asia/Tokyo") == expected, day


def test_a_column_for_each_hour(prices):
    hours = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
    header = (
        f"# EPEX Spot auction, EUR/MWh\nDelivery day,{','.join(f'Hour {hour}' for hour in hours)},Baseload\n"
    )
    long, usual = ",".join(map(str, range(25))), ",".join(["7", "7", "7", "", *["7"] * 21])
    found = prices(f"{header}26/10/2026,{usual},7\n25/10/2026,{long},12\n", "Europe/Paris")
    assert [price for _, price in found] == [n / 1000 for n in range(25)] + [0.007] * 24
    assert (found[0][0], found[3][0]) == ("2026-10-24 22:00", "2026-10-25 01:00")


def test_an_hour_that_never_happened_may_be_listed_without_a_price(prices):
    content = "Date,Hours,EUR/MWh\n29-03-2026,01 - 02,10\n29-03-2026,02 - 03,\n29-03-2026,03 - 04,30\n"
    assert prices(content, "Europe/Oslo") == [("2026-03-29 00:00", 0.01), ("2026-03-29 01:00", 0.03)]


def test_period_ends_with_a_gap_and_a_change_of_length(prices):
    ends = ["00:30", "01:00", "02:00", "02:30", "02:35", "02:40"]
    found = prices("Period ending,price\n" + "".join(f"2026-01-05 {end},0.1\n" for end in ends))
    assert [when[-5:] for when, _ in found] == ["00:00", "00:30", "01:30", "02:00", "02:30", "02:35"]


def test_japanese_half_hours(prices):
    content = "受渡日,時刻コード,総量(kWh),システム(円/kWh),エリアプライス東京(円/kWh)\n"
    content += "2026/07/01,2,177410,17.75,20.15\n"
    assert prices(content.encode("cp932"), area="東京") == [("2026-06-30 15:30", 20.15)]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (f"time,price (/MWh)\n{T1},$85.00\n{T2},-$12.50\n", {}),
        (f"time,price per MWh\n{T1},£85.00\n{T2},(£12.50)\n", {}),
        (f"time;Preis\n{T1};85,00 €/MWh\n{T2};-12,50 €/MWh\n", {}),
        (f"time,rate\n{T1},8.5p\n{T2},-1.25p\n", {}),
        (f"time,Zone C\n{T1},0.085\n{T2},-0.0125\n", {}),
        (f"time,pris (øre/kWh)\n{T1},8.5\n{T2},-1.25\n", {"tariff": {"currency": "kr"}}),
        (f"time,DKK/MWh,EUR/MWh\n{T1},600,85\n{T2},-90,-12.5\n", {"tariff": {"currency": "€"}}),
        (f"{T1},0.085\n{T2},-0.0125\n", {}),
        (f"time,band,price\n{T1},peak,0.085\n{T2},night,-0.0125\n", {}),
        (
            f"time,area,price\n{T1},BZN|A,1\n{T1},BZN|B,0.085\n{T2},BZN|A,1\n{T2},BZN|B,-0.0125\n",
            {"area": "B"},
        ),
        ("date,hour,price\n2026-01-05,7,0.085\n2026-01-05,8,-0.0125\n", {"stamps": "start"}),
        ("date,hour,price\n2026-01-05,8,0.085\n2026-01-05,9,-0.0125\n", {"stamps": "end"}),
        ("date,period,price\n2026-01-05,8,0.085\n2026-01-05,9,-0.0125\n", {"period": "1h"}),
    ],
)
def test_signs_areas_and_keys(prices, content, keys):
    assert prices(content, **keys) == [(T1, 0.085), (T2, -0.0125)]


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (f"time,price\n{T1},85\n{T2},60\n", {}, "too high.*exports.prices.scale"),
        (f"time,price\n{T1},15\n{T2},22\n", {"tariff": {"currency": "GBP"}}, "exports.prices.scale"),
        (f"time,price\n{T1},40000\n{T2},45000\n", {"tariff": {"currency": "HUF"}}, "exports.prices.scale"),
        (f"time,EUR/kWh\n{T1},85\n{T2},60\n", {}, "too high"),
        (f"time,EUR/MWh\n{T1},0.085\n{T2},0.06\n", {}, "too low"),
        (f"time,EUR/MWh\n{T1},85\n", {"tariff": {"currency": "NOK"}}, "in EUR.*exports.prices.scale"),
        (f"time,node,price\n{T1},A,0.1\n{T1},B,0.1\n", {}, '"A", "B".*exports.prices.area'),
        (f"time,node,price\n{T1},A,0.1\n", {"area": "B"}, 'has no "B".*"A"'),
        ("date,hour,price\n2026-01-05,7,0.1\n", {}, "exports.prices.stamps"),
        ("date,period,price\n2026-01-05,7,0.1\n", {}, "exports.prices.period"),
        ("date,settlement period,price\n2026-01-05,49,50\n", {}, "that day has no"),
    ],
)
def test_a_doubt_names_the_key_that_settles_it(prices, content, keys, words):
    with pytest.raises(InputError, match=words):
        prices(content, **keys)


@pytest.mark.parametrize(
    ("tariff", "price"),
    [
        ({"currency": "JPY"}, 25),
        ({"currency": "₩"}, 160),
        ({"currency": "Ft"}, 70),
        ({"usual_price": 40}, 55),
    ],
)
def test_some_currencies_have_large_prices(prices, tariff, price):
    assert prices(f"time,price\n{T1},{price}\n", tariff=tariff) == [(T1, price)]


def test_a_market_at_its_cap_is_believed(prices):
    assert prices(f"time,$/MWh\n{T1},9000\n{T2},9000\n") == [(T1, 9), (T2, 9)]


def test_a_scale_is_obeyed_but_not_silently(prices, caplog):
    with caplog.at_level(logging.WARNING):
        assert prices(f"time,price\n{T1},85\n", scale=1) == [(T1, 85)]
    assert "too high" in caplog.text


@pytest.mark.parametrize(
    ("name", "figure"),
    [
        ("Carbon intensity gCO₂eq/kWh (direct)", 200),
        ("intensity", 200),
        ("kg CO2/kWh", 0.2),
        ("tCO2/MWh", 0.2),
    ],
)
def test_carbon_is_read_as_kilograms(prices, name, figure):
    assert prices(f"Datetime (UTC),Zone,{name}\n{T1},DE,{figure}\n", kind="carbon") == [(T1, 0.2)]


def test_kilograms_are_not_taken_for_grams(prices):
    with pytest.raises(InputError, match=r"exports\.carbon\.scale"):
        prices(f"time,intensity\n{T1},0.2\n", kind="carbon")


HOURS_ENDING = ",".join(f"HE {hour}" for hour in range(1, 25))


@pytest.mark.parametrize(
    ("content", "start"),
    [
        (
            "LMPs\n06/02/2025\n,,,All Hours-Ending are Eastern Standard Time (EST)\n"
            f"Node,Type,Value,{HOURS_ENDING}\nA,Hub,LMP{',20' * 24}\nA,Hub,MCC{',1' * 24}\n",
            "05:00",
        ),
        (
            "H,Date,Hour Ending,Location ID,Locational Marginal Price\nH,Date,HE,String,$\n"
            "D,06/02/2025,01,4000,20\nT,1 lines\n",
            "04:00",
        ),
        (
            "Interval,GMTIntervalEnd,LMP,MEC\n06/02/2025 01:00:00,06/02/2025 06:00:00,20,1\n"
            "06/02/2025 02:00:00,06/02/2025 07:00:00,21,1\n",
            "05:00",
        ),
        ("Oper Day,Interval Ending,HB_NORTH\n06/02/2025,0015,20\n06/02/2025,0030,21\n", "05:00"),
        ("Period,€/MWh\n02.06.2025 03:00-02.06.2025 04:00,20\n", "03:00"),
    ],
)
def test_notes_rows_of_types_and_other_ways_to_write_a_period(prices, content, start):
    assert prices(content)[0] == (f"2025-06-02 {start}", 0.02)


def test_only_one_pass_of_the_repeated_hour_may_name_its_zone(prices):
    content = "MTU (CET/CEST),Price\n26/10/2025 02:00 - 26/10/2025 02:00 (CET),20\n"
    content += "26/10/2025 02:00 (CET) - 26/10/2025 03:00,30\n"
    assert prices(content) == [("2025-10-26 00:00", 0.02), ("2025-10-26 01:00", 0.03)]
