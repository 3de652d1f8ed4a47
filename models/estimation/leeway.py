"""How far a sound model may be from a reading, for want of knowing the present moment exactly.

The model is solved with the forecast demand, and at the end of a long main a little more demand is metres of
pressure. A tank that reads full to within its gauge's noise may have its inlet shut or open, which changes
the pressures and flows around it at a stroke. So the moment is solved twice more: with more demand and such
inlets open, and with less demand and such inlets shut.
"""

from collections.abc import Callable, Mapping

import numpy as np

from ..network.hydraulics import CUT_OFF_M, Trace
from ..network.network import Network
from ..numerics.arrays import Floats
from .assessment import Comparison
from .balance import LEVEL_NOISE_M
from .comparison import modelled_at

# A zone's demand may be this share from its forecast. More hides drift where friction is high.
_DEMAND_DOUBT = 0.1
# A tank that reads this near its top may be full. More hides drift beside a tank that is kept nearly full.
_MAY_BE_FULL_M = 3 * LEVEL_NOISE_M


def with_leeway(
    network: Network,
    comparisons: Mapping[str, Comparison],
    solution: Trace,
    solve: Callable[[Floats, float], Trace],
) -> dict[str, Comparison]:
    """`solve` gives the moment of `solution` again, for other levels and a multiple of its demand."""
    found = dict(comparisons)
    if not solution.balanced[0] or all(pair.quantity == "level" for pair in found.values()):
        return found
    levels_m, full_m = solution.level_m[0], np.array([tank.full_m for tank in network.tanks])
    open_m = full_m - _MAY_BE_FULL_M
    extremes = (
        solve(np.minimum(levels_m, open_m), 1 + _DEMAND_DOUBT),
        solve(np.where(levels_m >= open_m, full_m, levels_m), 1 - _DEMAND_DOUBT),
    )
    traces = [solution, *(trace for trace in extremes if trace.balanced[0])]
    for name, pair in comparisons.items():
        if pair.quantity != "level":
            figures = [modelled_at(network, trace, 0, pair.quantity, pair.element) for trace in traces]
            if abs(figures[0]) < CUT_OFF_M:
                changes = [figure - figures[0] for figure in figures if abs(figure) < CUT_OFF_M]
                found[name] = pair.model_copy(update={"leeway": (-min(changes), max(changes))})
    return found
