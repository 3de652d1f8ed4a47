"""One station design problem, and what a set of pumps costs in it. A set is a count for each type.

    minimise    share · Σ_types n · price + Σ_periods hours · tariff · Σ_pumps P(Q)        (money a year)
    subject to  Σ_pumps Q = the period's demand, with each Q zero or within its pump's range

n is the number bought, `share` the part of the investment charged each year, Q a pump's flow (m³/s), and P
its power (kW; `curves.py`). The problem is Moradi-Jalal and Karney's; standby pumps are our addition.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Bools, Floats, Ints
from .brief import Brief, DemandPeriod
from .curves import PumpCurve

# Designs that are reported. Each has its operating rule worked out.
RANKED = 10
# Sums of flows may miss the demand by this much through rounding alone.
ROUNDING_M3S = 1e-9


@dataclass(frozen=True, eq=False)
class Design:
    counts: Ints
    # For each period and pump, type by type; 0 for a pump that is off.
    flow_m3s: Floats
    investment: float
    capital_cost: float
    energy_cost: float
    energy_kwh: float

    @property
    def annual_cost(self) -> float:
        return self.capital_cost + self.energy_cost


@dataclass(frozen=True, eq=False)
class StationProblem:
    brief: Brief
    # In order of type name.
    curves: tuple[PumpCurve, ...]
    period_names: tuple[str, ...]
    demand_m3s: Floats
    hours: Floats
    price_per_kwh: Floats

    @staticmethod
    def pose(brief: Brief, periods: Sequence[DemandPeriod]) -> "StationProblem":
        return StationProblem(
            brief,
            tuple(PumpCurve.of(brief, name) for name in sorted(brief.types)),
            tuple(period.name or str(n) for n, period in enumerate(periods, 1)),
            np.array([period.demand_m3s for period in periods]),
            np.array(brief.hours_of(periods)),
            np.array([brief.price_of(period) for period in periods]),
        )

    @property
    def most(self) -> Ints:
        """How many of each type may be bought."""
        allowed = [(curve.offer.max_count if curve.stretches else 0) for curve in self.curves]
        return np.minimum([self.brief.max_pumps if n is None else n for n in allowed], self.brief.max_pumps)

    def investment(self, sets: Ints) -> Floats:
        return np.asarray(sets @ np.array([curve.offer.price for curve in self.curves]))

    def firm_capacity_m3s(self, sets: Ints) -> Floats:
        """What each set can lift with its `standby` largest pumps out of service."""
        capacity_m3s = np.array([curve.capacity_m3s for curve in self.curves])
        order = np.argsort(-capacity_m3s, kind="stable")
        counts = sets[..., order]
        left = np.clip(np.cumsum(counts, axis=-1) - self.brief.standby, 0, counts)
        return np.asarray(left @ capacity_m3s[order])

    def large_enough(self, sets: Ints) -> Bools:
        return self.firm_capacity_m3s(sets) >= float(self.demand_m3s.max()) - ROUNDING_M3S

    def design(self, counts: Ints, flow_m3s: Floats) -> Design:
        """Costs a rule from its flows alone, whichever method made it."""
        of_type = np.split(flow_m3s, np.cumsum(counts)[:-1], axis=1)
        power_kw = sum(curve.power_kw(q).sum(axis=1) for curve, q in zip(self.curves, of_type, strict=True))
        energy_kwh, investment = power_kw * self.hours, float(self.investment(counts))
        return Design(
            counts,
            np.hstack([-np.sort(-flows, axis=1) for flows in of_type]),
            investment,
            investment * self.brief.capital_share,
            float(energy_kwh @ self.price_per_kwh),
            float(energy_kwh.sum()),
        )


def ranked(designs: Sequence[Design]) -> list[Design]:
    return sorted(designs, key=lambda design: (design.annual_cost, design.counts.tolist()))[:RANKED]
