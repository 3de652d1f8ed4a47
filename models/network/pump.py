"""A pump's curves, read as EPANET reads them.

    H = H₀ - r qⁿ          (for one point, or three from zero flow; other curves are piecewise linear)
    H(q, s) = s² H(q / s)  (the affinity laws)
    P = w q H / e,    e = 1 - (1 - e₁(q / s)) / s^0.1

H is the head (m), q the flow (m³/s), s the relative speed, P the power (kW) and w the water's weight (kN/m³).
e₁ is the efficiency curve at full speed. A global efficiency is not adjusted for speed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Floats
from ..units import FOOT_M, HORSEPOWER_KW

# EPANET's own constant: a horsepower lifts 8.814 cfs of water by a foot.
KW_PER_M_M3S = HORSEPOWER_KW / 8.814 / FOOT_M**4
Curve = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Performance:
    """Pumps with equal performance are of one type."""

    # Flow (m³/s) against head (m). Empty for a constant-power pump, which has `water_power_kw`.
    head_curve: Curve
    water_power_kw: float
    # Flow against efficiency, from 0 to 1. One point where the model gives only a global figure.
    efficiency_curve: Curve
    specific_gravity: float = 1.0

    @cached_property
    def _power_law(self) -> tuple[float, float, float] | None:
        """Shut-off head, coefficient and exponent, for the curves that EPANET fits."""
        points = self.head_curve
        if len(points) == 1:
            flow, head = points[0]
            points = ((0.0, 1.33334 * head), (flow, head), (2 * flow, 0.0))
        if len(points) != 3 or points[0][0] != 0:
            return None
        (_, shut_off), (flow_1, head_1), (flow_2, head_2) = points
        exponent = float(np.log((shut_off - head_2) / (shut_off - head_1)) / np.log(flow_2 / flow_1))
        return shut_off, (shut_off - head_1) / flow_1**exponent, exponent

    @property
    def is_piecewise(self) -> bool:
        """Whether its head curve has corners."""
        return len(self.head_curve) > 2 and not self._power_law

    @property
    def head_range_m(self) -> tuple[float, float]:
        """The heads it can deliver against at full speed."""
        if not self.head_curve:
            return 0.0, np.inf
        if self._power_law:
            return 0.0, self._power_law[0]
        return self.head_curve[-1][1], self.head_curve[0][1]

    @property
    def end_flow_m3s(self) -> float:
        """At full speed, the flow beyond which EPANET warns that the pump is past the end of its curve."""
        if not self.head_curve:
            return np.inf
        return float(self.flow_m3s(np.array(self.head_range_m[0])))

    @property
    def charted_flow_m3s(self) -> float:
        """How far its curve was drawn. A fitted curve may run on far beyond its last point."""
        return self.head_curve[-1][0] if len(self.head_curve) > 1 else self.end_flow_m3s

    def flow_m3s(self, head_m: Floats, speed: float = 1.0) -> Floats:
        """Flow against these heads, by the affinity laws; 0 above the shut-off head."""
        head_m = head_m / speed**2
        if not self.head_curve:
            return speed * self.water_power_kw / (KW_PER_M_M3S * np.maximum(head_m, 1e-6))
        if self._power_law:
            shut_off, coefficient, exponent = self._power_law
            return speed * (np.maximum(shut_off - head_m, 0) / coefficient) ** (1 / exponent)
        flows, heads = zip(*reversed(self.head_curve), strict=True)
        return np.asarray(speed * np.interp(head_m, heads, flows, right=0.0))

    def power_kw(self, head_m: Floats, speed: float = 1.0) -> Floats:
        return self.drawn_kw(self.flow_m3s(head_m, speed), head_m, speed)

    def drawn_kw(self, flow_m3s: Floats, head_m: Floats, speed: float = 1.0) -> Floats:
        """The power for these flows and heads, whether or not they lie on its curve."""
        flows, efficiencies = zip(*self.efficiency_curve, strict=True)
        efficiency = np.interp(flow_m3s / speed, flows, efficiencies)
        if len(flows) > 1:
            efficiency = 1 - (1 - efficiency) / speed**0.1
        return np.asarray(
            KW_PER_M_M3S * self.specific_gravity * head_m * flow_m3s / np.clip(efficiency, 0.01, 1)
        )


@dataclass(frozen=True)
class Pump:
    id: str
    link: int
    performance: Performance
    # The model's `[ENERGY]` price per kWh, and the index of its pattern or -1.
    price: float
    price_pattern: int
