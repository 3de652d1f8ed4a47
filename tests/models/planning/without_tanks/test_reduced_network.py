"""The reduced network, its annealer and the tuning, each against EPANET on a town of three pumps."""

from itertools import product

import numpy as np
import pytest

from pumphouse.models.numerics.elastic import ElasticProgram
from pumphouse.models.planning.problem import Problem
from pumphouse.models.planning.without_tanks.explore import Explorer
from pumphouse.models.planning.without_tanks.reduced_network import CONSTANT, SLOPES, pump_curves, reduced
from pumphouse.models.planning.without_tanks.reduced_search import SearchSpace, Shortlist, anneal
from pumphouse.models.planning.without_tanks.reduced_solver import UNSOLVED, Candidate, workspace
from pumphouse.models.planning.without_tanks.step_evaluator import StepEvaluator
from pumphouse.models.planning.without_tanks.trials import TrialLog
from pumphouse.models.planning.without_tanks.tuning import tune
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.flatland import MIDNIGHT, MODEL, PLANNED_PRV, write_flatland

# A second way to the high street makes a loop, in which flows are not fixed by the demands.
LOOPED = MODEL.replace("[PUMPS]", "P3 OUT HIGH 1500 200 100\n[PUMPS]")
NIGHT, MORNING, PEAK = 0, 1, 3
EVERY_COUNT = [counts for counts in product(range(3), range(2)) if any(counts)]


@pytest.fixture
def trials(tmp_path):
    with SitePlanner.open(write_flatland(tmp_path, PLANNED_PRV, model=LOOPED)) as planner:
        problem = Problem.pose(planner.site_model, None, MIDNIGHT, None, ())
        yield TrialLog(StepEvaluator(problem, problem.evaluate(np.tile([1.0, 1.0, 1.0, 30.0], (6, 1)))))


def in_epanet(trials, step, counts, prv_m):
    """`counts` is of the big pumps and the small."""
    return trials.attempt(step, [(np.array(counts), np.array([1.0, 1.0, prv_m]))])[0]


def reduced_about(trials, step, counts, prv_m):
    about = in_epanet(trials, step, counts, prv_m)
    return reduced(trials, step, about, Explorer(trials).plain_prices(step))[0]


def annealed(trials, network, counts, prv_m, moves=1, seed=0, adjustable=()):
    """The shortlist, with merit in hundreds, and the last candidate. One move only solves the start."""
    choices, database = trials.choices, trials.choices.database[0]
    settings, adjustable = np.array([1.0, 1.0, prv_m]), np.array(adjustable, dtype=np.int64)
    space = SearchSpace(
        choices.fewest[0].copy(), choices.most[0].copy(), choices.lowest, choices.highest, choices.per_m,
        database, np.array([0, len(database)]), adjustable, network.slack.shape[1],
    )  # fmt: skip
    current = Candidate(np.array(counts), settings, network.flow_m3s.copy())
    candidate = Candidate(*map(np.copy, current))
    shortlist = Shortlist(np.zeros((8, 2), np.int64), np.zeros((8, 3)), np.full(8, UNSOLVED))
    curves, work = pump_curves(trials), workspace(3, 1)
    anneal(curves, network, space, current, candidate, work, shortlist, 100.0, 1000.0, 0.2, moves, seed)
    return shortlist, candidate


@pytest.mark.parametrize(
    ("counts", "prv_m"),
    [((2, 1), 30), ((2, 1), 28), ((2, 0), 30), ((1, 1), 28)],
    ids=["no change", "a lower setting", "the small pump stops", "a big pump stops"],
)
def test_predicts_epanets_pressures_flows_and_cost_after_a_change(trials, counts, prv_m):
    network, full = reduced_about(trials, MORNING, (2, 1), 30), trials.evaluator.network
    shortlist, solved = annealed(trials, network, counts, prv_m)
    trial = in_epanet(trials, MORNING, counts, prv_m)
    trace = trials.evaluator.measure(MORNING, trials.rows(MORNING, [trial.choice])).run.trace
    flow_m3s = dict(zip(full.link_ids, trace.flow_m3s[0], strict=True))
    expected_m3s = [flow_m3s["A1"] + flow_m3s["A2"], flow_m3s["B"], flow_m3s["PRV"]]
    assert solved.flow_m3s[0] == pytest.approx(expected_m3s, abs=1e-4)
    slack_m = network.slack[0, :, CONSTANT] + network.slack[0, :, SLOPES:] @ solved.flow_m3s[0]
    assert slack_m[: len(full.customers)] == pytest.approx(trace.pressure_m[0, full.customers] - 20, abs=0.02)
    assert not trial.violation and 100 * shortlist.merit.min() == pytest.approx(trial.score, rel=2e-3)


def test_the_slopes_are_epanets_for_a_small_change_of_demand(trials, tmp_path):
    network, full = reduced_about(trials, PEAK, (2, 1), 30), trials.evaluator.network
    before = trials.evaluator.measure(PEAK, np.array([[1.0, 1.0, 1.0, 30.0]])).run.trace
    (folder := tmp_path / "thirstier").mkdir()
    site = write_flatland(folder, PLANNED_PRV, model=LOOPED.replace("HARBOUR 0 10", "HARBOUR 0 10.5"))
    with SitePlanner.open(site) as planner:
        problem = Problem.pose(planner.site_model, None, MIDNIGHT, None, ())
        after = problem.evaluate(np.tile([1.0, 1.0, 1.0, 30.0], (6, 1))).run.trace
    row = after.first_rows[PEAK]
    more_m3s = dict(zip(full.link_ids, after.flow_m3s[row] - before.flow_m3s[0], strict=True))
    change_m3s = np.array([more_m3s["A1"] + more_m3s["A2"], more_m3s["B"], more_m3s["PRV"]])
    change_m3s[0] += change_m3s[2] - change_m3s[:2].sum()  # continuity, without the solver's rounding
    # The loss from the pumps' outlet to the PRV's inlet, round the loop.
    predicted_m = (network.outlet_m[0, 0, SLOPES:] - network.inlet_m[0, 2, SLOPES:]) @ change_m3s
    rise_m = dict(zip(full.node_ids, after.pressure_m[row] - before.pressure_m[0], strict=True))
    assert predicted_m > 0.01 and predicted_m == pytest.approx(rise_m["OUT"] - rise_m["MID"], rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_merit_reached_through_many_moves_is_that_of_a_fresh_solve(trials, seed):
    network = reduced_about(trials, NIGHT, (2, 1), 30)
    shortlist, _ = annealed(trials, network, (2, 1), 30, 500, seed, adjustable=[2])
    filled = np.flatnonzero(shortlist.merit < UNSOLVED)
    assert len(filled) >= 3
    for row in filled:
        fresh, _ = annealed(trials, network, shortlist.counts[row], shortlist.settings[row, 2])
        assert fresh.merit.min() == pytest.approx(shortlist.merit[row], abs=1e-3)


@pytest.mark.parametrize("step", [NIGHT, MORNING, PEAK])
@pytest.mark.parametrize("seed", range(3))
def test_the_annealer_finds_the_counts_that_enumeration_in_epanet_does(trials, step, seed):
    best = min((in_epanet(trials, step, counts, 30) for counts in EVERY_COUNT), key=lambda trial: trial.rank)
    shortlist, _ = annealed(trials, reduced_about(trials, step, (2, 1), 30), (2, 1), 30, 300, seed)
    assert shortlist.counts[shortlist.merit.argmin()].tolist() == best.counts.tolist()


@pytest.mark.parametrize("start_m", [12, 40])
def test_tuning_brings_a_prv_to_the_least_pressure_from_either_side(trials, start_m):
    best = tune(trials, MORNING, in_epanet(trials, MORNING, (2, 0), start_m), 10)
    loss_m = 10.667 * 600 * 0.013**1.852 / (120**1.852 * 0.125**4.871)
    assert not best.violation and best.settings[2] == pytest.approx(20 + loss_m, abs=0.02)


def test_tuning_makes_no_move_when_its_program_fails(trials, monkeypatch):
    monkeypatch.setattr(ElasticProgram, "solve", lambda self: None)
    assert tune(trials, MORNING, in_epanet(trials, MORNING, (2, 0), 35), 10).settings[2] == 35
