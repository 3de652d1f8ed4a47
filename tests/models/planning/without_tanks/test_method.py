"""The default planner on networks without tanks. Right answers come from enumeration or from hand sums."""

from datetime import timedelta
from functools import reduce
from itertools import groupby, product

import numpy as np
import pytest

from pumphouse.models.planning.problem import Problem
from pumphouse.models.planning.without_tanks.reduced_search import anneal
from pumphouse.models.planning.without_tanks.sequence_search import sequence
from pumphouse.models.records.state import DemandForecast, Override, PlantState, PumpHistory
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.flatland import (
    BY_GRAVITY,
    MIDNIGHT,
    MODEL,
    PLANNED_PRV,
    PUMPS,
    WITH_BOREHOLE,
    planned,
    running,
    settings_m,
    starts_round_the_day,
    write_flatland,
)

MULTIPLIERS = np.array([0.4, 1.3, 0.4, 1.7, 0.8, 1.3])


def cheapest_by_enumeration(site, pump_keeps=lambda on: True, price_per_kw=0.0, well_m3=np.inf):
    """Over every schedule of fixed-speed pumps, from one run for each set of them."""
    with SitePlanner.open(site) as planner:
        problem, network = Problem.pose(planner.site_model, None, MIDNIGHT, None, ()), planner.network
        sets = np.array(list(product((0.0, 1.0), repeat=len(network.pumps))))
        runs = [problem.evaluate(np.tile(pumps, (6, 1))) for pumps in sets]
    traces = [run.run.trace for run in runs]
    sound = np.array([t.pressure_m[t.first_rows][:, network.customers].min(axis=1) >= 20 for t in traces])
    sound &= [
        (t.flow_m3s[t.first_rows][:, network.pump_links] > 1e-4).sum(axis=1) == s.sum()
        for t, s in zip(traces, sets, strict=True)
    ]
    cost = np.array([run.step_costs for run in runs])
    power_kw = np.array([t.power_kw[t.first_rows].sum(axis=1) for t in traces])
    drawn_m3 = np.array(
        [network.drawn_m3s(["WELL"], t.flow_m3s[t.first_rows])[:, 0] * 4 * 3600 for t in traces]
    )

    def over_days(figures, join=np.add):
        return reduce(join.outer, [figures[sound[:, step], step] for step in range(6)])

    permitted = np.array([pump_keeps(list(on)) for on in product((False, True), repeat=6)])
    allowed = over_days(drawn_m3) <= well_m3
    for pump in sets.T:
        allowed &= permitted[over_days(np.outer(pump, 2 ** np.arange(5, -1, -1)).astype(np.uint8))]
    return (over_days(cost) + price_per_kw * over_days(power_kw, np.maximum))[allowed].min()


def spells_round_the_day(on):
    turned = next((n for n in range(len(on)) if on[n] != on[n - 1]), None)
    return (
        []
        if turned is None
        else [(state, len(list(run))) for state, run in groupby(on[turned:] + on[:turned])]
    )


def harbour_loss_m(flow_m3s):
    return 10.667 * 600 * flow_m3s**1.852 / (120**1.852 * 0.125**4.871)


@pytest.mark.parametrize("model", [MODEL, WITH_BOREHOLE], ids=["one station", "two stations"])
@pytest.mark.parametrize(
    ("limits", "keeps"),
    [
        ("", lambda on: True),
        ("max_starts_per_day = 1", lambda on: starts_round_the_day(on) <= 1),
        ("max_starts_per_day = 0", lambda on: starts_round_the_day(on) == 0),
        ('min_run = "12h"', lambda on: all(n >= 3 for state, n in spells_round_the_day(on) if state)),
        ('min_rest = "8h"', lambda on: all(n >= 2 for state, n in spells_round_the_day(on) if not state)),
    ],
    ids=["free", "one start", "no starts", "long runs", "long rests"],
)
def test_finds_the_cheapest_day_that_the_switching_limits_allow(tmp_path, model, limits, keeps):
    site = write_flatland(tmp_path, limits=limits, model=model)
    plan = planned(site)
    assert plan.status == "ok" and plan.effort.converged
    assert all(keeps(running(plan, pump)) for pump in plan.steps[0].pumps)
    assert plan.predicted.cost == pytest.approx(cheapest_by_enumeration(site, keeps), rel=1e-4)


@pytest.mark.parametrize(
    ("extra", "price", "terms"),
    [
        ("", -0.1, {}),
        ("demand_charge = { price_per_kw = 30 }", -0.1, {"price_per_kw": 30}),
        ("[sources.WELL]\nprice_per_m3 = 0.05", 0.2, {}),
        (
            "[sources.BORE]\nprice_per_m3 = 0.05\n[sources.WELL]\nmax_m3_per_day = 3000",
            0.2,
            {"well_m3": 3000},
        ),
    ],
    ids=["negative price", "demand charge", "source price", "daily volume"],
)
def test_finds_the_cheapest_day_under_each_cost(tmp_path, extra, price, terms):
    # The enumeration knows no guards, and at a negative price it runs pumps nearly dead-headed.
    site = write_flatland(tmp_path, extra, limits="do_no_harm = false", price=price, model=WITH_BOREHOLE)
    plan = planned(site)
    assert plan.status == "ok"
    assert plan.predicted.cost == pytest.approx(cheapest_by_enumeration(site, **terms), rel=1e-4)


@pytest.mark.parametrize("model", [MODEL, BY_GRAVITY], ids=["pumped", "no pumps"])
def test_a_prv_gives_its_worst_customer_just_the_minimum(tmp_path, model):
    plan = planned(write_flatland(tmp_path, PLANNED_PRV, model=model))
    assert plan.status == "ok"
    assert settings_m(plan) == pytest.approx(20 + harbour_loss_m(0.01 * MULTIPLIERS), abs=0.05)


def test_a_step_is_planned_for_the_highest_of_its_demands(tmp_path):
    plan = planned(write_flatland(tmp_path, PLANNED_PRV, planning='step = "8h"\nverify_step = "30min"'))
    assert plan.status == "ok"
    assert settings_m(plan) == pytest.approx(20 + harbour_loss_m(0.01 * np.array([1.3, 1.7, 1.3])), abs=0.05)


def test_a_prv_with_a_largest_change_stays_as_low_as_that_allows(tmp_path):
    plan = planned(write_flatland(tmp_path, PLANNED_PRV + "max_change_m = 1.5\n[leakage]\nprice_per_m3 = 1"))
    needed_m = 20 + harbour_loss_m(0.01 * MULTIPLIERS)
    lowest_m = [
        max(needed_m[other] - 1.5 * min((n - other) % 6, (other - n) % 6) for other in range(6))
        for n in range(6)
    ]
    assert plan.status == "ok"
    assert settings_m(plan) == pytest.approx(lowest_m, abs=0.06)


def test_a_live_prv_comes_down_from_where_it_stands_by_its_largest_change(tmp_path):
    site = write_flatland(tmp_path, PLANNED_PRV + "max_change_m = 4", planning='step = "4h"\ndeadband_m = 0')
    plan = planned(site, state=PlantState(time=MIDNIGHT, valves={"PRV": 45.0}))
    assert plan.status == "ok"
    assert settings_m(plan)[:3] == pytest.approx([41, 37, 33], abs=0.02)


@pytest.mark.parametrize("variable", [PUMPS, ("A1",)], ids=["all", "beside fixed ones"])
def test_variable_speed_pumps_leave_no_pressure_to_spare(tmp_path, variable):
    fixed = planned(write_flatland(tmp_path))
    plan = planned(write_flatland(tmp_path, "".join(f"[pumps.{p}]\nspeed = [0.6, 1.0]\n" for p in variable)))
    assert plan.status == "ok"
    assert plan.outlook.lowest_pressure_m == pytest.approx([20] * 6, abs=0.05)
    assert plan.predicted.cost < 0.92 * fixed.predicted.cost
    assert all(step.pumps[p] in (0, 1) for step in plan.steps for p in PUMPS if p not in variable)


def test_outages_and_forced_pumps_are_obeyed(tmp_path):
    extra = '[pumps.B]\nout_of_service = [{ from = "00:00", to = "12:00" }]\n'
    forced = Override(pump="A2", mode="forced on", begin=MIDNIGHT, end=MIDNIGHT + timedelta(hours=4))
    # Where starts have a cost, A1 would run through the night to save its start in the morning.
    site = write_flatland(tmp_path, extra, planning='step = "4h"\nstart_cost = 0')
    plan = planned(site, state=PlantState(time=MIDNIGHT, overrides=(forced,)))
    assert plan.status == "ok"
    assert plan.steps[0].pumps == {"A1": 0, "A2": 1, "B": 0}
    assert not any(running(plan, "B")[:3])


def test_a_power_cap_moves_the_load_to_another_station(tmp_path):
    extra = '[stations.WORKS]\npumps = ["A1", "A2", "B"]\nmax_power_kw = 35\n[sources.BORE]\nprice_per_m3 = 1'
    plan = planned(write_flatland(tmp_path, extra, model=WITH_BOREHOLE))
    assert plan.status == "ok"
    assert running(plan, "C") == list(MULTIPLIERS > 1)


def test_a_valve_is_opened_only_when_the_pressure_needs_it(tmp_path):
    model = MODEL.replace("[PUMPS]", "RELIEF SPRING HIGH 300 200 120 0 Closed\n[PUMPS]")
    model = model.replace("WELL 0\n", "WELL 0\nSPRING 60\n")
    extra = '[valves.RELIEF]\nstates = ["open", "closed"]\n[sources.SPRING]\nprice_per_m3 = 1\n'
    plan = planned(write_flatland(tmp_path, extra + "[pumps.A2]\nout_of_service = [{}]", model=model))
    assert plan.status == "ok"
    assert settings_m(plan, "RELIEF") == ["open" if m > 1.5 else "closed" for m in MULTIPLIERS]


def test_a_booster_stops_and_its_bypass_opens_when_gravity_is_enough(tmp_path):
    model = BY_GRAVITY.replace("WELL 55", "WELL 40").replace(
        "[VALVES]", "[PUMPS]\nBOOST WELL OUT HEAD LOW\n[VALVES]"
    )
    model = model.replace("[CURVES]", "[CURVES]\nLOW 90 10")
    plan = planned(write_flatland(tmp_path, '[pumps.BOOST]\nbypass = "FEED"', model=model))
    assert (plan.status, plan.reasons) == ("ok", ())
    assert running(plan, "BOOST") == list(MULTIPLIERS > 1.5)
    assert settings_m(plan, "FEED") == ["closed" if m > 1.5 else "open" for m in MULTIPLIERS]


def test_the_models_own_timed_controls_are_planned_around(tmp_path):
    model = MODEL.replace("[PUMPS]", "P3 GATE HARBOUR 600 125 120\n[PUMPS]")
    model = model.replace(
        "[TIMES]", "[CONTROLS]\nLINK P3 CLOSED AT TIME 10\nLINK P3 OPEN AT TIME 20\n[TIMES]"
    )
    plan = planned(write_flatland(tmp_path, PLANNED_PRV, model=model))
    mains = np.array([2, 2, 1, 1, 1, 2])
    assert plan.status == "ok"
    assert settings_m(plan) == pytest.approx(20 + harbour_loss_m(0.01 * MULTIPLIERS / mains), abs=0.05)


def test_a_network_with_nothing_to_set_is_still_verified(tmp_path):
    plan = planned(write_flatland(tmp_path, model=BY_GRAVITY))
    assert (plan.status, plan.predicted.energy_kwh, len(plan.steps)) == ("ok", 0, 6)


def test_a_pressure_that_no_pumps_can_give_is_named(tmp_path):
    plan = planned(write_flatland(tmp_path, limits="node_pressure_m = { HIGH = 38 }"))
    assert plan.status == "infeasible"
    assert (plan.breaches[0].element, plan.breaches[0].offset_s) == ("HIGH", 12 * 3600)


def test_run_and_rest_times_count_on_from_what_pumps_have_done(tmp_path):
    site = write_flatland(tmp_path, limits='min_run = "3h"\nmin_rest = "3h"', planning='step = "1h"')
    now, just = MIDNIGHT + timedelta(minutes=20), MIDNIGHT - timedelta(minutes=30)
    pumps = {"A1": PumpHistory(running=True, since=just), "B": PumpHistory(running=False, since=just)}
    plan = planned(site, state=PlantState(time=now, pumps=pumps))
    assert plan.status == "ok"
    assert (plan.steps[0].duration_s, plan.steps[-1].duration_s) == (2400, 1200)
    assert all(running(plan, "A1")[:3]) and not any(running(plan, "B")[:3])


def test_a_pump_that_has_used_its_starts_waits_for_one_to_lapse(tmp_path):
    spent = PumpHistory(running=False, starts_last_day=(MIDNIGHT - timedelta(hours=13),))
    state = PlantState(time=MIDNIGHT, pumps={"B": spent, "A1": PumpHistory(running=True)})
    plan = planned(write_flatland(tmp_path, limits="max_starts_per_day = 1"), state=state)
    assert plan.status == "ok"
    assert not any(running(plan, "B")[:3])


@pytest.mark.parametrize(("worn", "fresh"), [("A1", "A2"), ("A2", "A1")])
def test_the_identical_pump_with_fewer_hours_does_more(tmp_path, worn, fresh):
    pumps = {
        worn: PumpHistory(running=False, run_hours=900),
        fresh: PumpHistory(running=False, run_hours=100),
    }
    plan = planned(write_flatland(tmp_path), state=PlantState(time=MIDNIGHT, pumps=pumps))
    assert sum(running(plan, fresh)) > sum(running(plan, worn))
    assert abs(starts_round_the_day(running(plan, fresh)) - starts_round_the_day(running(plan, worn))) <= 1


def test_the_same_seed_and_work_give_the_same_plan(tmp_path):
    site = write_flatland(tmp_path, PLANNED_PRV, limits="max_starts_per_day = 1", model=WITH_BOREHOLE)
    first, second = (planned(site, seed=3, work=12) for _ in range(2))
    assert first.steps == second.steps
    assert first.effort.work == 12


def test_one_unit_of_work_gives_a_verified_plan(tmp_path):
    plan = planned(write_flatland(tmp_path), work=1)
    assert plan.status == "ok" and plan.predicted.cost == pytest.approx(plan.existing.cost)


def live(minutes, demand):
    time = MIDNIGHT + timedelta(minutes=minutes)
    return PlantState(
        time=time, demand=DemandForecast(start=time, step_s=3600, factors={"system": (demand,)})
    )


def test_a_replan_does_less_work_for_the_same_cost(tmp_path):
    site = write_flatland(tmp_path, PLANNED_PRV, model=WITH_BOREHOLE)
    cold = planned(site, state=live(15, 1.02))
    warm = planned(site, state=live(15, 1.02), previous=planned(site, state=live(0, 1.0)))
    assert warm.status == "ok"
    assert warm.predicted.cost <= 1.005 * cold.predicted.cost
    assert warm.effort.work < cold.effort.work


@pytest.mark.parametrize(("worthwhile", "holds"), [(0.005, True), (0.0, False)])
def test_near_term_setpoints_change_only_for_a_saving_worth_having(tmp_path, worthwhile, holds):
    planning = f'step = "4h"\ndeadband_m = 0\nworthwhile_saving = {worthwhile}'
    site = write_flatland(tmp_path, PLANNED_PRV + "[leakage]\nprice_per_m3 = 1", planning=planning)
    before = planned(site, state=live(0, 1.0))
    after = planned(site, state=live(15, 0.9), previous=before)
    assert (after.steps[0].valves == before.steps[0].valves) == holds
    assert after.steps[0].pumps == before.steps[0].pumps
    assert settings_m(after)[3] < settings_m(before)[3] - 1


def test_warming_up_compiles_all_that_a_plan_needs(tmp_path):
    planned(write_flatland(tmp_path, PLANNED_PRV + "max_change_m = 2", limits="max_starts_per_day = 1"))
    assert len(anneal.signatures) == len(sequence.signatures) == 1
