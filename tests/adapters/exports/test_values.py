"""Numbers, states and qualities."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumphouse.models.errors import InputError
from tests.support.exports import Reader, export_site


def column(*cells, name="level", separator=";"):
    rows = (f"2026-01-05 {hour:02d}:00{separator}{cell}" for hour, cell in enumerate(cells))
    return "\n".join([f"time{separator}{name}", *rows, ""])


def values(readings):
    return [value for _, _, value, _ in readings]


def grades(readings):
    return " ".join(grade for *_, grade in readings)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["3,5", "1.234", "1.234,5", "1 234,5", "1,5E+02"], [3.5, 1234, 1234.5, 1234.5, 150]),
        (["3.5", "1,234", "1,234.5", "1'234.5", "1.234"], [3.5, 1234, 1234.5, 1234.5, 1.234]),
        (["3,125", "2,250", "0"], [3.125, 2.25, 0]),
        (["3.125", "2.250", "0"], [3.125, 2.25, 0]),
        (["\u22121.5", "(1.5)", "1.5-", "+.5", "\uff13"], [-1.5, -1.5, -1.5, 0.5, 3]),
    ],
)
def test_numbers_are_read_in_the_files_own_locale(read, cells, expected):
    assert values(read(column(*cells))) == expected


@pytest.mark.parametrize("content", [column("980", "1.020"), column('"1,020"', separator=",")])
def test_a_mark_that_may_be_between_thousands_needs_a_key(read, content):
    assert "exports.decimal" in read.refusal(content)
    assert {values(read(content, decimal=mark))[-1] for mark in ".,"} == {1.02, 1020}


def test_a_key_that_the_file_contradicts_is_refused(read):
    assert "exports.decimal" in read.refusal(column("3.25", "3.125"), decimal=",")


def test_text_among_numbers_is_a_bad_reading_and_an_empty_cell_is_none(read):
    found = read(column("3", "I/O Timeout", "Bad Input", "", "inf", "1e999", "OFF", "about 3", "1.2.3"))
    assert values(found) == [3, *[None] * 7]
    assert grades(found) == "good" + " bad" * 7


def test_words_are_states_for_a_status(read):
    content = column("ON", "off", "TRUE", "Läuft", "0.8", name="a_on")
    assert values(read(content)) == [1, 0, 1, None, 0.8]
    assert values(read(content, states={"läuft": 1}))[3] == 1


def test_a_fault_code_among_words_for_states_is_one_bad_reading(read):
    assert values(read(column("ON", "246 I/O Timeout", "OFF", name="a_on"))) == [1, None, 0]


@pytest.mark.parametrize(
    ("quantity", "yes", "no"),
    [("available", "Healthy", "Fault"), ("status", "Running", "Stopped")],
)
def test_a_word_for_a_pumps_state_means_the_same_on_an_inverted_tag(read, quantity, yes, no):
    content = column(yes, no, "OFF", "true", "0", "1", name="signal")
    tags = {"signal": {quantity: "A", "inverted": True}}
    tag = export_site(tags=tags).telemetry.tags["signal"]
    assert [tag.apply_inversion(value) for value in values(read(content, tags=tags))] == [1, 0, 1, 0, 1, 0]


def tall(header, *codes):
    return column(*(f"level;3;{code}" for code in codes), name=f"tag;value;{header}")


@pytest.mark.parametrize(
    ("header", "codes", "expected"),
    [
        ("Quality", ["Good", "BadCommFailure", "Uncertain", "Comm Fail", ""], "good bad uncertain bad good"),
        ("Quality", [192, 0, 64, 216, 24], "good bad uncertain good bad"),
        ("StatusCode", [0, "0x80000000", 1073741824], "good bad uncertain"),
        ("Validity", [1, 0], "good bad"),
        ("Questionable", ["False", "True"], "good uncertain"),
        ("Quality;OPCQuality", ["0;192", "1;0"], "good bad"),
        ("Remark", ["OK", "Invalid"], "good bad"),
    ],
)
def test_qualities_that_speak_for_themselves(read, header, codes, expected):
    assert grades(read(tall(header, *codes))) == expected


@pytest.mark.parametrize("header", ["Quality", "Status"])
def test_zero_is_good_or_bad_as_the_key_says(read, header):
    content = tall(header, 0, 1, 16)
    assert "exports.good_quality" in read.refusal(content)
    assert "exports.good_quality" in read.refusal(tall(header, 0, 0))
    assert grades(read(content, good_quality=[0], uncertain_quality=[16])) == "good bad uncertain"
    assert grades(read(content, good_quality=[1])) == "bad good bad"
    assert grades(read(content, quality_column="")) == "good good good"


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("demand;level;level_quality", "1;3;Bad", "good bad"),
        ("demand;level;level (Quality)", "1;3;Bad", "good bad"),
        ("demand;level;level.Status", "1;3;Bad", "good bad"),
        ("demand;Quality;level;Quality", "1;Bad;3;Good", "bad good"),
        ("demand;level;Quality", "1;3;Bad", "bad bad"),
        ("demand;level;Q", "1;3;12.5", "good good"),
    ],
)
def test_a_wide_files_quality_columns_find_their_series(read, header, row, expected):
    assert grades(read(column(row, name=header))) == expected


def test_wincc_events_are_left_out_and_its_counter_settles_the_date(read):
    content = (
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n'
        '"level";"1/2/2026 6:00:00 PM";3,5;1;46024750000,0\n'
        '"$RT_OFF$";"1/2/2026 6:00:05 PM";0;2;46024750057,9\n'
        '"$RT_COUNT$";3'
    )
    assert read(content) == [("2026-01-02T18:00:00", "level", 3.5, "good")]


@given(st.lists(st.floats(-1e7, 1e7), min_size=1, max_size=6), st.sampled_from([",.", ".,", " ,"]))
def test_any_number_comes_back_as_it_was_written(tmp_path_factory, numbers, marks):
    cells = [f"{number:,.2f}".translate(str.maketrans(",.", marks)) for number in numbers]
    assert values(Reader(tmp_path_factory.getbasetemp())(column(*cells))) == [round(n, 2) for n in numbers]


PIECES = [
    "time",
    "level",
    "tag",
    "value",
    "quality",
    "2026-01-05 07:00",
    "1/2/26",
    "46027",
    "3.5",
    "ON",
    "é",
    *',;\t\n" ',
]


@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_text_gives_sorted_readings_or_a_message(tmp_path_factory, text):
    with suppress(InputError):
        found = Reader(tmp_path_factory.getbasetemp())(f"time,level\n2026-01-04 07:00,1\n{text}")
        assert [reading[:2] for reading in found] == sorted({reading[:2] for reading in found})
