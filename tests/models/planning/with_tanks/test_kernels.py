"""The surrogate, the annealer, the beam search and the tuner, each called directly."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from pumphouse.models.planning.problem import Problem
from pumphouse.models.planning.with_tanks.beam import Beam, BeamSettings
from pumphouse.models.planning.with_tanks.descent import Cooling, Descent
from pumphouse.models.planning.with_tanks.layout import Stage
from pumphouse.models.planning.with_tanks.outputs import Outputs
from pumphouse.models.planning.with_tanks.responses import measure
from pumphouse.models.planning.with_tanks.settings import tune
from pumphouse.models.planning.with_tanks.switches import Switches
from pumphouse.models.planning.with_tanks.water_value import step_outcomes, water_value
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.lift import AREA_M2, KW, MONDAY, NIGHT_RATE, TWO_PUMPS, write_lift

# A long main and a narrower tank, so that a pump's flow depends on the level and on the other pump.
FRICTION = {"PIPES": "MAIN OUT TANK 1000 350 130\nFEED TANK TOWN 1 1000 130", "TANKS": "TANK 44 4 0 8 30 0"}
# The town draws from the main, so a pump still delivers once the tank is full.
FLOATING = {"PIPES": "MAIN OUT TOWN 1000 350 130\nFEED TOWN TANK 1 1000 130", "TANKS": "TANK 44 6.5 0 8 30 0"}
MAY_FILL = "\n[limits]\ntanks_may_fill = true"
# Eight steps, each at its own price, of which the cheapest are not neighbours.
EIGHT_PRICES = (
    '[planning]\nstep = "3h"\n[tariff]\nbands = ['
    + ", ".join(
        f'{{ from = "{3 * n:02}:00", price = {price} }}'
        for n, price in enumerate((0.3, 0.1, 0.35, 0.12, 0.25, 0.2, 0.4, 0.16))
    )
    + "]\n"
)
TINY_SITES = {
    "prices alone": EIGHT_PRICES,
    "one start": EIGHT_PRICES + "[limits]\nmax_starts_per_day = 1",
    "long runs": EIGHT_PRICES + '[limits]\nmin_run = "6h"',
    "dear starts": EIGHT_PRICES + "[pumps.A]\nstart_cost = 20",
    "turnover": EIGHT_PRICES + "[limits]\nmin_turnover = 0.13",
}


def finished(units):
    while True:
        try:
            next(units)
        except StopIteration as stop:
            return stop.value


class Search:
    """The search's parts, measured and anchored about one schedule."""

    def __init__(self, problem, values, seed):
        self.problem, self.start = problem, problem.evaluate(values)
        self.outputs, self.switches = Outputs(problem), Switches(problem, [values])
        self.responses = finished(measure(self.outputs, self.switches, self.start))
        self.descent = Descent(self.outputs, self.switches, self.responses, np.random.default_rng(seed))
        self.descent.anchor_at(self.start)
        self.schedules = self.descent.arrays.schedules

    def predicted(self, rows):
        """The surrogate's outputs, reached in one change from the anchor."""
        self.descent.anchor_at(self.start)
        self.schedules.trial[:] = rows
        self.descent.run(Stage(1, 2, 0, 1.0, 1.0, 0.0, 0.0))
        assert np.array_equal(self.schedules.current, rows)
        return self.descent.model.current.outputs

    def in_epanet(self, rows):
        return self.problem.evaluate(self.switches.values_of(rows, self.start.values))

    def best_by_enumeration(self):
        every = product((0, 1), repeat=self.problem.horizon.step_count)
        return min(self.in_epanet(np.array([on], np.int8)).rank for on in every)


@pytest.fixture
def search_about(tmp_path):
    with ExitStack() as stack:

        def opened(site, steps_on, seed=0, **sections):
            planner = stack.enter_context(SitePlanner.open(write_lift(tmp_path, site, **sections)))
            problem = Problem.pose(planner.site_model, None, MONDAY, None, ())
            values = np.zeros((problem.horizon.step_count, len(problem.context.actuators)))
            values[list(steps_on), 0] = 1
            return Search(problem, values, seed)

        yield opened


@pytest.mark.parametrize(("pump", "step"), [(0, 3), (0, 15), (1, 3), (1, 20)])
def test_the_surrogate_follows_epanet_when_one_pump_changes_in_one_step(search_about, pump, step):
    search = search_about(NIGHT_RATE, range(2, 8), **TWO_PUMPS, **FRICTION)
    rows = search.schedules.current.copy()
    rows[pump, step] ^= 1
    predicted, exact, anchor = search.predicted(rows), search.in_epanet(rows), search.start
    moved_m = exact.run.trace.end_level_m[:, 0] - anchor.run.trace.end_level_m[:, 0]
    assert np.abs(moved_m).max() > 0.2
    assert predicted[:, 0] - anchor.run.trace.end_level_m[:, 0] == pytest.approx(moved_m, rel=0.02, abs=1e-5)
    assert predicted[:, search.outputs.cost].sum() - anchor.step_costs.sum() == pytest.approx(
        exact.step_costs.sum() - anchor.step_costs.sum(), rel=0.02
    )


@pytest.mark.parametrize("step", [7, 8], ids=["as it stays full", "as it would have begun to drain"])
def test_the_surrogate_follows_epanet_when_one_pump_of_two_runs_against_a_full_tank(search_about, step):
    search = search_about(NIGHT_RATE + MAY_FILL, range(8), **TWO_PUMPS, **FLOATING)
    rows, level_m = search.schedules.current.copy(), search.start.run.trace.end_level_m[:, 0]
    assert level_m[6:8] == pytest.approx(8.0)
    rows[0, step] ^= 1
    predicted, exact = search.predicted(rows), search.in_epanet(rows)
    assert predicted[:, 0] == pytest.approx(exact.run.trace.end_level_m[:, 0], abs=0.01)
    assert predicted[:, search.outputs.cost].sum() - search.start.step_costs.sum() == pytest.approx(
        exact.step_costs.sum() - search.start.step_costs.sum(), rel=0.1
    )


@pytest.mark.parametrize(("pump", "step"), [(1, 5), (1, 6), (0, 12), (1, 23)])
def test_a_move_that_leaves_the_same_steps_spilling_has_the_effect_foreseen(search_about, pump, step):
    search = search_about(NIGHT_RATE + MAY_FILL, range(8), **TWO_PUMPS, **FLOATING)
    rows, cost = search.schedules.current.copy(), search.outputs.cost
    before, old = search.predicted(rows).copy(), search.switches.options_of(rows)[0, step]
    rows[pump, step] ^= 1
    # Its second move looks ahead.
    search.descent.run(Stage(2, 2, 0, 1.0, 1.0, 0.0, 0.0))
    model = search.descent.model
    by_option = model.slopes.by_option[model.steps["period"][step], :, : cost + 1]
    foreseen = (by_option[search.switches.options_of(rows)[0, step]] - by_option[old]) @ model.ahead[step]
    moved = search.predicted(rows) - before
    assert foreseen[:3] == pytest.approx([moved[-1, 0], moved[:, cost].sum(), moved[-1, 0]], abs=2e-3)
    assert (abs(moved[-1, 0]) < 1e-3) == (step < 8), "what is pumped before the tank fills is lost"


def test_the_surrogate_is_exact_at_its_anchor(search_about):
    search = search_about(NIGHT_RATE, range(2, 8), **TWO_PUMPS, **FRICTION)
    predicted = search.predicted(search.schedules.current.copy())
    assert predicted[:, 0] == pytest.approx(search.start.run.trace.end_level_m[:, 0], rel=1e-6)
    assert predicted[:, search.outputs.cost] == pytest.approx(search.start.step_costs, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("price_per_kw", [0, 0.02])
def test_the_cost_summed_move_by_move_is_the_cost_found_afresh(search_about, seed, price_per_kw):
    charge = f"demand_charge = {{ price_per_kw = {price_per_kw} }}" if price_per_kw else ""
    search = search_about(NIGHT_RATE + charge, range(8, 14), seed, **TWO_PUMPS, **FRICTION)
    descent, outputs, first = search.descent, search.outputs, search.schedules.current.copy()
    finished(descent.cool(sweeps=100, hot=1.0, cold=0.3, distance_price=0.0))
    last, running_outputs = search.schedules.current.copy(), descent.model.current.outputs.copy()
    running_cost = descent.costs["current"][0]
    assert (first != last).sum() >= 6

    def afresh(rows):
        predicted, starts = search.predicted(rows), (rows > np.roll(rows, 1, axis=1)).sum(axis=1)
        for_starts = descent.arrays.rows["start_cost"] @ starts
        return (
            predicted[:, outputs.cost].sum() + price_per_kw * predicted[:, outputs.power].max() + for_starts
        )

    assert running_outputs == pytest.approx(search.predicted(last), abs=2e-3)
    assert running_cost == pytest.approx(afresh(last) - afresh(first), abs=2e-3)


@pytest.mark.parametrize("name", TINY_SITES)
def test_the_annealer_finds_the_best_of_every_schedule(search_about, name):
    search = search_about(TINY_SITES[name], range(4, 8))
    best = search.best_by_enumeration()
    assert best[0] == 0
    assert best < search.start.rank
    finished(search.descent.cool(sweeps=2000, hot=0.4, cold=0.01, distance_price=0.0))
    assert search.in_epanet(search.schedules.best).rank == pytest.approx(best)


@pytest.mark.parametrize("name", ["prices alone", "one start", "long runs", "dear starts"])
def test_a_beam_that_gives_up_no_state_finds_the_best_of_every_schedule(search_about, monkeypatch, name):
    # The cost to go ignores starts, so under a tight limit on them the best state can look hopeless.
    monkeypatch.setattr("pumphouse.models.planning.with_tanks.beam._HOPELESS", np.inf)
    search = search_about(TINY_SITES[name], range(4, 8))
    beam = Beam(search.outputs, search.switches, search.descent.arrays)
    periods = search.responses.period_of_step
    value = finished(water_value(search.outputs, search.switches, beam.mixes, periods, search.start))
    settings = BeamSettings(width=2**8, corridor=1.0, start_price=0.001, score_weight=1000)
    found = finished(beam.sweep(value, search.start, settings, np.random.default_rng(0)))
    assert found.rank == pytest.approx(search.best_by_enumeration())


def test_stored_water_is_worth_what_it_would_cost_to_pump(search_about):
    search = search_about('[tariff]\nbands = [{ from = "00:00", price = 0.1 }]', range(6))
    mixes, periods = np.array([[0, 1]], np.int8), search.responses.period_of_step
    value = finished(water_value(search.outputs, search.switches, mixes, periods, search.start))
    pump_hour_m = 360 / search.outputs.network.tanks[0].area_m2
    lower, higher = value.to_go(0, np.array([[2.0 - 4 * pump_hour_m], [2.0]]))
    assert lower - higher == pytest.approx(4 * KW * 0.1, rel=0.05)


def test_a_tank_that_would_run_empty_is_no_source_of_free_water(search_about):
    search = search_about(NIGHT_RATE, range(6))
    levels_m, stopped = np.array([[0.01], [2.0]]), np.zeros((2, 1))
    rise_m = step_outcomes(search.outputs, np.zeros(2, int), levels_m, stopped)[:, 0]
    assert rise_m == pytest.approx([-0.024 * 3600 / AREA_M2] * 2, rel=1e-3)


@pytest.mark.parametrize(("failed_step", "joint_starts"), [(None, 1), (2, 0), (3, 1)])
def test_pumps_start_one_at_a_time_once_epanet_has_failed_on_a_joint_start(
    search_about, failed_step, joint_starts
):
    # Both pumps fill the three cheap hours.
    site = '[tariff]\nbands = [{ from = "02:00", price = 0.1 }, { from = "05:00", price = 0.12 }]'
    search = search_about(site, range(2, 8), **TWO_PUMPS)
    rows = np.zeros_like(search.schedules.current)
    rows[:, 2:5] = 1
    together = search.in_epanet(rows)
    trace = replace(together.run.trace, balanced=together.run.trace.case != failed_step)
    search.switches.note_failure(replace(together, runs=(replace(together.run, trace=trace),)))
    found = finished(search.descent.descend(search.start, Cooling(0.4, 0.005, sweeps=400, stages=3)))
    assert found.violation == 0
    assert (np.diff(found.values, axis=0) > 0).all(axis=1).sum() == joint_starts


def test_a_pump_stalled_by_a_full_tank_is_kept_out_of_that_step_only_once_a_repair_has_failed(search_about):
    # The pump gains 0.097 m an hour, so it fills the tank in its third hour.
    search = search_about(NIGHT_RATE + MAY_FILL, range(3), TANKS="TANK 46 3.75 0 4 60 0")
    assert search.start.violation > 0
    assert search.schedules.highest.all()
    search.descent.anchor_at(search.start, caution=0.1)
    assert np.flatnonzero(search.schedules.highest[0] == 0).tolist() == [2]


def test_the_tuner_slows_a_pump_until_the_tank_just_recovers(search_about):
    site = '[tariff]\nbands = [{ from = "00:00", price = 0.1 }]\n[pumps.A]\nspeed = [0.7, 1.0]'
    main = {"PIPES": "MAIN OUT TANK 3000 200 130\nFEED TANK TOWN 1 1000 130", "CURVES": "CURVE 50 65"}
    search = search_about(site, range(24), **main)
    tuned = search.start
    for _round in range(2):
        tuned = finished(tune(search.outputs, search.responses, tuned, 0.2, np.ones(24, bool)))
    assert tuned.violation == 0
    assert tuned.objective < 0.7 * search.start.objective
    assert tuned.run.trace.end_level_m[-1, 0] == pytest.approx(2.0, abs=0.005)
