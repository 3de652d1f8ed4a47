"""The sequence annealer on made-up trials: two like pumps, and four steps with three trials each."""

from itertools import product

import numpy as np
import pytest

from pumphouse.models.limits.forms import SPAN, SPAN_STEP, TOTAL, Spans
from pumphouse.models.limits.switching import LONG_AGO_S
from pumphouse.models.planning.without_tanks.sequence_search import PumpSet, StepOptions, assignment, sequence

STEPS, PUMPS, STEP_S = 4, 2, 6 * 3600
MAX_STARTS, LARGEST_CHANGE_M, QUOTA = 1, 3.0, 2.2


def made_up(seed):
    """In each step, trials that run no pump, one and both."""
    random, counts = np.random.default_rng(seed), np.tile([0, 1, 2], STEPS)
    quota = Spans(np.zeros(1, SPAN), np.zeros((1, STEPS), SPAN_STEP))
    quota.records["form"], quota.records["slack_per_unit"] = TOTAL, -1
    quota.steps["weight"], quota.steps["bound"] = 1, [np.inf, np.inf, np.inf, QUOTA]
    options = StepOptions(
        first_rows=np.arange(STEPS + 1) * 3,
        counts=counts[:, None].copy(),
        keys=counts,
        score=random.random(len(counts)),
        violation=2.0 * (random.random(len(counts)) < 0.15),
        charge=0.2 * counts * random.random(len(counts)),
        billing_period=np.array([0, 0, 0, 1]),
        passed_m3=random.random((len(counts), 1)),
        spans=quota,
        settings_m=random.uniform(20, 25, (len(counts), 1)),
        largest_change_m=np.array([LARGEST_CHANGE_M]),
        setting_now_m=np.array([np.nan]),
        repeats=True,
    )
    pump_set = PumpSet(
        first_members=np.array([0, PUMPS]),
        members=np.arange(PUMPS),
        type_of=np.zeros(PUMPS, np.int64),
        must=np.zeros((PUMPS, STEPS), bool),
        may=np.ones((PUMPS, STEPS), bool),
        used=np.array([0.0, 0.5]),
        past_starts=np.array([0, 2]),
        start_cost=np.array([0.05, 0.2]),
        held=np.array([[True], [False]]),
        change_cost=0.1,
        rules=np.tile([1, MAX_STARTS, 0, 0, -1, LONG_AGO_S], (PUMPS, 1)),
        edges_s=np.arange(STEPS + 1) * STEP_S,
        no_marks=np.empty((0, 0), np.int64),
    )
    return options, pump_set


def weighed(options, pump_set, picks, on):
    """The violation and score of a day, from the equations at the head of the module."""
    starts = (on > np.roll(on, 1, axis=1)).sum(axis=1)
    settings_m = options.settings_m[picks, 0]
    excess = [
        *np.abs(settings_m - np.roll(settings_m, 1)) - LARGEST_CHANGE_M,
        options.passed_m3[picks].sum() - QUOTA,
    ]
    violation = options.violation[picks].sum() + sum(0.1 + over for over in excess if over > 0)
    # Round a repeating day, every start of a pump with too many is a fault.
    violation += starts[starts > MAX_STARTS].sum()
    uneven = (starts + pump_set.past_starts) ** 2 + 4 * (pump_set.used + on.mean(axis=1)) ** 2
    charge = options.charge[picks[:3]].max() + options.charge[picks[3]]
    charge += pump_set.change_cost * (on[:, :1] != pump_set.held).sum()
    return violation, options.score[picks].sum() + charge + (
        (pump_set.start_cost + 1e-5) * starts + 1e-8 * uneven
    ).sum()


def annealed(options, pump_set, moves, seed):
    days = [assignment(options.first_rows[:-1], np.zeros((PUMPS, STEPS), np.int8)) for _ in range(3)]
    return sequence(options, pump_set, *days, 0.3, moves, False, seed), days[-1]


@pytest.mark.parametrize("moves", [0, 3, 30, 3000])
@pytest.mark.parametrize("seed", range(5))
def test_the_cost_carried_from_move_to_move_is_that_worked_out_afresh(seed, moves):
    options, pump_set = made_up(seed)
    carried, best = annealed(options, pump_set, moves, seed)
    assert best.on.sum(axis=0).tolist() == options.counts[best.picks, 0].tolist()
    assert carried == pytest.approx(weighed(options, pump_set, best.picks, best.on), abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_finds_the_day_that_enumeration_does(seed):
    options, pump_set = made_up(seed)
    every = np.array(list(product((0, 1), repeat=PUMPS * STEPS))).reshape(-1, PUMPS, STEPS)
    least = min(weighed(options, pump_set, options.first_rows[:-1] + on.sum(axis=0), on) for on in every)
    assert annealed(options, pump_set, 8000, seed)[0] == pytest.approx(least, abs=1e-10)


def test_leaves_ordered_pumps_as_they_are():
    options, pump_set = made_up(0)
    pump_set.must[0, 1], pump_set.may[1, 2] = True, False
    days = [assignment(options.first_rows[:-1] + 1, pump_set.must.astype(np.int8)) for _ in range(3)]
    sequence(options, pump_set, *days, 0.3, 2000, False, 0)
    assert all(day.on[0, 1] and not day.on[1, 2] for day in days)
