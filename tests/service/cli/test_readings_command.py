from tests.support.command import pumphouse
from tests.support.village import SITE, write_village


def test_readings_are_printed_in_utc_and_si_by_time_and_tag(tmp_path):
    export = tmp_path / "export.csv"
    export.write_text(
        "Time;level;demand\n2026-01-05T09:00:00.5+01:00;Bad Input;20,5\n2026-01-05 07:00;3,25;\n"
    )
    done = pumphouse("readings", write_village(tmp_path), export)
    assert done.stdout.splitlines() == [
        "time,tag,value,quality",
        "2026-01-05T07:00:00Z,level,3.25,good",
        "2026-01-05T08:00:00.500Z,demand,0.0205,good",
        "2026-01-05T08:00:00.500Z,level,,bad",
    ]
    assert '"a_on", "b_on"' in done.stderr


def test_the_key_that_the_message_names_settles_the_file(tmp_path):
    export = tmp_path / "export.csv"
    export.write_text("time,tag,value,quality\n2026-03-29 02:30,level,3,0\n")
    refused = pumphouse("readings", write_village(tmp_path), export)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "export.csv, line 2" in refused.stderr
    assert "exports.good_quality" in refused.stderr
    site = write_village(tmp_path, '[exports]\ngood_quality = [0]\ntimezone = "Etc/GMT-1"')
    assert pumphouse("readings", site, export).stdout.endswith("2026-03-29T01:30:00Z,level,3,good\n")


def test_a_tag_like_a_formula_is_printed_as_text_and_can_be_read_back(tmp_path):
    site = write_village(tmp_path, site=SITE.replace("\nlevel =", '\n"=level" ='))
    (export := tmp_path / "export.csv").write_text("time,tag,value\n2026-01-05T07:00Z,=level,3.25\n")
    printed = pumphouse("readings", site, export).stdout
    assert printed.endswith("2026-01-05T07:00:00Z,'=level,3.25,good\n")
    export.write_text(printed)
    assert pumphouse("readings", site, export).stdout == printed
