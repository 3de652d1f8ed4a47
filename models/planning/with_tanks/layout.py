"""The arrays that the compiled search works in.

Axes: a *step* of the horizon; a *period*, which is the steps that share one set of measured slopes; a *row*,
*group* and *option* as in switches.py; an *output* as in outputs.py. Money is in the tariff's currency.

Whatever a hot loop runs along is a plain array in a named tuple, so that the loop can be vectorised. The rest
are records, because Numba spells out each array at each call, and every one more lengthens the compilation.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...limits.forms import Spans
from ...numerics.arrays import Ints

Rows = NDArray[np.int8]
Singles = NDArray[np.float32]
Records = NDArray[Any]

# The speeds tried across a pump's range. More multiply a station's options; settings.py tunes in between.
SPEED_CHOICES = 5
# The draws in a row's table of partners. More follow their odds more finely.
PARTNERS = 32
# Stands for no bound. It is finite, so that the difference of two is a number.
UNBOUNDED = 1e9
NOT_HELD = NO_ROW = -1

PUMP, GATE, SPEED = range(3)
ROW = np.dtype(
    [
        ("kind", "i8"),  # PUMP, GATE or SPEED
        ("group", "i8"),
        ("stride", "i8"),  # what each unit of the row's value adds to its group's code
        ("partners", "i8", PARTNERS),  # rows that move the same tanks, as often as each should be drawn
        ("step_cost", "f8"),  # what a step of running usually costs; temperatures are shares of it
        ("start_cost", "f8"),
        ("change_cost", "f8"),  # for any change to this row's held steps
        ("past_hours", "f8"),  # run more than the least used pump of its type
        ("touched", "i8"),  # by the move in hand
        ("next_touched", "i8"),  # the touched rows are a chain, from `MOVE`'s to NO_ROW
        # Each tally is of the current schedule, and then of the trial.
        ("faults", "i8"),  # breaches of the rules that are never traded for cost
        ("trial_faults", "i8"),
        ("starts", "i8"),
        ("trial_starts", "i8"),
        ("held_changes", "i8"),  # near-term steps that differ from the last plan
        ("trial_held_changes", "i8"),
        ("wear", "f8"),
        ("trial_wear", "f8"),
    ]
)
# The move in hand: the first row that it touched, how many cells it set, and the state of its generator.
MOVE = np.dtype([("first_touched", "i8"), ("cell_count", "i8"), ("random_state", "u8")])
CELL = np.dtype([("row", "i8"), ("step", "i8"), ("value", "i8")])
GROUP = np.dtype(
    [
        ("size", "i8"),
        ("option_count", "i8"),
        ("joint_start_cost", "f8"),  # for each member that starts in the same step as another
        # Where its part of each table of `Groups` begins.
        ("first_member", "i8"),
        ("first_code", "i8"),
        ("first_state", "i8"),
    ]
)
STEP = np.dtype(
    [
        ("period", "i8"),
        ("billing_period", "i8"),  # 0 for this one, 1 for the next
        ("penalty", "f8"),
        ("trial_penalty", "f8"),
        ("paid_peak_kw", "f4"),  # the peak that its billing period is already charged for
    ],
    align=True,
)
TANK = np.dtype([("area_m2", "f4"), ("start_m", "f4")])
# A limit on the horizon as a whole. Its breach is in metres or their like, and is that of the last trial.
HORIZON_LIMIT = np.dtype([("weight", "f4"), ("least_weight", "f4"), ("breach_m", "f4")])
# Measured from the anchor's cost: the current schedule's, and that of `Schedules.best`.
COSTS = np.dtype([("current", "f8"), ("best", "f8")])


class Schedules(NamedTuple):
    """Each is [row, step]."""

    current: Rows
    trial: Rows
    # The cheapest met since the last anchor that breaks no limit.
    best: Rows
    # No move leaves this range.
    lowest: Rows
    highest: Rows
    # The last plan in the near-term steps, and NOT_HELD beyond them.
    held: Rows


class Groups(NamedTuple):
    """The tables hold every group's entries end to end."""

    records: Records  # GROUP
    members: Ints
    # -1 where that mix is no option.
    option_of_code: Ints
    # For each option, the value of each member.
    option_states: Ints


class SearchArrays(NamedTuple):
    """What may be chosen, and under which rules."""

    schedules: Schedules
    rows: Records  # ROW
    groups: Groups
    # [row, rule], as in limits/switching.py.
    rules: Ints
    edges_s: Ints


class Options(NamedTuple):
    """The option chosen, by [group, step]. `trial` is as `current` but where a move changed it."""

    current: Ints
    trial: Ints
    anchor: Ints
    touched_groups: Ints


class Slopes(NamedTuple):
    """How the outputs move, by [period, cause, output]."""

    # For each metre of a tank's level at the step's start.
    by_level: Singles
    # For each metre of rise that a full tank turns away.
    by_spill: Singles
    by_option: Singles


class Prediction(NamedTuple):
    """Each is [step, output]."""

    outputs: Singles
    # What they would be if full tanks turned no water away.
    before_spill: Singles


class Bounds(NamedTuple):
    low: Singles  # [step, output]
    high: Singles  # [step, output]
    overflow_m: Singles  # [step, output]: the level above which a tank turns water away, and else infinite


class AnchoredModel(NamedTuple):
    """The surrogate about one verified schedule, and its prediction for the schedules in hand."""

    slopes: Slopes
    bounds: Bounds
    current: Prediction
    trial: Prediction
    steps: Records  # STEP
    # Working space, by output: the trial's figure less the current one.
    change: Singles
    # [step, level or cost, effect], as in foresight.py.
    ahead: Singles
    tank_count: int
    cost_output: int


class HorizonTerms(NamedTuple):
    """The charges and limits on the horizon as a whole."""

    tanks: Records  # TANK
    least_gain_m3: np.float32
    power_output: int
    price_per_kw: np.float32
    spans: Spans


class Rejects(NamedTuple):
    """Recent moves that would not do alone. The first vector of them is the move that changes nothing."""

    # [effect, reject], as in foresight.py. A place that holds no move costs UNBOUNDED.
    effects: Singles
    cells: Records  # CELL, by [reject, cell]
    cell_counts: Ints


DURING, AT_END = range(2)


class Weights(NamedTuple):
    """The penalty for each unit of breach."""

    # Of the outputs' bounds, by [DURING or AT_END, output]: the last step has weights of its own.
    bounds: Singles
    least_bounds: Singles
    horizon: Records  # HORIZON_LIMIT, for each span and then for total storage


class Stage(NamedTuple):
    """One call of the annealer. Temperatures and `distance_price` are shares of a row's `step_cost`."""

    moves: int
    reweigh_every: int
    seed: int
    first_temperature: float
    last_temperature: float
    # For each step in which a group's option is not the anchor's.
    distance_price: float
    # For any change at all to the held steps.
    change_cost: float
    # The steps before this one are pinned, so no move is drawn there.
    first_free_step: int = 0
