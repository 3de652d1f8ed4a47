import locale
import os
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pumphouse.adapters.epanet import trial
from pumphouse.adapters.epanet.describe import describe
from pumphouse.adapters.epanet.model_file import ModelFile, read_model
from pumphouse.adapters.epanet.project import Project
from pumphouse.models.errors import InputError
from tests.support.outside import program
from tests.support.village import MODEL


def network_of(text):
    with closing(Project(text if isinstance(text, ModelFile) else ModelFile(Path("v.inp"), text))) as project:
        return describe(project)


def saved(folder, content):
    (path := folder / "mon réseau.inp").write_bytes(content)
    return network_of(read_model(path))


def plus(lines):
    return MODEL.replace("[END]", f"{lines}\n[END]")


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((encoding, "Château") for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("cp1252", "Château"),
        ("cp1252", "é_" * 15 + "é"),
        ("cp1251", "Водонапорная_башня_на_холме"),
        ("cp932", "東山配水池の給水区域"),
    ],
)
def test_names_survive_any_encoding(tmp_path, encoding, name):
    text = MODEL.replace("HIGH", name).replace("\n", "\r\n") + "\0" * 50
    assert saved(tmp_path, text.encode(encoding)).node_ids == ("OUT", name, "LOW", "WELL", "TANK")


def test_a_line_that_fitted_in_its_code_page_still_fits(tmp_path):
    text = MODEL.replace("OUT 0 0", "OUT 0 0 ;" + "é à " * 250)
    assert len(saved(tmp_path, text.encode("cp1252")).node_ids) == 5


def test_a_decimal_comma_locale_changes_nothing(tmp_path, monkeypatch):
    compile_it = [program("localedef"), "-i", "de_DE", "-f", "ISO-8859-1", tmp_path / "comma"]
    if subprocess.run(compile_it, capture_output=True).returncode:
        pytest.skip("the sources of the German locale are not installed")
    monkeypatch.setenv("LOCPATH", str(tmp_path))
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "comma")
    try:
        assert network_of(MODEL).patterns[0][0] == 0.5
        assert locale.localeconv()["decimal_point"] == ","
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


def test_nothing_is_written_to_the_working_directory_even_briefly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.utime(tmp_path, (0, 0))
    network_of(plus("[OPTIONS]\nHYDRAULICS SAVE saved.hyd\n[REPORT]\nFILE report.txt"))
    assert tmp_path.stat().st_mtime == 0


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (MODEL.replace("TANK 50 3", "TANK 50,5 3"), 8, "decimal point"),
        (MODEL.replace("TANK 50 3", "TANK 50 9"), 8, "initial level"),
        (MODEL.replace("LOW 10 8 DAY", "LOW 10 8 DAY\nLOW 10 8 DAY"), 5, "duplicate"),
        (MODEL.replace("8 DAY", "8 NIGHT"), 4, "NIGHT"),
        (MODEL.replace("HIGH 20", "HIGH nan"), 3, "finite"),
        (MODEL.replace("LOW 10 8", "LOW\u00a010 8"), 4, "no-break space"),
        (MODEL.replace("B WELL OUT HEAD CURVE", "B WELL OUT 4.5"), 15, "POWER 4.5"),
        (MODEL.replace("CURVE 35 55", "CURVE 35 55\nCURVE 45 65"), 14, "head must fall"),
        (plus("[JUNCTIONS]\nALONE 1"), 36, "ALONE"),
        (plus("[JUNCTIONS]\nX 1 1\nY 1 1\n[PIPES]\nZ X Y 1 100 100"), 36, "no path to a tank"),
        (plus("[JUNCTIONS]\n" + "X" * 40 + " 1"), 36, "31 bytes"),
        (plus("[RULES]\nRULE 1\nIF TANK X LEVEL > 1\nTHEN PUMP A STATUS IS OPEN"), 37, "undefined node"),
        (plus("[CURVES]\n" + "X" * 40 + " 1 1"), 36, "31 bytes"),
        (plus("[PIPEZ]"), 35, "[PIPEZ]"),
        ("time,level\n1,2\n", None, "not an EPANET model"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_fault_is_named_with_its_line(text, line, words):
    with pytest.raises(InputError) as caught:
        network_of(text)
    assert (caught.value.file, caught.value.line) == (Path("v.inp"), line)
    assert words in caught.value.message


def test_a_line_that_crashes_the_reader_is_found(tmp_path, monkeypatch):
    (crashing := tmp_path / "trial.py").write_text(
        "import os\nif 'FATAL' in open('model.inp').read(): os._exit(139)"
    )
    monkeypatch.setattr(trial, "__file__", str(crashing))
    with pytest.raises(InputError, match="line 4: EPANET crashes"):
        network_of(MODEL.replace("LOW 10 8 DAY", "LOW 10 8 DAY ;FATAL"))


@settings(max_examples=30)
@given(st.integers(0, len(MODEL)), st.integers(0, 30), st.text(max_size=8))
def test_a_damaged_model_opens_or_is_refused(begin, length, insert):
    try:
        assert network_of(MODEL[:begin] + insert + MODEL[begin + length :]).node_ids
    except InputError as error:
        assert error.file == Path("v.inp")
