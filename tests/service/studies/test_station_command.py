import numpy as np
import pytest

from tests.support.command import pumphouse
from tests.support.studies import FARABI, study


def test_the_ten_best_sets_come_with_rules_that_meet_the_demand():
    result = study("station", FARABI)
    costs = [entry["annual_cost"] for entry in result["ranking"]]
    assert len(costs) == 10 and costs == sorted(costs) and costs[0] <= 182.24
    for entry in result["ranking"]:
        assert np.shape(entry["dispatch"]) == (12, sum(entry["counts"].values()))
        assert np.sum(entry["dispatch"], axis=1) == pytest.approx(
            [p["demand_m3s"] for p in result["periods"]]
        )


@pytest.mark.slow
def test_the_genetic_method_beats_the_papers_and_does_not_depend_on_the_workers():
    alone, shared = (study("station", FARABI, "--method", "ga", workers=n) for n in (1, 2))
    assert alone == shared
    assert alone["ranking"][0]["annual_cost"] <= 183.2


def test_an_existing_station_gets_its_rule_and_a_plot(tmp_path):
    done = pumphouse(
        "study", "station", FARABI, "--set", "3=16", "--plot", tmp_path / "set.svg", "--workers", 1
    )
    assert done.returncode == 0 and "1,326.88" in done.stdout and "16 × 2.47" in done.stdout
    assert "<svg" in (tmp_path / "set.svg").read_text()


@pytest.mark.parametrize(
    ("given", "code", "message"),
    [("1=3,2=3,4=1", 3, "period Jul needs 39.5"), ("5=1", 2, 'no type "5"'), ("three", 2, "TYPE=COUNT")],
)
def test_a_set_that_will_not_do_is_told_why(given, code, message):
    done = pumphouse("study", "station", FARABI, "--set", given, "--workers", 1)
    assert done.returncode == code and message in done.stderr
