"""The second level of Jin and Wu's method: from a station's head and flow to a combination.

At the head H (m) and flow Q (m³/s) that the first level found, it takes the combination c with

    least P_c(H),    among those with |Q_c(H) − Q| / Q ≤ θ

where Q_c and P_c are the database's flow and power (kW). If there is none, it takes the nearest in flow.
"""

from dataclasses import dataclass

import numpy as np

from ...network.combinations import HEAD_STEP_M, Combination
from ...network.stations import Station
from ...numerics.arrays import Bools, Floats, Ints
from ..without_tanks.choices import NO_FLOW_M3S

# The paper's θ, as a share of the station's flow.
TOLERANCE = 0.04


@dataclass(frozen=True, eq=False)
class Match:
    """One row for each head and flow that was looked up."""

    counts: Ints
    power_kw: Floats
    # The flow mismatch, as a share: of the match, or of the nearest record where there is none.
    error: Floats
    found: Bools


class CombinationTable:
    """A station's database on its grid of heads. The first head and combination are a stop."""

    def __init__(self, station: Station, combinations: tuple[Combination, ...]) -> None:
        low_m, high_m = station.rules.head_m or (0, np.inf)
        listed_m = np.unique(np.concatenate([[], *(combination.head_m for combination in combinations)]))
        self.head_m = np.append(0.0, listed_m[(listed_m >= low_m) & (listed_m <= high_m)])
        self.counts = np.array(
            [(0,) * len(station.types), *(combination.counts for combination in combinations)]
        )
        self._flow_m3s = np.full((len(self.head_m), len(self.counts)), np.inf)
        self._power_kw = np.zeros_like(self._flow_m3s)
        self._flow_m3s[:, 0] = 0
        for column, combination in enumerate(combinations, 1):
            wanted, listed = np.rint(self.head_m / HEAD_STEP_M), np.rint(combination.head_m / HEAD_STEP_M)
            _, rows, records = np.intersect1d(wanted, listed, return_indices=True)
            self._flow_m3s[rows, column] = combination.flow_m3s[records]
            self._power_kw[rows, column] = combination.power_kw[records]

    def look_up(self, head: Ints, flow_m3s: Floats, allowed: Bools) -> Match:
        """At each head of the grid, the allowed combination of least power within the tolerance."""
        flow_m3s = np.where(flow_m3s > NO_FLOW_M3S, flow_m3s, 0.0)[:, None]
        errors = np.abs(self._flow_m3s[head] - flow_m3s) / np.maximum(flow_m3s, NO_FLOW_M3S)
        errors[:, ~allowed] = np.inf
        within = errors <= TOLERANCE
        found = within.sum(axis=1) > 0
        best = np.where(
            found, np.where(within, self._power_kw[head], np.inf).argmin(axis=1), errors.argmin(axis=1)
        )
        error = np.minimum(errors[np.arange(len(best)), best], 1.0)
        return Match(self.counts[best], self._power_kw[head, best], error, found)
