from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumphouse.adapters.config.site_file import SiteFile, read_site_file
from pumphouse.adapters.text.text_file import MEGABYTE, read_text
from pumphouse.models.errors import InputError
from tests.support.village import SITE

HEAD = 'name = "v"\nnetwork = "v.inp"\n'


def parsed(text):
    return SiteFile(Path("site.toml"), text).parse()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_site_reads_the_same_however_it_was_saved(tmp_path, encoding):
    text = SITE.replace('"village"', '"Évry"').replace(" = 20", "\u00a0=\u00a020").replace("\n", "\r\n")
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    site = read_site_file(tmp_path / "site.toml").parse()
    assert (site.name, site.limits.min_pressure_m, site.network) == ("Évry", 20, tmp_path / "village.inp")


@pytest.mark.parametrize(
    ("lines", "mend"),
    [
        ("timezone = \u201cUTC\u201d", 'Write: timezone = "UTC"'),
        ("timezone = Europe/Rome", 'Write: timezone = "Europe/Rome"'),
        ('timezone: "UTC"', 'Write: timezone = "UTC"'),
        ('timezone = "europe/rom"', 'Did you mean "Europe/Rome"'),
        ('timezone = "UTC" ; ours', 'Write: timezone = "UTC" # ours'),
        ("[limits]\ntank_reserve = 0,15", "Write: tank_reserve = 0.15"),
        ("[limits]\ntank_reserve = .15", "Write: tank_reserve = 0.15"),
        ("[limits]\ntank_reserve = 15%", "Write: tank_reserve = 0.15"),
        ("[limits]\ntank_reserve = 15", "write 0.15"),
        ("[limits]\nmin_pressure_m = 20 m", "Write: min_pressure_m = 20"),
        ('[limits]\nmin_pressure_m = "20"', "no quotes"),
        ("[limits]\ntanks_may_fill = True", "Write: tanks_may_fill = true"),
        ("[limits]\nMin_Pressure_m = 20", 'Did you mean "min_pressure_m"'),
        ("[limits]\nmin_presure_m = 20", 'Did you mean "min_pressure_m"'),
        ("[limits]\nmin_run = 30", 'like "30s"'),
        ("[limits]\n[limits]", "repeats"),
        ("[Limits]", 'Did you mean "limits"'),
        ("[planning]\nhorizon = 24h", 'Write: horizon = "24h"'),
        ('[planning]\nobjective = "Cost"', 'Did you mean "cost"'),
        ("[planning]\nmin_pressure_m = 20", "Move it under [limits]"),
        ('[planning]\ntimezone = "UTC"', "Move it to the top"),
        ("[tariff]\nbands = [{ from = 07:00, price = 1 }]", '{ from = "07:00", price = 1 }'),
        ('[tariff]\nbands = [{ from = "07:00", price = 0,1 }]', "price = 0.1 }"),
        ('[tariff]\nbands = [\n{ from = "07:00", price = 1 },\n{ from = "7pm", price = 2 }]', "clock time"),
        (
            '[[tariff.bands]]\nfrom = "07:00"\nprice = 1\n[[tariff.bands]]\nfrom = "09:00"\nprice = "x"',
            "number",
        ),
        ('[service]\ndata_dir = "C:\\Users\\me"', 'Write: data_dir = "C:/Users/me"'),
        ('[service]\ndata_dir = "logs\\new"', "Write / for each backslash"),
        ("[stations.A]\npumps = [P1, P2]", 'Write: pumps = ["P1", "P2"]'),
        ("[stations.Main works]", 'Write: [stations."Main works"]'),
        ("[valves.V]\nsetting_m = [20,5, 40]", "Decimals take a point"),
        ("[valves.V]\nsetting_m = [20]", "[low, high]"),
        ('[telemetry.tags]\nTank 1 = { level = "T" }', 'Write: "Tank 1" = {'),
    ],
)
def test_a_slip_is_named_with_its_line_and_mend(lines, mend):
    with pytest.raises(InputError) as caught:
        parsed(HEAD + lines)
    assert mend in caught.value.message
    assert caught.value.line == (HEAD + lines).count("\n") + 1


def test_a_stray_byte_spoils_no_other_letter(tmp_path):
    (tmp_path / "site.toml").write_bytes(
        SITE.replace('"village"', '"Évry" # 20@C').encode().replace(b"@", b"\xb0")
    )
    assert read_site_file(tmp_path / "site.toml").parse().name == "Évry"


def test_an_uncertain_code_page_is_refused_in_names_but_not_in_comments(tmp_path):
    (site := tmp_path / "site.toml").write_bytes(f"# Водоканал\n{SITE}".encode("cp1251"))
    assert read_site_file(site).parse().name == "village"
    site.write_bytes(SITE.replace('"village"', '"Водоканал"').encode("cp1251"))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_site_file(site)


def test_backslashes_in_a_literal_path_are_folders():
    assert parsed("name = 'v'\nnetwork = 'models\\v.inp'").network == Path("models/v.inp")


def test_a_model_given_as_the_site_points_to_init():
    with pytest.raises(InputError, match="pumphouse init"):
        parsed("[TITLE]\nOur town\n[JUNCTIONS]\n")


def test_deep_nesting_and_large_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="nested"):
        parsed("a = " + "[" * 100_000)
    (tmp_path / "big").write_bytes(b" " * (MEGABYTE + 1))
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_text(tmp_path / "big", MEGABYTE)


def test_a_missing_file_suggests_the_nearest(tmp_path):
    (tmp_path / "Town.inp").touch()
    with pytest.raises(InputError, match=r'Did you mean "Town\.inp"'):
        read_text(tmp_path / "town2.inp")


@given(st.integers(0, len(SITE)), st.integers(0, 12), st.text("=[]{}\",.'\\%#\n 01a", max_size=5))
def test_a_damaged_site_is_read_or_refused_in_one_line(begin, length, insert):
    try:
        assert parsed(SITE[:begin] + insert + SITE[begin + length :]).name
    except InputError as error:
        assert error.file == Path("site.toml")
        assert "\n" not in error.message
