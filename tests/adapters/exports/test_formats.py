"""Workbooks, Parquet, the limits on size, and three real exports."""

import zipfile
from datetime import date, datetime, time
from io import BytesIO
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pumphouse.adapters.config.site_file import read_site_file
from pumphouse.adapters.exports import limits, read_readings, read_series
from tests.support.outside import shared

SEVEN, EIGHT = (datetime.fromisoformat(f"2026-01-05 0{hour}:00") for hour in (7, 8))
READINGS = [("2026-01-05T07:00:00", "level", 3.125, "good"), ("2026-01-05T08:00:00", "level", 2.5, "good")]


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def with_part(raw, name, change):
    saved = BytesIO()
    with zipfile.ZipFile(BytesIO(raw)) as old, zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as new:
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part.endswith(name) else old.read(part))
    return saved.getvalue()


@pytest.mark.parametrize(
    "sheets",
    [
        {"Data": [["Report"], [], [None, "time", "level"], [None, SEVEN, 3.125], [None, EIGHT, 2.5]]},
        {
            "Data": [
                ["Date", "Time", "level"],
                [date(2026, 1, 5), time(7), 3.125],
                [date(2026, 1, 5), time(8), 2.5],
            ]
        },
        {"Data": [["time", "level"], [46027 + 7 / 24, 3.125], ["05.01.2026 08:00", "2,5"]]},
        {
            "Notes": [["Read me"]],
            "A": [["time", "level"], [SEVEN, 3.125]],
            "B": [["time", "level"], [EIGHT, 2.5]],
        },
    ],
)
def test_a_workbook_gives_the_same_readings(read, sheets):
    assert read(workbook(**sheets)) == READINGS


def test_sheets_that_disagree_need_a_key(read):
    raw = workbook(Raw=[["time", "level"], [SEVEN, 3.125]], Means=[["time", "level"], [SEVEN, 3]])
    assert "exports.sheet" in read.refusal(raw)
    assert read(raw, sheet="raw") == READINGS[:1]
    assert 'Did you mean "Raw"?' in read.refusal(raw, sheet="Row")


@pytest.mark.parametrize(
    "times",
    [
        pd.DatetimeIndex([SEVEN, EIGHT]),
        pd.DatetimeIndex([SEVEN, EIGHT], tz="UTC", name="time").tz_convert("Asia/Tokyo").as_unit("ns"),
        pd.Index([1767596400000, 1767600000000], name="ts"),
    ],
)
def test_parquet_gives_the_same_readings(read, times):
    wide = pd.DataFrame({"level": [3.125, 2.5], "demand": float("nan")}, times, dtype="float32")
    tall = pd.DataFrame({"tag": pd.Categorical(["level"] * 2), "value": [3.125, 2.5]}, times)
    assert read(wide.to_parquet()) == read(tall.to_parquet()) == READINGS


def test_a_damaged_or_foreign_file_is_named(read):
    book = workbook(Data=[["time", "level"], [SEVEN, 3]])
    assert "not a whole Excel workbook" in read.refusal(book[:-50])
    assert "not a whole Excel workbook" in read.refusal(with_part(book, "sheet1.xml", lambda xml: xml[:-70]))
    assert "not a whole Parquet file" in read.refusal(pd.DataFrame({"level": [3.0]}).to_parquet()[:-20])
    assert "Save it as plain .xlsx" in read.refusal(b"\xd0\xcf\x11\xe0" + bytes(600))


def test_a_file_past_the_limit_on_size_is_refused(read):
    with read.path.open("wb") as file:
        file.truncate(limits.MOST_FILE_BYTES + 1)
    assert "limit of 256 MB" in read.refusal()


def test_text_past_the_limits_is_refused(read):
    assert "25,000 columns" in read.refusal("time" + ",x" * limits.MOST_COLUMNS + "\n1,2\n")
    assert "40,000,000 cells" in read.refusal("time" + "," * 20_000 + "\n" + "1,2\n" * 2001)
    assert "a cell is longer" in read.refusal("time,level\n2026-01-05," + "9" * 200_000)


def test_a_small_workbook_that_would_fill_the_memory_is_refused(read):
    book = workbook(Data=[["time", "level"], [SEVEN, 3]])

    def with_row(xml):
        return with_part(book, "sheet1.xml", lambda old: old.replace(b"</sheetData>", xml + b"</sheetData>"))

    assert "10,000,000 cells" in read.refusal(
        with_row(b'<row r="999999"><c r="XFD999999"><v>1</v></c></row>')
    )
    assert len(read(with_row(b'<row r="999999"><c r="XFD999999" s="0"/></row>'))) == 1
    copies = (b'<row><c r="A%d" t="s"><v>0</v></c></row>' % row for row in range(3, 600))
    with zipfile.ZipFile(read.write(with_row(b"".join(copies))), "a") as archive:
        archive.writestr("xl/sharedStrings.xml", b"<sst><si><t>%s</t></si></sst>" % (b"t" * 2**20))
    assert "512 MB" in read.refusal()


@pytest.mark.parametrize(
    "row",
    [
        b'<row r="3"><c r="uuuuuuuuuuuuuuuuuA3"><v>1</v></c></row>',
        b'<row r="999999"><c r="XFD999999" s="0"/><c><v>1</v></c></row>',
        b'<row r="999999"><c note=">" r = "DD999999"><v>1</v></c></row>',
    ],
)
def test_a_far_cell_that_the_size_check_misses_does_not_end_the_process(read, row):
    book = workbook(Data=[["time", "level"], [SEVEN, 3]])
    damaged = with_part(book, "sheet1.xml", lambda xml: xml.replace(b"</sheetData>", row + b"</sheetData>"))
    assert "not a whole Excel workbook" in read.refusal(damaged)


def test_a_small_parquet_file_that_would_fill_the_memory_is_refused(read):
    pq.write_table(pa.table({"tag": pa.DictionaryArray.from_arrays([0] * 6000, ["t" * 100_000])}), read.path)
    assert "512 MB" in read.refusal()


def test_batadal_is_a_year_of_hours_in_si():
    site = read_site_file(shared("cases/c-town.toml")).parse()
    path = shared("telemetry/BATADAL_dataset03.csv")
    wide = read_readings(site, [path]).pivot(index="time", columns="tag", values="value")
    assert list(wide.index) == list(pd.date_range("2014-01-06", "2015-01-06", freq="h", tz="UTC"))
    plain = pd.read_csv(path)
    assert wide["L_T1"].to_numpy() == pytest.approx(plain["L_T1"].to_numpy())
    assert wide["F_PU1"].to_numpy() == pytest.approx(plain["F_PU1"].to_numpy() / 1000)


def test_bwdf_has_every_hour_once_across_five_clock_changes():
    frame = read_series(shared("telemetry/BWDF_InflowData.xlsx"), ZoneInfo("Europe/Rome"))
    hours = pd.date_range("2021-01-01", "2023-03-31 23:00", freq="h", tz="Europe/Rome")
    assert list(frame["time"].unique()) == list(hours)
    assert len(frame) == 10 * len(hours)
    assert (frame["value"].isna() == (frame["quality"] == "bad")).all()


def test_wincc_is_seven_tags_in_february():
    frame = read_series(shared("telemetry/WinCC_MainArchive0.csv"), ZoneInfo("UTC"))
    assert sorted(frame["tag"].unique()) == [f"Tag{number}" for number in range(1, 8)]
    assert (len(frame), str(frame["time"][0])) == (459, "2023-02-10 17:45:20+00:00")
