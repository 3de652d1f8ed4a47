import pandas as pd
import pytest

from pumphouse.service import api
from tests.support.town import copy_town, write_export


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return copy_town(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def export(site):
    return write_export(site.with_name("export.csv"), hours=6)


def test_a_plan_comes_as_tables(site):
    plan = api.plan(str(site), work=200)
    assert plan.status == "ok"
    assert (plan.pumps.shape, plan.valves.shape, plan.levels_m.shape) == ((24, 5), (24, 1), (25, 2))
    assert str(plan.pumps.index.tz) == "Europe/London"
    assert plan.outlook["power_kw"].sum() == pytest.approx(plan.totals.loc["energy_kwh", "plan"])
    assert plan.totals.loc["cost", "plan"] < 0.9 * plan.totals.loc["cost", "existing"]


@pytest.mark.slow
def test_a_wntr_model_takes_the_place_of_the_sites(site):
    wntr = pytest.importorskip("wntr")
    network = wntr.network.WaterNetworkModel(str(site.with_suffix(".inp")))
    same = api.plan(network, site=site, work=1).totals["existing"]
    assert dict(same) == pytest.approx(dict(api.plan(site, work=1).totals["existing"]), rel=1e-3)
    network.get_node("CHURCH").init_level = 5
    assert api.plan(network, work=1).levels_m["CHURCH"].iloc[0] == pytest.approx(5)


def test_a_plan_starts_from_telemetry(site, export):
    plan = api.plan(site, telemetry=export, at="2026-01-05 05:00", work=5)
    measured = pd.read_csv(export, index_col="time").loc["2026-01-05T05:00:00+00:00", "church_level"]
    assert plan.levels_m["CHURCH"].iloc[0] == pytest.approx(measured, abs=0.02)


def test_a_replay_comes_as_a_table(site, export):
    replay = api.replay(site, export, start="2026-01-05 04:00", end="2026-01-05 05:00", work=3)
    assert len(replay.intervals) == replay.summary["intervals"] == 4
    assert replay.intervals["existing.cost"].sum() == pytest.approx(replay.summary["existing"]["cost"])


@pytest.mark.parametrize(
    ("options", "words"), [({"budget": "soon"}, "duration"), ({"objective": "cots"}, '"cost"')]
)
def test_a_bad_option_is_an_input_error(site, options, words):
    with pytest.raises(api.InputError, match=words):
        api.plan(site, **options)
