import json

import numpy as np
import pytest

from pumphouse.adapters.exports import read_readings
from pumphouse.models.errors import InputError
from pumphouse.models.records.reading import Reading
from pumphouse.models.records.state import Override, PlanRequest
from pumphouse.models.simulation.breaches import caused_breaches
from pumphouse.models.simulation.operation import row_by_row
from pumphouse.models.simulation.plant import Plant
from pumphouse.service.cycle.cycle import Cycle
from pumphouse.service.cycle.outcome import NotAsked, Planned, PlannerFailed
from pumphouse.service.cycle.playback import plan_from_readings
from tests.support.loop import MONDAY, Loop, as_outcome, at, by_hand, tell, write_export
from tests.support.opened import open_village as open_village
from tests.support.village import MODEL, SITE

# Keeps the village's tank inside its limits all day.
SOUND = "111110001111100011111000"
ALL = {"level": 3.0, "a_on": 1, "b_on": 0, "demand": 0.01}
QUICK = {"work": 40}


@pytest.fixture
def planner(open_village):
    return open_village()


@pytest.fixture
def cycle(planner):
    """Has adopted a sound plan at midnight."""
    cycle = Cycle(planner.site_model)
    cycle.adopt(cycle.conclude(MONDAY, tell(cycle, MONDAY, **ALL), Planned(by_hand(MONDAY, SOUND))))
    return cycle


@pytest.mark.parametrize(
    ("heard", "why"),
    [({}, "no good reading has come yet"), ({"a_on": 1}, "no tank level has been believed yet")],
)
def test_before_any_level_is_heard_local_control_is_asked_for(planner, heard, why):
    cycle = Cycle(planner.site_model)
    found = tell(cycle, MONDAY, **heard)
    setpoints = cycle.conclude(MONDAY, found, as_outcome(found.request)).setpoints(MONDAY, 1)
    assert (setpoints.local_control, setpoints.status, setpoints.reasons[0]) == (True, "fallback", why)


def test_a_site_with_no_tags_goes_on_planning_from_the_model(open_village):
    loop = Loop(open_village('[service]\ninterval = "1h"', site=SITE.partition("[telemetry")[0]).site_model)
    found = loop.run(20, lambda found: by_hand(MONDAY, SOUND))[-1]
    assert found.request.state.levels_m == pytest.approx(loop.plant.levels_m, abs=1e-3)
    assert "it has no tag" in found.state.estimates[0]


def test_a_retained_old_reading_is_not_fresh(planner):
    cycle = Cycle(planner.site_model)
    cycle.observe([Reading(at(days=-1), "level", 5.0)], MONDAY)
    found = cycle.prepare(MONDAY)
    assert (found.request, found.sensors["level"].flag, found.state.levels_m) == (
        None,
        "stale",
        pytest.approx({"TANK": 3.0}),
    )


def test_setpoints_last_until_they_change_and_always_expire(cycle):
    advice = cycle.recommendation
    now = advice.setpoints(at(minutes=1), 7)
    assert (now.pumps, now.sequence, now.valid_until) == ({"A": 1, "B": 0}, 7, at(minutes=30, seconds=2))
    lapsed = advice.setpoints(at(minutes=31), 8)
    assert (lapsed.local_control, lapsed.pumps, lapsed.status) == (True, {}, "fallback")
    late = advice.model_copy(update={"time": at(4.9)})
    assert late.setpoints(at(4.9), 9).valid_until == at(5)


def test_when_the_planner_fails_the_rest_of_the_last_plan_is_followed(cycle):
    advice = cycle.conclude(at(0.25), tell(cycle, at(0.25), **ALL), PlannerFailed("the planner crashed"))
    plan = advice.plan
    assert (plan.status, plan.reasons[0], plan.start, plan.end) == (
        "fallback",
        "the planner crashed",
        at(0.25),
        at(24),
    )
    assert "".join(str(step.pumps["A"]) for step in plan.steps) == SOUND
    assert plan.predicted.cost > 0
    assert len(plan.outlook.levels_m["TANK"]) == len(plan.steps) + 1
    assert advice.setpoints(at(0.25), 1).id == plan.id != "by hand"


def test_without_readings_the_plan_is_followed_to_its_end_and_then_local_control_takes_over(cycle):
    for half in range(1, 50):
        found = cycle.prepare(at(half / 2))
        if found.request is None:
            cycle.adopt(cycle.conclude(found.time, found, NotAsked()))
            setpoints = cycle.recommendation.setpoints(found.time, half)
            assert (setpoints.status, setpoints.local_control) == ("fallback", half >= 48)
            assert "stale" in setpoints.reasons[0]
        else:
            cycle.adopt(cycle.conclude(found.time, found, Planned(by_hand(MONDAY, SOUND))))
    assert "local control should take over" in setpoints.reasons[-1]


def test_a_plan_that_no_longer_holds_is_given_up_an_hour_before_the_breach(planner):
    loop = Loop(planner.site_model, noise=0)
    loop.run(0.25, lambda found: by_hand(MONDAY, ""))
    loop.run(1, lambda found: "the planner hung")
    assert loop.cycle.recommendation.plan.end == at(7)
    loop.run(5.25, lambda found: "the planner hung")
    advice = loop.cycle.recommendation
    assert (advice.followed, advice.plan.steps) == (None, ())
    assert "tank reserve at TANK from Mon 07:00: local control" in advice.plan.reasons[-1]
    loop.run(6, lambda found: "the planner hung")
    assert loop.cycle.recommendation.followed is None
    assert loop.plant.levels_m["TANK"] > 0.9


def test_a_fallback_does_not_run_a_pump_that_is_out_of_service(cycle):
    found = cycle.prepare(at(0.25), [Override(pump="A", mode="out of service", begin=at(), end=at(2))])
    assert cycle.conclude(at(0.25), found, PlannerFailed("crashed")).setpoints(at(0.25), 1).pumps == {
        "A": 0,
        "B": 0,
    }


def test_an_infeasible_plan_is_never_handed_out(planner, cycle):
    hopeless = by_hand(at(0.25), "1" * 24, "1" * 24, "infeasible").model_copy(update={"id": "hopeless"})
    advice = cycle.conclude(at(0.25), cycle.prepare(at(0.25)), Planned(hopeless))
    setpoints = advice.setpoints(at(0.25), 1)
    assert advice.plan == hopeless
    assert (setpoints.status, setpoints.id, setpoints.pumps) == ("fallback", "by hand", {"A": 1, "B": 0})
    first = Cycle(planner.site_model)
    setpoints = first.conclude(at(0.25), first.prepare(at(0.25)), Planned(hopeless)).setpoints(at(0.25), 1)
    assert (setpoints.status, setpoints.local_control, setpoints.pumps) == ("infeasible", True, {})


def test_a_plan_that_was_not_adopted_is_not_fallen_back_on(planner):
    cycle = Cycle(planner.site_model)
    cycle.conclude(MONDAY, tell(cycle, MONDAY, **ALL), Planned(by_hand(MONDAY, SOUND)))
    assert cycle.conclude(at(0.25), cycle.prepare(at(0.25)), PlannerFailed("crashed")).followed is None


def test_a_restart_changes_nothing(planner):
    steady, restarted = Loop(planner.site_model), Loop(planner.site_model)
    for loop in (steady, restarted):
        loop.run(9, lambda found: by_hand(MONDAY, SOUND))
    saved = restarted.cycle.memory(), restarted.cycle.history(), restarted.cycle.learning.saved()
    restarted.cycle = Cycle(planner.site_model)
    restarted.cycle.restore(*saved)
    expected, found = (loop.run(1, lambda found: "crashed")[-1] for loop in (steady, restarted))
    assert found.request == expected.request
    assert found.state.pumps["A"].starts_last_day == (at(8),)


def test_memory_outlives_a_reload_that_renames_a_pump(open_village, cycle):
    model = MODEL.replace("B WELL", "C WELL").replace("B Closed", "C Closed")
    reloaded = Cycle(open_village(site=SITE.replace('"B"', '"C"'), model=model).site_model)
    reloaded.restore(cycle.memory(), cycle.history())
    found = tell(reloaded, at(0.25), **ALL)
    assert set(found.state.pumps) == {"A", "C"}
    assert "for other pumps" in reloaded.conclude(at(0.25), found, PlannerFailed("crashed")).plan.reasons[-1]


def test_newer_or_damaged_memory_is_refused(cycle):
    with pytest.raises(InputError, match="Upgrade"):
        cycle.restore(json.dumps(json.loads(cycle.memory()) | {"format": 2}), None)
    with pytest.raises(InputError, match="cannot be read"):
        cycle.restore(cycle.memory()[:40], None)


def test_a_plan_from_a_file_starts_from_the_readings_up_to_its_time(planner, tmp_path):
    export = write_export(tmp_path / "export.csv", Plant(planner.site_model, MONDAY), 30)
    frame, options = read_readings(planner.site, [export]), PlanRequest(**QUICK)
    plan, _ = plan_from_readings(planner, frame, at(12), options)
    (level_m,) = frame[(frame.time == at(12)) & (frame.tag == "level")].value
    assert (plan.status, plan.start) == ("ok", at(12))
    assert plan.outlook.levels_m["TANK"][0] == pytest.approx(level_m, abs=1e-4)
    assert plan_from_readings(planner, frame[frame.time <= at(12)], at(12), options)[0].steps == plan.steps
    assert plan_from_readings(planner, frame, at(days=9), options)[0].status == "fallback"
    with pytest.raises(InputError, match="no readings up to"):
        plan_from_readings(planner, frame, at(-1), options)


@pytest.mark.slow
def test_a_week_of_demand_error_breaks_no_limit_and_storage_does_not_drift_down(open_village):
    planner = open_village('[service]\ninterval = "1h"')
    plant, existing = (Plant(planner.site_model, MONDAY, seed=1, demand_error=0.1) for _ in range(2))
    cycle, pieces, states = Cycle(planner.site_model), [], []
    for hour in range(7 * 24):
        cycle.observe(plant.readings(), plant.time)
        found = cycle.prepare(plant.time)
        cycle.adopt(
            cycle.conclude(plant.time, found, Planned(planner.plan(found.request.model_copy(update=QUICK))))
        )
        assert cycle.recommendation.followed
        states.append(found.state)
        pieces += plant.follow(at(hour + 1), cycle.recommendation)
    run, usual = row_by_row(pieces), row_by_row(existing.advance(plant.time, None))
    advised = np.ones(len(run.steps), dtype=bool)
    assert caused_breaches(planner.site_model, states[0], run, usual, advised, continuous=True) == []
    daily_m = np.reshape([state.levels_m["TANK"] for state in states], (7, 24)).mean(axis=1)
    assert daily_m[4:].mean() > daily_m[1:4].mean() - 0.3
    assert daily_m.min() > 3
    assert daily_m[4:].mean() > states[0].levels_m["TANK"]
    assert plant.cost < existing.cost
