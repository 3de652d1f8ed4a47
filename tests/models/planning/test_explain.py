from datetime import UTC, datetime, timedelta

import pytest

from pumphouse.models.planning.explain import explain, tanks_fed
from pumphouse.models.records.plan import Outlook, Plan, Step
from pumphouse.models.records.state import Override
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.demo import TOWN

# 15:00 on the town's summer clock.
START = datetime(2026, 7, 6, 14, tzinfo=UTC)
FLAT = [0.1] * 4


@pytest.fixture(scope="module")
def site_model():
    with SitePlanner.open(TOWN) as planner:
        yield planner.site_model


def reasons(site_model, element, church_m, prices=FLAT, demand=FLAT, overrides=(), **values):
    """For a plan of four hours, with CHURCH to be kept between 1 and 6 m."""
    pumps = {name: values.get(name, [0] * 4) for name in ("R1", "R2", "R3", "B1", "B2")}
    steps = [
        Step(
            offset_s=3600 * n,
            duration_s=3600,
            pumps={name: states[n] for name, states in pumps.items()},
            valves={"QUAY": values.get("QUAY", [30.0] * 4)[n]},
        )
        for n in range(4)
    ]
    outlook = Outlook(
        levels_m={"CHURCH": church_m, "BEACON": [3.0] * 5},
        level_limits_m={"CHURCH": (1, 6), "BEACON": (1, 5)},
        power_kw=FLAT,
        price_per_kwh=prices,
        demand_m3s=demand,
        lowest_pressure_m=FLAT,
        pump_flows_m3s={
            name: [on * (0.03 if name == "R3" else 0.07) for on in pumps[name]] for name in pumps
        },
    )
    plan = Plan(id="p", site="s", start=START, status="ok", steps=steps, outlook=outlook)
    spells = [
        s
        for s in explain(plan, site_model.site, site_model.network, site_model.stations, overrides)
        if s.element == element
    ]
    assert [spell.begin for spell in spells] == [START, *(spell.end for spell in spells[:-1])]
    assert spells[-1].end == plan.end
    return [spell.why for spell in spells]


def test_a_pump_feeds_the_nearest_tanks_downstream(site_model):
    fed = {
        name: tanks_fed(site_model.network, site_model.network.link_index[name])
        for name in ("R1", "B2", "QUAY")
    }
    assert fed == {"R1": ["CHURCH"], "B2": ["BEACON"], "QUAY": []}


def test_filling_before_a_dearer_price_names_it_in_local_time(site_model):
    assert reasons(site_model, "R1", [3, 4, 5, 4, 3], [0.1, 0.1, 0.3, 0.3], R1=[1, 1, 0, 0]) == [
        "fills CHURCH before the 17:00 price",
        "avoids the 17:00 price, drawing on CHURCH",
    ]


def test_waiting_for_a_cheaper_price(site_model):
    assert reasons(site_model, "R1", [4, 3, 2, 3, 4], [0.3, 0.3, 0.1, 0.1], R1=[0, 0, 1, 1]) == [
        "waits for the cheaper 17:00 price, drawing on CHURCH",
        "fills CHURCH at the lowest price left in the plan",
    ]


def test_only_the_price_that_decides_a_spell_is_named(site_model):
    assert reasons(site_model, "R1", [3, 4, 4, 3, 3], [0.2, 0.2, 0.1, 0.4], R1=[1, 0, 0, 0])[0] == (
        "fills CHURCH for the demand after 16:00"
    )
    assert reasons(site_model, "R1", [5, 4, 3, 4, 5], [0.4, 0.2, 0.1, 0.1], R1=[0, 0, 1, 1])[0] == (
        "waits for the cheaper 17:00 price, drawing on CHURCH"
    )


def test_with_one_price_the_reasons_are_the_tanks_limits(site_model):
    assert reasons(site_model, "R1", [2, 1.1, 3, 5.9, 5], R1=[0, 1, 1, 0]) == [
        "is not needed, as CHURCH holds enough until 16:00",
        "keeps CHURCH above its reserve",
        "is not needed while CHURCH is nearly full",
    ]


def test_a_tank_that_falls_is_not_said_to_be_filled(site_model):
    assert reasons(site_model, "R3", [5, 4.5, 4, 3.5, 3], [0.1, 0.1, 0.3, 0.3], R3=[1] * 4) == [
        "meets demand, so that CHURCH lasts until 19:00"
    ]


@pytest.mark.parametrize(
    ("pump", "words"), [("R2", "to share starts and running hours"), ("R3", "for less flow")]
)
def test_one_pump_relieving_another(site_model, pump, words):
    values = {"R1": [1, 1, 0, 0], pump: [0, 0, 1, 1]}
    assert reasons(site_model, pump, [3] * 5, **values)[1] == f"takes over from R1, {words}"
    assert reasons(site_model, "R1", [3] * 5, **values)[1] == f"hands over to {pump}"


def test_an_override_outranks_every_other_reason(site_model):
    forced = Override(pump="R1", mode="forced on", begin=START, end=START + timedelta(hours=2))
    found = reasons(site_model, "R1", [3, 4, 5, 4, 3], overrides=[forced], R1=[1, 1, 0, 0])
    assert found == ["is forced on", "is no longer forced on"]


def test_a_prv_follows_demand(site_model):
    assert reasons(
        site_model, "QUAY", [3] * 5, demand=[0.1, 0.125, 0.125, 0.1], QUAY=[30.0, 33.0, 33.0, 29.0]
    )[1:] == [
        "raises pressure downstream as demand rises by 25%",
        "cuts pressure and leakage as demand falls by 20%",
    ]
