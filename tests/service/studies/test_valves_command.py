import json
import tomllib

import numpy as np
import pytest
import wntr

from pumphouse.models.studies.valves.kinds import tcv_loss, tcv_percent
from tests.support.command import pumphouse
from tests.support.studies import JOWITT_XU, study
from tests.support.village import SITE, write_village

# A hill feeds a chain of two customers, in feet, gallons a minute and psi, from 06:00.
HILL = """\
[JUNCTIONS]
TOP 100 0
A 60 150 DAY ; a comment
B 40 100 DAY
[RESERVOIRS]
HILL 260
[PIPES]
FEED HILL TOP 300 10 120
MAIN TOP A 3000 8 110 2 Open
END B A 2000 6 100
[PATTERNS]
DAY 1.5 1.0 1.2 0.4
[TIMES]
Duration 24:00
Pattern Timestep 6:00
Start ClockTime 6 AM
[OPTIONS]
Units GPM
Accuracy 0.000001
[END]
"""
HILL_SITE = 'name = "hill"\nnetwork = "village.inp"\n[limits]\nmin_pressure_m = 20\n'


def solved(model, folder):
    """Pressures from WNTR's own reading of the model."""
    return wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run")).node["pressure"]


def leakage_lps(model, pressure_m):
    pipes = [pipe for _, pipe in model.pipes()]
    means_m = [(pressure_m[p.start_node_name] + pressure_m[p.end_node_name]) / 2 for p in pipes]
    return float(np.mean(sum(1e-5 * p.length * mean**1.18 for p, mean in zip(pipes, means_m, strict=True))))


def test_a_tcv_opening_and_its_loss_follow_the_papers_equation_both_ways():
    percent = np.array([0, 5, 13, 30, 40, 100])
    assert tcv_loss(percent) == pytest.approx([165226, 20800.7, 613.38, 58.578, 13.944, 0.221], rel=1e-4)
    assert tcv_percent(tcv_loss(percent)) == pytest.approx(percent)


@pytest.mark.parametrize(("kind", "most_lps"), [("fcv", [24.48, 23.53]), ("tcv", [24.48, 23.63])])
def test_the_reported_throttles_rebuilt_elsewhere_give_the_reported_leakage(tmp_path, kind, most_lps):
    front = study("valves", JOWITT_XU, "--type", kind, "--max-valves", 2)["front"]
    for entry, limit_lps in zip(front, most_lps, strict=True):
        model = wntr.network.WaterNetworkModel(str(JOWITT_XU.with_name("jowitt_xu.inp")))
        for valve in entry["valves"]:
            pipe = model.get_link(valve["pipe"])
            if kind == "fcv":
                pipe.roughness *= valve["setting"]
            else:
                pipe.minor_loss = float(tcv_loss(np.array(valve["setting"])))
        pressure_m = solved(model, tmp_path)
        assert pressure_m[model.junction_name_list].min(axis=None) >= 30
        assert entry["leakage_lps"] == pytest.approx(leakage_lps(model, pressure_m), abs=1e-3)
        assert entry["leakage_lps"] <= limit_lps


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "most_lps"),
    [
        ("fcv", [24.48, 23.53, 22.82, 22.72, 22.57, 22.52]),
        ("tcv", [24.48, 23.63, 23.03, 22.88, 22.70, 22.64]),
    ],
)
def test_six_valves_beat_every_published_layout(kind, most_lps):
    front = study("valves", JOWITT_XU, "--type", kind, "--max-valves", 6, workers=2)["front"]
    assert [len(entry["valves"]) for entry in front] == [1, 2, 3, 4, 5, 6]
    assert all(entry["leakage_lps"] <= lps for entry, lps in zip(front, most_lps, strict=True))


@pytest.mark.parametrize("kind", ["prv", "tcv", "fcv"])
def test_over_a_day_the_written_model_holds_the_critical_customer_at_the_limit(tmp_path, kind):
    site, written = write_village(tmp_path, site=HILL_SITE, model=HILL), tmp_path / "new.inp"
    options = "--type", kind, "--max-valves", 1, "--period", "6h", "--candidates", "MAIN"
    result = study("valves", site, *options, "--write-model", written)
    assert result["periods"] == ["06:00", "12:00", "18:00", "00:00"]
    model = wntr.network.WaterNetworkModel(str(written))
    pressure_m = solved(model, tmp_path)[:-1]
    assert pressure_m["A"].min() >= 20 and pressure_m["A"].max() < 20.02
    if kind == "prv":
        assert result["front"][0]["leakage_lps"] == pytest.approx(leakage_lps(model, pressure_m), rel=1e-3)
    assert "; a comment" in written.read_text()


def test_a_written_site_hands_the_new_prv_to_the_planner(tmp_path):
    site, folder = write_village(tmp_path, site=f"# Kept.\n{SITE}"), tmp_path / "new"
    folder.mkdir()
    files = "--write-model", folder / "v.inp", "--write-site", folder / "v.toml", "--plot", folder / "v.svg"
    done = pumphouse("study", "valves", site, "--max-valves", 1, "--period", "4h", *files, "--workers", 1)
    assert done.returncode == 0 and "Settings (m)" in done.stdout and (folder / "v.svg").exists()
    text = (folder / "v.toml").read_text()
    plan = json.loads(pumphouse("plan", folder / "v.toml", "--json", "--budget", "2s").stdout)
    assert plan["status"] == "ok" and text.startswith("# Kept.")
    assert list(plan["steps"][0]["valves"]) == list(tomllib.loads(text)["valves"]) != []


def test_one_steady_state_is_taken_at_the_clock_time_and_from_allowed_pipes(tmp_path):
    site = write_village(tmp_path, site=HILL_SITE, model=HILL)
    night, morning = (study("valves", site, "--at", at, "--exclude", "FEED,END") for at in ("03:00", "07:00"))
    assert night["steady"] and night["existing_leakage_lps"] > morning["existing_leakage_lps"]
    (valve,) = night["front"][0]["valves"]
    assert (valve["pipe"], valve["node"]) == ("MAIN", "A") and valve["setting"] == pytest.approx(20, abs=0.01)


def test_the_memetic_method_finds_a_valve_and_repeats_with_its_seed():
    options = "--type", "tcv", "--max-valves", 2, "--method", "moma", "--population", 40, "--generations", 8
    first, again = (study("valves", JOWITT_XU, *options) for _ in range(2))
    assert first == again
    assert first["front"][0]["leakage_lps"] < 25 and first["front"][0]["lowest_pressure_m"] >= 30


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_front():
    from distributed import LocalCluster

    options = "valves", JOWITT_XU, "--type", "fcv", "--max-valves", 2
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        assert study(*options, "--dask", cluster.scheduler_address) == study(*options)


def test_valves_can_mend_a_pressure_that_is_too_high(tmp_path):
    site = write_village(tmp_path, "max_pressure_m = 40", site=HILL_SITE, model=HILL)
    assert study("valves", site, "--at", "03:00", "--max-valves", 1)["front"][0]["valves"][0]["pipe"] != "END"


def test_a_limit_that_no_valve_can_meet_is_named(tmp_path):
    site = write_village(tmp_path, site=HILL_SITE.replace("20", "62"), model=HILL)
    done = pumphouse("study", "valves", site, "--at", "07:00", "--workers", 1)
    assert done.returncode == 3 and "junction A has" in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--candidates", "MIAN"], 'Did you mean "MAIN"'),
        (["--period", "7h"], "fill a day"),
        (["--at", "25:00"], "not a clock time"),
        (["--write-model", "village.inp"], "would be lost"),
        (["--plot", "front.doc"], ".png"),
    ],
)
def test_bad_options_are_refused_before_the_search(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    done = pumphouse("study", "valves", write_village(tmp_path, site=HILL_SITE, model=HILL), *options)
    assert done.returncode == 2 and message in done.stderr
