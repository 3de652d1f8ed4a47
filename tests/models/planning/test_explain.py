import re
from datetime import UTC, datetime, timedelta
from itertools import accumulate

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pumphouse.models.planning.explain import explain, overrides_in, tanks_fed
from pumphouse.models.records.plan import Outlook, Plan, Step
from pumphouse.models.records.state import Override, PlantState
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.demo import TOWN

# 15:00 on the town's summer clock.
START = datetime(2026, 7, 6, 14, tzinfo=UTC)
FLAT = [0.1] * 4


@pytest.fixture(scope="module")
def site_model():
    with SitePlanner.open(TOWN) as planner:
        yield planner.site_model


def plan_of(church_m, prices=FLAT, demand=None, **values):
    """Of one hour for each price, with CHURCH to be kept between 1 and 6 m."""
    hours = len(prices)
    pumps = {name: values.get(name, [0] * hours) for name in ("R1", "R2", "R3", "B1", "B2")}
    steps = [
        Step(
            offset_s=3600 * n,
            duration_s=3600,
            pumps={name: states[n] for name, states in pumps.items()},
            valves={"QUAY": values.get("QUAY", [30.0] * hours)[n]},
        )
        for n in range(hours)
    ]
    outlook = Outlook(
        levels_m={"CHURCH": church_m, "BEACON": [3.0] * (hours + 1)},
        level_limits_m={"CHURCH": (1, 6), "BEACON": (1, 5)},
        power_kw=[0.1] * hours,
        price_per_kwh=prices,
        demand_m3s=demand or [0.1] * hours,
        lowest_pressure_m=[0.1] * hours,
        pump_flows_m3s={
            name: [on * (0.03 if name == "R3" else 0.07) for on in pumps[name]] for name in pumps
        },
    )
    return Plan(id="p", site="s", start=START, status="ok", steps=steps, outlook=outlook)


def spells_of(site_model, element, plan, overrides=(), now=None):
    found = explain(plan, site_model.site, site_model.network, site_model.stations, overrides, now)
    spells = [spell for spell in found if spell.element == element]
    assert [spell.begin for spell in spells] == [START, *(spell.end for spell in spells[:-1])]
    assert spells[-1].end == plan.end
    return spells


def reasons(site_model, element, *figures, overrides=(), now=None, **values):
    return [
        spell.why for spell in spells_of(site_model, element, plan_of(*figures, **values), overrides, now)
    ]


def at(hours):
    return START + timedelta(hours=hours)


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
        "will not be needed, as CHURCH will be nearly full",
    ]


def test_a_tank_that_falls_is_not_said_to_be_filled(site_model):
    assert reasons(site_model, "R3", [5, 4.5, 4, 3.5, 3], [0.1, 0.1, 0.3, 0.3], R3=[1] * 4) == [
        "meets demand, so that CHURCH lasts until the end of the plan"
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
    assert found == ["is forced on", "will no longer be forced on"]


def test_a_prv_follows_demand(site_model):
    assert reasons(
        site_model, "QUAY", [3] * 5, demand=[0.1, 0.125, 0.125, 0.1], QUAY=[30.0, 33.0, 33.0, 29.0]
    )[1:] == [
        "raises pressure downstream as demand rises by 25%",
        "cuts pressure and leakage as demand falls by 20%",
    ]


def test_a_run_through_one_rise_in_price_does_not_name_a_later_one(site_model):
    prices = [0.2] + [0.4] * 4 + [0.2] * 4 + [0.1] * 7 + [0.2]
    levels_m = [2 + 0.2 * n for n in range(18)]
    run = {"R1": [1] * 16 + [0]}
    assert reasons(site_model, "R1", levels_m, prices, **run) == [
        "fills CHURCH before the 16:00 price",
        "avoids tomorrow's 07:00 price",
    ]
    assert reasons(site_model, "R1", levels_m, prices, now=at(10.5), **run) == [
        "fills CHURCH before the 07:00 price",
        "avoids the 07:00 price",
    ]


def test_a_held_valve_and_a_level_that_was_asked_for(site_model):
    held = Override(valve="QUAY", mode="held", setting=35.0, begin=at(1), end=at(3))
    assert reasons(site_model, "QUAY", [3] * 5, overrides=[held], QUAY=[30.0, 35.0, 35.0, 30.0])[1:] == [
        "will be held by an operator",
        "will no longer be held by an operator",
    ]
    asked = Override(tank="CHURCH", mode="at least", level_m=5, begin=START, end=at(2))
    assert reasons(site_model, "R1", [3, 4, 5, 4, 3], overrides=[asked], R1=[1, 1, 0, 0])[0] == (
        "fills CHURCH towards the level asked for by 17:00"
    )


def hours_of(values):
    return st.lists(values, min_size=14, max_size=14)


def hour_named(why):
    """Counted from START, for a reader on that day."""
    clock = re.search(r"(\d\d):00|midnight", why)
    return (int(clock[1]) if clock[1] else 24) + 24 * ("tomorrow" in why) - 15


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    hours_of(st.sampled_from([0.1, 0.2, 0.4, -0.1])),
    hours_of(st.sampled_from([0, 0, 0.8, 1])),
    hours_of(st.sampled_from([-0.5, 0, 0.6])),
    st.integers(0, 8),
)
def test_every_claim_is_true_of_the_plan_when_it_is_read(site_model, prices, speeds, rises_m, now):
    levels_m = list(accumulate(rises_m, initial=2.2))
    for spell in spells_of(site_model, "R1", plan_of(levels_m, prices, R1=speeds), now=at(now + 0.5)):
        begin, end = (round((time - START) / timedelta(hours=1)) for time in (spell.begin, spell.end))
        if end <= now:
            continue
        why, first = spell.why, max(begin, now)
        assert "_" not in why
        assert not (begin > now and re.search(r"\b(is|holds)\b", why))
        assert not (spell.value and re.match("avoids|waits|rests|.*not.* needed", why))
        if "before" in why:
            rise = hour_named(why)
            assert (
                rise > first and prices[rise] > prices[first] and set(prices[first:rise]) == {prices[first]}
            )
            assert levels_m[min(rise, end)] > levels_m[first]
        elif re.match("(re)?fills", why):
            assert levels_m[end] > levels_m[first]
        if re.match("avoids|pumps less", why):
            assert hour_named(why) == first and prices[first] > prices[first - 1]
        if "cheaper" in why:
            assert first < hour_named(why) <= end and prices[hour_named(why)] == prices[end] < prices[first]
        if "lowest price" in why:
            assert set(prices[first:end]) == {min(prices[first:])}
        if "drawing on" in why:
            assert levels_m[end] < levels_m[first]
        if re.search("keeps|enough|lasts", why):
            assert min(levels_m[first + 1 : end + 1]) > 0.99
        if "below its reserve" in why:
            assert min(levels_m[first + 1 : end + 1]) < 1


def test_a_run_that_is_only_for_measuring_says_so_and_forces_nothing(site_model):
    run = Override(pump="R1", mode="forced on", begin=at(1), end=at(2))
    rulings = overrides_in(PlantState(time=START, standby_runs=[run]))
    assert reasons(site_model, "R1", [3] * 5, overrides=rulings, R1=[0, 1, 0, 0])[1:] == [
        "runs briefly, so that its condition can be measured",
        "will not be needed, as CHURCH will hold enough until the end of the plan",
    ]
