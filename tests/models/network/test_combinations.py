import csv
import io

import pytest

from tests.support.command import pumphouse
from tests.support.lift import write_lift

MIXED = {
    "PUMPS": "\n".join(
        f"{t}{n} WELL OUT HEAD {t}" for t, count in zip("ABC", (3, 3, 2), strict=True) for n in range(count)
    ),
    "CURVES": "A 100 50\nB 60 50\nC 30 45",
}


def database(folder, site="", **model):
    result = pumphouse("combinations", write_lift(folder, site, **model))
    assert result.returncode == 0
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_the_papers_station_has_28_combinations(tmp_path):
    pumps = '["A0", "A1", "A2", "B0", "B1", "B2", "C0", "C1"]'
    names = {
        row["combination"]
        for row in database(tmp_path, f"[stations.S]\npumps = {pumps}\nmax_running = 4", **MIXED)
    }
    assert len(names) == 28 and "AB(3)" in names


def test_flows_add_at_equal_head_over_the_heads_that_all_reach(tmp_path):
    rows = database(tmp_path, **MIXED)
    [row] = [r for r in rows if (r["combination"], r["head_m"]) == ("A(2)B", "50")]
    assert float(row["flow_lps"]) == pytest.approx(260, rel=1e-4)
    assert float(row["power_kw"]) == pytest.approx(9.80665 * 0.26 * 50, rel=1e-3)
    assert max(float(r["head_m"]) for r in rows if r["combination"] == "AC") == 60


def test_pumps_in_parallel_are_one_station_and_a_booster_is_another(tmp_path):
    model = {
        "JUNCTIONS": "OUT 0 0\nTOWN 0 24\nHILL 60 2",
        "PUMPS": "A WELL OUT HEAD CURVE\nB WELL OUT HEAD CURVE\nC TOWN HILL HEAD CURVE",
    }
    assert {(r["station"], r["pumps"]) for r in database(tmp_path, **model)} == {
        ("A", "A"),
        ("A", "A B"),
        ("C", "C"),
    }
