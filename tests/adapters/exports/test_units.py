from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from pumphouse.adapters.config.site_file import read_site_file
from pumphouse.adapters.exports import read_readings, read_series, series_names, series_units
from pumphouse.models.errors import InputError

FIELD, T = Path(__file__).parent / "field", "2026-01-05 07:00"
MILL = read_site_file(FIELD / "mill.toml").parse()


def test_a_loggers_own_line_is_not_the_header():
    path = FIELD / "toa5.dat"
    assert series_names(path) == ["t5_level", "t6_level"]
    assert series_units(path) == {"t5_level": "m", "t6_level": "m"}
    assert read_series(path, ZoneInfo("UTC"))["value"].tolist() == [3.1, 7.2, 3.2, 7.4, 3.3, 7.6]
    assert read_readings(MILL, [path])["value"].tolist() == [3.1, 3.2, 3.3]


def test_a_unit_after_a_comma_must_agree_with_the_site():
    with pytest.raises(InputError, match="is in psi here, but the site says m"):
        read_readings(MILL, [FIELD / "unit-after-comma.csv"])


@pytest.mark.parametrize(
    "content",
    [
        f'time,"level, ft"\n{T},3\n',
        f"time,level in feet\n{T},3\n",
        f"time,level / ft\n{T},3\n",
        f"time,level\n,Tower\n,ft\n{T},3\n",
        f",ft\ntime,level\n{T},3\n",
        f"Units: ft\ntime,level\n{T},3\n",
        f"Tower level (ft)\ntime,level\n{T},3\n",
        f"time,level,unit\n{T},3,ft\n",
        f"time,level,level_unit\n{T},3,ft\n",
        f"time,tag,value (ft)\n{T},level,3\n",
    ],
)
def test_a_unit_is_noticed_wherever_it_stands(read, content):
    assert "here, but the site says m" in read.refusal(content)
    assert read(tags={"level": {"level": "TANK", "unit": "ft"}})[0][2] == pytest.approx(0.9144)
    assert list(series_units(read.path).values()) == ["ft"]


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("T1_level_ft", "ft"),
        ("Inflow m³/hr", "m3/h"),
        ("flow_m3_h", "m3/h"),
        ("Flow (litres per second)", "L/s"),
        ("Pressure [bar] mean", "bar"),
        ("P1_kW", "kW"),
        ("P1_in", None),
        ("Zone W", None),
        ("PS1_FT", None),
        ("Inlet meter", None),
    ],
)
def test_a_unit_at_the_end_of_a_name(read, name, unit):
    assert series_units(read.write(f"time,{name}\n{T},3\n")).get(name) == unit


def test_power_has_units_and_availability_is_a_state(read):
    tags = {"load": {"power": "A"}, "ready": {"available": "A"}}
    assert "is in MW here, but the site says kW" in read.refusal(f"time,load (MW)\n{T},1\n", tags=tags)
    assert "is in kWh here" in read.refusal(f"time,load (kWh)\n{T},1\n", tags=tags)
    found = read(f"time,load (kW),ready\n{T},55,Available\n2026-01-05 08:00,,Tripped\n", tags=tags)
    assert [value for _, _, value, _ in found] == [55, 1, 0]


def test_an_unnamed_time_column_may_come_last(read):
    assert series_names(read.write(f"level,\n3,{T}\n")) == ["level"]


def test_a_figure_that_is_no_state_is_a_bad_reading(read):
    found = read(f"time,a_on,level\n{T},140.8,140.8\n2026-01-05 08:00,1,\n")
    assert [quality for *_, quality in found] == ["bad", "good", "good"]
