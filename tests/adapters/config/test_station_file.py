import openpyxl
import pytest

from pumphouse.adapters.config.station_file import read_station
from pumphouse.models.errors import InputError
from tests.support.studies import FARABI

TEXT = FARABI.read_text()
MONTHLY = next(line for line in TEXT.splitlines() if line.startswith("monthly"))


def station(folder, old=MONTHLY, new='demand_file = "demand.csv"', demand=""):
    (folder / "demand.csv").write_text(demand, encoding="utf-8")
    (folder / "station.toml").write_text(TEXT.replace(old, new))
    return read_station(folder / "station.toml")


@pytest.mark.parametrize(
    "demand",
    [
        "period,hours,demand_m3s,price\nwet,6000,1.5,0.1\ndry,2760,4,0.25\n",
        "PERIOD,HOURS,DEMAND_M3H,PRICE\nwet,6000,5400,0.1\ndry,2760,14400,0.25\n",
        "\ufeffFarm demand\n\nSeason;Days;Flow (L/s);Price per MWh\n"
        "wet;250;1500,0;100\ndry;115;4000,0;250\nTotal;365;5500,0;\n",
    ],
)
def test_a_demand_table_gives_each_periods_flow_length_and_price(tmp_path, demand):
    problem = station(tmp_path, demand=demand)
    assert problem.period_names == ("wet", "dry")
    assert problem.demand_m3s == pytest.approx([1.5, 4])
    assert problem.hours == pytest.approx([6000, 2760])
    assert problem.price_per_kwh == pytest.approx([0.1, 0.25])


@pytest.mark.parametrize(
    ("heading", "m3s"),
    [
        ("demand_l_s", 3.6),
        ("demand_ls", 3.6),
        ("Demand in litres per second", 3.6),
        ("demand_m3_h", 1),
        ("peak_demand_m3h", 1),
        ("Demand (m³/hr)", 1),
        ("Demand (m3 per day)", 1 / 24),
        ("demand_cms", 3600),
        ("demand", 3600),
    ],
)
def test_a_demands_unit_is_spelt_as_in_any_export(tmp_path, heading, m3s):
    assert station(tmp_path, demand=f"{heading},hours\n3600,8760\n").demand_m3s == pytest.approx([m3s])


def test_twelve_rows_of_a_workbook_are_the_months(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Month", "Demand"), *enumerate(read_station(FARABI).demand_m3s.tolist(), 1)]:
        book.active.append(row)
    book.save(tmp_path / "demand.xlsx")
    problem = station(tmp_path, new='demand_file = "demand.xlsx"')
    assert problem.demand_m3s == pytest.approx(read_station(FARABI).demand_m3s)
    assert problem.hours[:3].tolist() == [744, 672, 744]


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        ("month,demand\nJan,1\nFeb,n/a\nMar,2\n", r'demand.csv, line 3: demand is "n/a"'),
        ("month,demand\nJan,1\nFeb,-2\n", "line 3"),
        ("month,demand (acres)\nJan,1\n", "not a unit of flow"),
        ("a,b\n1,2\n", "no column of demands"),
        ("demand,hours\n1,9000\n", "more than a year"),
    ],
)
def test_a_fault_in_the_demand_table_is_named(tmp_path, demand, message):
    with pytest.raises(InputError, match=message):
        station(tmp_path, demand=demand)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("static_head_m", "static_haed_m", r'line 4: .*Did you mean "static_head_m"'),
        ("9.3, ", "", "has 11 figures"),
        ("max_pumps = 10", "interest_rate = 0.05", "cost of capital one way"),
        ("c = -2.107", "c = 2.107", "peaks at"),
        (
            "price = 59.04",
            "price = 1, efficiency_points = [[1, 70], [1.5, 86], [2, 75]]",
            "Write 86% as 0.86",
        ),
        ("energy_price_per_kwh", "# ", "energy_price_per_kwh: is missing"),
        ('name = "farabi"', "format = 2", "Upgrade"),
    ],
)
def test_a_fault_in_the_station_file_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        station(tmp_path, old, new)
