"""Every way of laying out the same readings gives the same readings."""

from zoneinfo import ZoneInfo

import pytest

from pumphouse.adapters.exports import read_readings, read_series, read_table, series_names
from tests.support.exports import export_site

T1, T2 = "2026-01-05 07:00", "2026-01-14 13:00"
CLEAN = f"time,level,a_on\n{T1},3.25,1\n{T2},2.5,0\n"
TALL = f"{T1},level,3.25\n{T1},a_on,1\n{T2},level,2.5\n{T2},a_on,0\n"
READINGS = [
    ("2026-01-05T07:00:00", "a_on", 1, "good"),
    ("2026-01-05T07:00:00", "level", 3.25, "good"),
    ("2026-01-14T13:00:00", "a_on", 0, "good"),
    ("2026-01-14T13:00:00", "level", 2.5, "good"),
]
FORMS = {
    "clean": CLEAN,
    "tall": f"Timestamp,TagName,Value\n{TALL}",
    "tall with foreign names": f"Wann,Was,Wieviel\n{TALL}",
    "tall with row numbers": "id,time,tag,value\n"
    + "".join(f"{n},{r}\n" for n, r in enumerate(TALL.split("\n")[:4])),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": f'time,level,a_on\n{T1},"3,25",1\n{T2},"2,5",0\n',
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": "Date Time level a_on\n2026-01-05 07:00  3.25 1\n2026-01-14 13:00   2.5 0\n",
    "a line that names the separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "utf-16 with Windows line ends": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "a byte-order mark and old Mac line ends": CLEAN.replace("\n", "\r").encode("utf-8-sig"),
    "titles": f"Data export, north; works\nExported,{T2}\nDate range,last week\n\n{CLEAN}",
    "titles and an unnamed time": f"Data export\nDate range,last week\n{CLEAN.removeprefix('time')}",
    "a list of the tags above": f"Tags,a_on,level\n{CLEAN}",
    "group names above": f",Tank,Pump\n{CLEAN}",
    "units below": CLEAN.replace("a_on\n", "a_on\n,m,-\n").removeprefix("time"),
    "blank rows and a total": CLEAN.replace("\n", "\n\n , ,\n") + "Total,5.75,1\nEnd of report\n",
    "stray spaces and capitals": CLEAN.replace("time,level,a_on", " TIME , Level ,A ON"),
    "newest first": f"time,level,a_on\n{T2},2.5,0\n{T1},3.25,1\n",
    "time last": f"a_on,level,time\n1,3.25,{T1}\n0,2.5,{T2}\n",
    "two exports joined": CLEAN + CLEAN,
    "states as words": CLEAN.replace(",1\n", ",ON\n").replace(",0\n", ",Stopped\n"),
    "date and time apart": CLEAN.replace("time", "Date,Time").replace(" ", ","),
    "date and hour apart": CLEAN.replace("time", "Date,Hour").replace(" ", ",").replace(":00", ""),
    "year, month, day and hour": "Year,Month,Day,Hour,level,a_on\n2026,1,5,7,3.25,1\n2026,1,14,13,2.5,0\n",
    "a time before each series": f"Time,level,Time,a_on\n{T1},3.25,{T2},0\n{T2},2.5,{T1},1\n",
    "the time of export as well": f"time,level,exported,a_on\n{T1},3.25,{T2},1\n{T2},2.5,{T2},0\n",
    "UTC beside local time": f"Local,UTC,level,a_on\n{T2},{T1},3.25,1\n{T1},{T2},2.5,0\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_readings(read, form):
    assert read(FORMS[form]) == READINGS


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_read_without_a_site_too(read, form):
    frame = read_series(read.write(FORMS[form]), ZoneInfo("UTC"))
    found = [(f"{t:%Y-%m-%dT%T}", tag.lower().replace(" ", "_"), *rest) for t, tag, *rest in frame.to_numpy()]
    assert sorted(found) == READINGS


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        (f"time,level,a_on\n{T1},3,25,1\n", 2, "more cells"),
        (f"time,level,a_on,\n{T1},3,25,1\n", 2, "more cells"),
        (f"{CLEAN},3.0,1\n", 4, "no time"),
        (f"{CLEAN}soon,3.0,1\n", 4, '"soon" is not a date'),
        (f"{CLEAN}2026-01-15 07:00,3.", 4, "stops in the middle"),
        (f"{CLEAN}time,a_on,level\n2026-01-15 07:00,1,3\n", 4, "second table"),
        (f'time,level,note\n{T1},3,"open\n{T2},2,shut\n', 2, "quotation mark"),
        (f"time,level (ft)\n{T1},10\n", None, "telemetry.tags.level.unit"),
        (f"time,level [%]\n{T1},80\n", None, "telemetry.tags.level.unit"),
        (f"time,tag,value,unit\n{T1},demand,36,m³/hr\n", None, "telemetry.tags.demand.unit"),
        (f"time,level\n{T1},3.25 m\n", 2, "is not a number"),
        (f"time,tag,min,max\n{T1},level,1,2\n", 1, "exports.value_column"),
        (f"logged,sampled,level\n{T1},{T2},3\n", 1, "exports.time_column"),
        (f"time,L1,L2\n{T1},1,2\n", 1, "[telemetry.tags]"),
        ("seconds,level\n0,3\n3600,2\n", 1, "exports.time_column"),
        ("time,level\n", 1, "no rows"),
        ("", None, "is empty"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_place_and_mend(read, content, line, words):
    message = read.refusal(content)
    assert words in message
    assert message.startswith(f"{read.path}, line {line}:" if line else f"{read.path}:")


def test_keys_name_the_columns(read):
    content = f"logged,sampled,what,min,max,ok?\n{T2},{T1},level,1,2,N\n"
    columns = {"time_column": "Sampled", "tag_column": "what", "value_column": "max", "quality_column": "ok?"}
    assert read(content, good_quality=["Y"], **columns) == [("2026-01-05T07:00:00", "level", 2, "bad")]


def test_a_tag_that_looks_like_something_else_is_still_a_tag(read):
    tags = {name: {"level": "T"} for name in ("40001", "ns=2;s=Tank", "Main-01-02")}
    assert [r[1:3] for r in read(f"time,40001\n{T1},3\n", tags=tags)] == [("40001", 3)]
    tall = f"time,tag,value\n{T1},ns=2;s=Tank,3\n{T1},Main-01-02,2\n"
    assert [r[1:3] for r in read(tall, tags=tags)] == [("Main-01-02", 2), ("ns=2;s=Tank", 3)]


def test_a_tag_in_two_spellings_is_one_series(read):
    assert [r[2] for r in read(f"time,tag,value\n{T1},level,3\n{T2},LEVEL,2\n")] == [3, 2]


@pytest.mark.parametrize(
    ("name", "page"), [("Höhe", "cp1252"), ("Věž", "cp1250"), ("Бак", "cp1251"), ("水箱液位", "gbk")]
)
def test_the_sites_tags_show_the_code_page(read, name, page):
    assert read(f"time,{name}\n{T1},3\n".encode(page), tags={name: {"level": "T"}})[0][1] == name


def test_repeated_stamps_must_agree_or_be_settled(read):
    content = f"time,level\n{T1},3\n{T1},Bad Input\n{T1},4\n"
    assert 'line 4: "level" is 4 here, but 3 at the same time on line 2. Set exports.repeats' in read.refusal(
        content
    )
    assert [read(content, repeats=way)[0][2] for way in ("first", "last", "mean")] == [3, 4, 3.5]


def test_files_that_overlap_are_joined(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    (tmp_path / "b.csv").write_text(f"time,level,demand\n{T2},2.5,20\n")
    frame = read_readings(export_site(), [tmp_path / "b.csv", tmp_path / "a.csv"])
    assert list(frame["value"]) == [1, 3.25, 0, 0.02, 2.5]


def test_names_need_no_word_on_dates(read):
    assert series_names(read.write("time,L1,L1 quality,L2\n01/02/2026,1,0,2\n")) == ["L1", "L2"]


def test_a_table_needs_no_times(read):
    table = read_table(read.write("Demand\n\nMonth;Flow\n;m3/s\nJan;1,5\n\nFeb;none\nMar;2\n"))
    assert (table.names, table.texts(0), table.line(1)) == (["Month", "Flow"], ["Jan", "Feb", "Mar"], 7)
    assert table.numbers(1) == pytest.approx([1.5, float("nan"), 2], nan_ok=True)
