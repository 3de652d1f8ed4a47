"""The power that each type of pump draws at each flow, lifting through its own pipe.

    H(Q) = H_static + 8 f L Q² / (g π² D⁵)        (m; Darcy and Weisbach)
    η(Q) = a x² + b x + c,    x = Q / Q_max       (in one or more pieces)
    P(Q) = g · Q · H(Q) / η(Q)                    (kW, for water of 1,000 kg/m³)

Q is the flow (m³/s), f the friction factor, and L and D the pipe's length and diameter (m). The model is
Moradi-Jalal and Karney's.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...errors import SiteKeyError
from ...numerics.arrays import Floats
from ...units import GRAVITY_MPS2
from .brief import Brief, Offer, Quadratic

# Flows at which each piece is examined. More place the ends of its stretches more finely.
_SAMPLES = 2_001
# A curve is not used where it gives less than this: near its root, power has no bound.
_LEAST_EFFICIENCY = 0.01
# A piece of the efficiency curve ends this share of the greatest flow before the next begins.
_GAP = 1e-9


@dataclass(frozen=True)
class CurveStretch:
    """A range of flows over which power bends only one way."""

    low_m3s: float
    high_m3s: float
    convex: bool


@dataclass(frozen=True)
class PumpCurve:
    name: str
    offer: Offer
    pieces: tuple[Quadratic, ...]
    static_head_m: float
    # Metres lost at 1 m³/s, by Darcy and Weisbach.
    resistance: float

    @staticmethod
    def of(brief: Brief, name: str) -> "PumpCurve":
        offer = brief.types[name]
        pieces = offer.efficiency or _fitted(offer) or brief.efficiency
        if not pieces:
            raise SiteKeyError(("types", name), "has no efficiency. Add `efficiency_points` or `efficiency`.")
        pipe = offer.length_m / offer.diameter_m**5 if offer.diameter_m else 0.0
        resistance = 8 * brief.friction_factor * pipe / (GRAVITY_MPS2 * np.pi**2)
        curve = PumpCurve(name, offer, pieces, brief.static_head_m, resistance)
        best = max((curve.efficiency(flows).max() for flows in curve._sampled_pieces()), default=1.0)
        if not _LEAST_EFFICIENCY <= best <= 1 + 1e-9:
            raise SiteKeyError(
                ("types", name) if offer.efficiency or offer.efficiency_points else ("efficiency",),
                f"the efficiency of type {name} peaks at {best:.3g}. It is a share between 0 and 1: "
                "mend the curve, or narrow the flows with `min_flow_m3s` and `max_flow_m3s`.",
            )
        return curve

    def head_m(self, flow_m3s: Floats) -> Floats:
        return self.static_head_m + self.resistance * flow_m3s**2

    def efficiency(self, flow_m3s: Floats) -> Floats:
        share = flow_m3s / self.offer.max_flow_m3s
        begins = [piece.from_share - _GAP / 2 for piece in self.pieces]
        index = np.maximum(np.searchsorted(begins, share, side="right") - 1, 0)
        a, b, c = np.array([(piece.a, piece.b, piece.c) for piece in self.pieces]).T[:, index]
        return np.asarray((a * share + b) * share + c)

    def power_kw(self, flow_m3s: Floats) -> Floats:
        """Water weighs `GRAVITY_MPS2` kN a cubic metre. Only flows within `stretches` are meaningful."""
        efficiency = np.maximum(self.efficiency(flow_m3s), 1e-9)
        return np.asarray(GRAVITY_MPS2 * flow_m3s * self.head_m(flow_m3s) / efficiency)

    @cached_property
    def stretches(self) -> tuple[CurveStretch, ...]:
        """Every flow that the pump may run at, rising. None, if the head limits rule it out."""
        found = []
        for flows in self._sampled_pieces():
            power_kw = self.power_kw(flows)
            bend = np.pad(np.diff(power_kw, 2), 1, mode="edge") >= -1e-12 * power_kw
            kind = np.where(self.efficiency(flows) >= _LEAST_EFFICIENCY, 1 + bend, 0)
            for begin, end in pairwise([0, *(np.flatnonzero(np.diff(kind)) + 1), len(flows)]):
                if kind[begin]:
                    last = end if end < len(flows) and kind[end] else end - 1
                    found.append(
                        CurveStretch(float(flows[begin]), float(flows[last]), bool(kind[begin] == 2))
                    )
        return tuple(found)

    @property
    def capacity_m3s(self) -> float:
        return self.stretches[-1].high_m3s if self.stretches else 0.0

    def _sampled_pieces(self) -> list[Floats]:
        offer = self.offer
        low_m3s = max(offer.min_flow_m3s, self._flow_at(offer.min_head_m, when_equal=0.0))
        high_m3s = min(offer.max_flow_m3s, self._flow_at(offer.max_head_m or np.inf, when_equal=np.inf))
        shares = pairwise([*(piece.from_share for piece in self.pieces), np.inf])
        ranges = (
            (max(low_m3s, begin * offer.max_flow_m3s), min(high_m3s, (end - _GAP) * offer.max_flow_m3s))
            for begin, end in shares
        )
        return [np.linspace(low, high, _SAMPLES) for low, high in ranges if low < high]

    def _flow_at(self, head_m: float, when_equal: float) -> float:
        spare_m = head_m - self.static_head_m
        if self.resistance:
            return float(np.sqrt(max(spare_m, 0.0) / self.resistance))
        return when_equal if spare_m == 0 else np.inf if spare_m > 0 else 0.0


def _fitted(offer: Offer) -> tuple[Quadratic, ...]:
    if not offer.efficiency_points:
        return ()
    flow_m3s, efficiency = np.array(offer.efficiency_points).T
    a, b, c = np.polyfit(flow_m3s / offer.max_flow_m3s, efficiency, 2).tolist()
    return (Quadratic(a=a, b=b, c=c),)
