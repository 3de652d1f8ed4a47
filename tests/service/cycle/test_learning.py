"""Learning in the cycle: what reaches the plan, the saved state and the audit log."""

import json
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import pytest

from pumphouse.adapters.audit.plans import PlanRecord
from pumphouse.models.planning.problem import Problem
from pumphouse.models.planning.standby_runs import with_standby_runs
from pumphouse.models.records.reading import Reading
from pumphouse.models.records.state import Override, PlanRequest, PlantState
from pumphouse.models.simulation.plant import Plant
from pumphouse.service.cycle.cycle import Cycle
from pumphouse.service.cycle.outcome import Planned
from pumphouse.service.cycle.playback import learn_history
from pumphouse.service.cycle.stepper import SteppedCycle
from tests.support.audit import write_days
from tests.support.command import pumphouse
from tests.support.loop import MONDAY, at, by_hand, tell
from tests.support.opened import open_village  # noqa: F401
from tests.support.village import MODEL
from tests.support.worn import GAUGED, RUN_STATES, listen, record, recording, worn

HOURLY = '[service]\ninterval = "1h"\n'


@pytest.fixture(scope="module")
def aged(tmp_path_factory):
    return record(tmp_path_factory.mktemp("aged"), (worn(), 1.5))


@pytest.fixture
def opened(open_village):  # noqa: F811
    return lambda extra="", site=GAUGED, **files: open_village(HOURLY + extra, site=site, **files)


def taught(planner, readings):
    cycle, now = Cycle(planner.site_model), readings[-1].time
    learn_history(cycle, recording(readings), now.timestamp() - 7200, int(now.timestamp()))
    return cycle, now


def test_it_learns_while_it_only_listens_and_says_so_once(opened, aged):
    cycle = Cycle(opened().site_model)
    state = cycle.prepare(listen(cycle, aged)).state
    first, *later = cycle.take_adoptions()
    assert first.time < at(13) and first.error_after < first.error_before / 2
    assert state.corrections == [first, *later][-1].corrections
    assert state.corrections.pumps["A"].efficiency == pytest.approx(0.88, abs=0.02)
    assert 0 < state.pressure_margin_m["LOW"] < 0.5
    assert not cycle.take_adoptions()


def test_the_same_readings_give_the_same_corrections(opened, aged):
    planner = opened()
    assert taught(planner, aged)[0].learning.saved() == taught(planner, aged)[0].learning.saved()


def test_it_can_be_turned_off_even_after_it_has_learnt(opened, aged):
    learnt, now = taught(opened(), aged)
    cycle = Cycle(opened("[learning]\nenabled = false").site_model)
    cycle.restore(learnt.memory(), learnt.history(), learnt.learning.saved())
    found = cycle.prepare(now)
    assert (found.state.corrections, found.state.pressure_margin_m, found.findings) == (None, {}, None)


def test_corrections_and_samples_outlast_a_restart_and_a_new_tag(opened, aged):
    before, now = taught(opened(), aged)
    after = Cycle(opened(site=GAUGED + 'high = { pressure = "HIGH" }').site_model)
    after.restore(before.memory(), before.history(), before.learning.saved())
    assert after.prepare(now).state.corrections == before.prepare(now).state.corrections is not None
    assert after.findings == before.findings
    assert len(after.learning.learner.learnt.samples.kept) == len(before.learning.learner.learnt.samples.kept)
    assert json.loads(before.learning.saved())["format"] == 1


def test_an_edited_model_is_not_corrected_twice(opened, aged):
    before, now = taught(opened(), aged)
    after = Cycle(opened(model=worn()).site_model)
    after.restore(before.memory(), before.history(), before.learning.saved())
    assert after.prepare(now).state.corrections is None
    assert after.findings.pumps["A"].efficiency_ratio == pytest.approx(1, abs=0.015)


@pytest.mark.slow
def test_the_samples_kept_are_bounded_and_keep_the_rare_pump(opened):
    learner = Cycle(opened().site_model).learning.learner
    for hour in range(24 * 30):
        values = {"level": 3 + hour % 7 / 10, "a_on": 1, "b_on": hour == 300}
        learner.observe(
            [Reading(at(hour), tag, value) for tag, value in values.items()], at(hour).timestamp()
        )
        learner.take_samples(at(hour).timestamp())
    samples = learner.learnt.samples
    assert len(samples.kept) == 400 and samples.kept[0].begin_s >= at(days=8).timestamp()
    assert samples.times_seen(2)[1] == 1


@pytest.mark.slow
def test_a_plan_is_made_on_the_learnt_plant_and_is_reproduced(opened, aged, tmp_path):
    planner = opened("[learning]\nstandby_runs = false")
    cycle, now = taught(planner, aged)
    request = cycle.prepare(now).request.under(PlanRequest(work=6))
    plan = planner.plan(request)
    hours = {pump: sum(step.duration_s * step.pumps[pump] for step in plan.steps) for pump in "AB"}
    assert plan.status == "ok" and hours["B"] > hours["A"]
    stored = PlanRecord(plan, request, [], planner.site_file.text, MODEL, "0")
    unlearnt = request.model_copy(update={"state": request.state.model_copy(update={"corrections": None})})
    without = replace(stored, plan=plan.model_copy(update={"id": "without"}), request=unlearnt)
    with closing(write_days(tmp_path / "data" / "audit.sqlite", [])) as log, log.transaction(MONDAY) as audit:
        for each in (stored, without):
            audit.append("plan", each.plan.id, each.body(), each.parts())
    assert pumphouse("audit", "reproduce", tmp_path / "site.toml", plan.id).returncode == 0
    assert pumphouse("audit", "reproduce", tmp_path / "site.toml", "without").returncode == 3


def test_run_states_alone_teach_nothing_but_still_give_margins(opened, aged):
    site = RUN_STATES.replace('level = { level = "TANK", unit = "m" }\n', "")
    cycle, now = taught(opened(site=site), aged)
    state, gauged = cycle.prepare(now).state, taught(opened(), aged)[0].prepare(now).state
    assert state.corrections is None and "head of pump A" in cycle.findings.unknown
    assert state.pressure_margin_m["LOW"] > 2 * gauged.pressure_margin_m["LOW"]


@pytest.mark.slow
def test_a_standby_pump_is_run_once_and_is_then_known(opened):
    """A has been found better than the model, so no plan would choose B."""
    true = opened(model=worn(head=1.03, efficiency=1.08).replace("CURVE 35 55", "CURVE 35 53")).site_model
    stepped, plant = SteppedCycle(opened(), PlanRequest(work=6)), Plant(true, MONDAY)
    ran = 0
    for tick in range(4 * 40):
        values = {r.tag: r.value * (1000 if "flow" in r.tag else 1) for r in plant.readings()}
        setpoints, _ = stepped.step(plant.time, values, advise=tick >= 4 * 18)
        ran += values["b_on"]
        plant.advance(plant.time + timedelta(minutes=15), setpoints)
    assert 4 <= ran <= 8
    assert stepped.cycle.findings.pumps["B"].head_ratio == pytest.approx(53 / 55, abs=0.015)


def asked_of(cycle, now):
    assessment = cycle.prepare(now)
    cycle.adopt(cycle.conclude(now, assessment, Planned(by_hand(now, "1" * 24))))
    return cycle.prepare(now + timedelta(minutes=1)).state.standby_runs


def test_a_standby_pump_is_asked_to_run_at_a_cheap_hour_with_notice(opened, aged):
    cycle, now = taught(opened(), aged)
    (run,) = asked_of(cycle, now)
    assert (run.pump, run.begin, run.end) == ("B", at(48), at(49))
    assert cycle.prepare(now + timedelta(hours=1)).state.standby_runs == (run,)


def test_no_run_is_asked_for_where_no_tag_would_show_it(opened, aged):
    site = RUN_STATES.replace('b_on = { status = "B" }\n', "")
    assert asked_of(*taught(opened(site=site), aged)) == ()


@pytest.mark.parametrize(
    ("begin", "rules", "runs"), [(3, "", True), (0, "", False), (3, "[pumps.B]\nmin_run = '3h'", False)]
)
def test_a_standby_run_is_made_only_with_notice_and_within_the_limits(opened, begin, rules, runs):
    wanted = Override(pump="B", mode="forced on", begin=at(begin), end=at(begin + 1))
    state, plan = PlantState(time=MONDAY, standby_runs=(wanted,)), by_hand(MONDAY, "1111100001111000111100")
    problem = Problem.pose(opened(rules).site_model, state, MONDAY, None, ())
    problem = replace(problem, previous=problem.values_of(plan))
    values = with_standby_runs(problem, problem.evaluate(problem.values_of(plan))).values
    assert values[:, 1].tolist() == [runs and hour == begin for hour in range(24)]


def test_the_demand_charge_counts_the_metered_peak_but_not_a_surge(opened):
    cycle = Cycle(opened("[tariff.demand_charge]\nprice_per_kw = 10").site_model)
    for minute in range(61):
        values = {
            "level": 3 + minute / 600,
            "a_on": 1,
            "b_on": 0,
            "a_power": 31 + 45 * (minute == 20),
            "b_power": 0,
        }
        cycle.observe([Reading(at(minutes=minute), *value) for value in values.items()], at(minutes=minute))
        if minute % 10 == 0:
            state = cycle.prepare(at(minutes=minute)).state
    assert state.billing_peak_kw == pytest.approx(34)


def test_a_power_that_falls_to_nothing_within_a_minute_does_not_go_on_adding_to_the_peak(opened):
    site = GAUGED.replace('unit = "kW" }', 'unit = "kW", reports = "on change" }')
    cycle = Cycle(opened("[tariff.demand_charge]\nprice_per_kw = 10", site=site).site_model)
    tell(cycle, at(), level=3.0, a_on=1, b_on=0, a_power=30.0, b_power=0.0)
    changes = [(5, "a_power", 31), (40, "a_power", 0), (40, "a_on", 0), (60, "b_on", 1), (60, "b_power", 32)]
    cycle.observe([Reading(at(seconds=s), tag, value) for s, tag, value in changes], at(minutes=1))
    assert tell(cycle, at(minutes=30), level=3.1).state.billing_peak_kw == pytest.approx(32)


def test_a_tanks_margin_narrows_as_more_is_seen_and_an_ungauged_junction_keeps_one(opened, aged):
    planner = opened()
    early, late = (taught(planner, readings)[0].findings for readings in (aged[: len(aged) * 2 // 5], aged))
    assert late.level_error_m_per_h["TANK"] < early.level_error_m_per_h["TANK"]
    assert late.pressure_error_m["HIGH"] > late.pressure_error_m["LOW"]
