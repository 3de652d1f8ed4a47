"""The arrays that the compiled search works in.

Numba spells out every array at every call, so many small arrays would make it slow to compile and to run.
They are stacked as planes of a few larger ones, and these constants name the planes and fields.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.int8]
Singles = NDArray[np.float32]
Records = NDArray[Any]

DIAL_POSITIONS = 5
FAR = 1e9

# Planes of `sheet[plane, row, step]`. HELD is the last plan, and -1 beyond the near-term steps.
NOW, TRIAL, ANCHOR, LEAST, MOST, BEST, HELD = range(7)
# `options[plane, group, step]` has the first three of those too.

# Planes of `figures[plane, step, output]`. NOW and TRIAL hold the outputs, and UNSPILT + either holds them
# before full tanks turn water away, which they do above BRIM. WHOLE_DAY holds the terms of limits on the
# whole horizon: for a tank, the swing due in the day that ends at that step; for the power, what is already
# paid for; for a quota, 1 where the step counts.
UNSPILT, LOW, HIGH, BRIM, WHOLE_DAY = 2, 4, 5, 6, 7

# Rows of `columns[row, output]`. The first three are offsets from the next three: a limit holds during the
# horizon, at its end, or over the whole of it. TERM is a tank's area, the least volume stored (under the
# cost), the price of a kW, or a quota's volume.
DURING, AT_END, WHOLE = range(3)
WEIGHT, LEAST_WEIGHT, BROKEN, TERM, START, MOVED = 0, 3, 6, 9, 10, 11

PUMP, GATE, DIAL = range(3)
PARTNERS = 32
ROW = np.dtype(
    [
        ("kind", "i8"),
        ("group", "i8"),
        ("stride", "i8"),
        # Rows that fill or drain the same tanks, as often as they should be drawn.
        ("partners", "i8", PARTNERS),
        # What a step of it usually costs. Temperatures are shares of this.
        ("step_cost", "f8"),
        ("past_hours", "f8"),
        ("touched", "i8"),
        # For NOW and TRIAL.
        ("faults", "i8", 2),
        ("starts", "i8", 2),
        ("held_changes", "i8", 2),
        ("wear", "f8", 2),
    ]
)
# A group's rows stand in `lookup` from `rows`, its options by code from `codes`, and their rows' states
# from `states`. The `n`th group touched by a move is noted in group n's `listed`.
GROUP = np.dtype(
    [(name, "i8") for name in ("size", "rows", "codes", "states", "first_option", "options", "listed")]
)
STEP = np.dtype([("period", "i8"), ("billing_period", "i8"), ("penalty", "f8", 2)])
HEAT = np.dtype(
    [
        ("moves", "i8"),
        ("reweigh_every", "i8"),
        ("seed", "i8"),
        ("tanks", "i8"),
        ("quotas", "i8"),
        ("turnover", "i8"),
        ("first", "f8"),
        ("last", "f8"),
        # As a share of `step_cost`: the cost of each step in which a group differs from the anchor.
        ("reluctance", "f8"),
        ("change_cost", "f8"),
        # Of the state now, and of BEST: the cheapest yet that keeps every limit. Both are from the anchor's.
        ("cost", "f8"),
        ("best_cost", "f8"),
    ]
)
