"""The split of a flow among running pumps that draws the least power.

    minimise Σ Pᵢ(Qᵢ) subject to Σ Qᵢ = demand,    so that    dPᵢ/dQᵢ = λ

with Q in m³/s, P in kW and the multiplier λ in kW for each m³/s (Moradi-Jalal and Karney's ODIPS).
Lagrange's condition is that every pump not at an end of its range adds power at the same rate. That
marks a minimum only where power is convex in flow, and at most one pump can be where it is not. So pumps
are assigned to the stretches of their curves by branch and bound, and the condition is solved in each case.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import isotonic_regression

from ...numerics.arrays import Bools, Floats, Ints
from .curves import CurveStretch, PumpCurve
from .problem import ROUNDING_M3S

# Power is taken as linear between this many flows on each stretch. More are truer, and make larger tables.
_SAMPLES = 1_025
# A concave stretch is scanned at this many flows, this many times, each 16 times finer. Fewer points are
# quicker, but may miss a narrow minimum.
_SCAN_POINTS, _SCAN_ROUNDS = 33, 4
# A branch is dropped unless its bound saves this share of the power. Less would follow rounding errors.
_WORTH_BRANCHING = 1e-7


@dataclass(frozen=True, eq=False)
class Splits:
    """For each case: the pumps in each mode, the flow of each of them, and their power (inf if none)."""

    counts: Ints
    flow_m3s: Floats
    power_kw: Floats


class Splitter:
    """A mode is a stretch of one type's curve. After these stands, for each type, its whole curve."""

    def __init__(self, curves: Sequence[PumpCurve]) -> None:
        self._curves = curves
        modes = [(n, mode) for n, curve in enumerate(curves) for mode in _modes(curve.stretches)]
        self._stretches = [stretch for _, stretch in modes]
        self._whole = len(modes)
        self.type_of = np.array([*(n for n, _ in modes), *range(len(curves))], dtype=np.int64)
        self._concave = np.array([not s.convex for s in self._stretches] + [False] * len(curves))
        samples = [_sampled([stretch]) for stretch in self._stretches]
        samples += [_sampled(curve.stretches) for curve in curves]
        hulls = [_hull(q, curves[n].power_kw(q)) for n, q in zip(self.type_of, samples, strict=True)]
        self._flow_m3s, self._power_kw = _by_multiplier(hulls)
        thrift = [np.min(kw / np.maximum(q, ROUNDING_M3S), where=q > 0, initial=np.inf) for q, kw, _ in hulls]
        self._thriftiest = [
            min(self._modes_of(n), key=lambda mode: (self._concave[mode], thrift[mode]), default=0)
            for n in range(len(curves))
        ]

    def usual(self, running: Ints, demand_m3s: Floats) -> Splits:
        """Every pump on the stretch where its type works best."""
        counts = np.zeros((len(running), len(self.type_of)), dtype=np.int64)
        np.add.at(counts.T, self._thriftiest, running.T)
        return Splits(counts, *self._equal_rates(counts, demand_m3s))

    def better(self, running: Ints, demand_m3s: Floats, to_beat_kw: Floats) -> tuple[Ints, Splits]:
        """Every other way that might draw less than `to_beat_kw`, and the case that each is for."""
        case = np.arange(len(running))
        counts = np.hstack([np.zeros((len(running), self._whole), dtype=np.int64), running])
        for kind in range(len(self._curves) + 1):
            hopeful = counts @ self._flow_m3s[-1] >= demand_m3s[case] - ROUNDING_M3S
            least_kw = self._equal_rates(counts[hopeful], demand_m3s[case[hopeful]])[1]
            hopeful[hopeful] = least_kw < to_beat_kw[case[hopeful]] * (1 - _WORTH_BRANCHING)
            case, counts = case[hopeful], counts[hopeful]
            if kind < len(self._curves):
                rows, counts = self._assigned(counts, kind)
                case = case[rows]
        flow_m3s, power_kw = self._equal_rates(counts, demand_m3s[case])
        for mode in np.flatnonzero(self._concave).tolist():
            if (odd := counts[:, mode] > 0).any():
                flow_m3s[odd], power_kw[odd] = self._scan(counts[odd], demand_m3s[case[odd]], mode)
        return case, Splits(counts, flow_m3s, power_kw)

    def _modes_of(self, kind: int) -> list[int]:
        return [mode for mode in range(self._whole) if self.type_of[mode] == kind]

    def _assigned(self, counts: Ints, kind: int) -> tuple[Ints, Ints]:
        """Each row again for every way to put its pumps of this type on stretches."""
        modes, whole = self._modes_of(kind), self._whole + kind
        rows, ways = [np.empty(0, dtype=np.int64)], [np.empty((0, len(modes)), dtype=np.int64)]
        for count in np.unique(counts[:, whole]).tolist():
            alike, shares = np.flatnonzero(counts[:, whole] == count), _shares(count, len(modes))
            rows.append(np.repeat(alike, len(shares)))
            ways.append(np.tile(shares, (len(alike), 1)))
        origin = np.concatenate(rows)
        assigned = counts[origin]
        assigned[:, whole], assigned[:, modes] = 0, np.vstack(ways)
        possible: Bools = assigned[:, self._concave].sum(axis=1) <= 1
        return origin[possible], assigned[possible]

    def _equal_rates(self, counts: Ints, demand_m3s: Floats) -> tuple[Floats, Floats]:
        """Bisects on the multiplier. Power is exact for convex modes, and a lower bound for the others."""
        weights = counts.astype(float)

        def total(table: Floats, rows: Ints) -> Floats:
            return np.asarray(np.einsum("cm,cm->c", weights, table[rows]))

        low, high = np.zeros(len(counts), dtype=np.int64), np.full(len(counts), len(self._flow_m3s) - 1)
        for _ in range(len(self._flow_m3s).bit_length()):
            middle = (low + high) // 2
            short = total(self._flow_m3s, middle) < demand_m3s
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        below, above = total(self._flow_m3s, low), total(self._flow_m3s, high)
        part = np.clip((demand_m3s - below) / np.maximum(above - below, 1e-300), 0, 1)
        flow_m3s = self._flow_m3s[low] + part[:, None] * (self._flow_m3s[high] - self._flow_m3s[low])
        power_kw = (1 - part) * total(self._power_kw, low) + part * total(self._power_kw, high)
        met = np.abs(below + part * (above - below) - demand_m3s) <= ROUNDING_M3S
        return flow_m3s, np.where(met, power_kw, np.inf)

    def _scan(self, counts: Ints, demand_m3s: Floats, mode: int) -> tuple[Floats, Floats]:
        """Tries flows for the one pump on a concave stretch, closing in on the best."""
        others, stretch = counts * ~self._concave, self._stretches[mode]
        low = np.maximum(stretch.low_m3s, demand_m3s - others @ self._flow_m3s[-1])
        high = np.minimum(stretch.high_m3s, demand_m3s - others @ self._flow_m3s[0])
        each, repeated = np.arange(len(counts)), np.repeat(others, _SCAN_POINTS, axis=0)
        for _ in range(_SCAN_ROUNDS):
            own = np.linspace(low, high, _SCAN_POINTS, axis=1)
            flow_m3s, power_kw = self._equal_rates(repeated, (demand_m3s[:, None] - own).ravel())
            flow_m3s[:, mode] = own.ravel()
            power_kw += self._curves[self.type_of[mode]].power_kw(own.ravel())
            best = power_kw.reshape(own.shape).argmin(axis=1)
            low, high = own[each, np.maximum(best - 1, 0)], own[each, np.minimum(best + 1, _SCAN_POINTS - 1)]
        return flow_m3s[each * _SCAN_POINTS + best], power_kw[each * _SCAN_POINTS + best]


def _modes(stretches: Sequence[CurveStretch]) -> list[CurveStretch]:
    """Any number of pumps can stand at an end of a concave stretch, so such an end is a mode of its own."""
    convex_ends = {end for s in stretches if s.convex for end in (s.low_m3s, s.high_m3s)}
    ends = {end for s in stretches for end in (s.low_m3s, s.high_m3s)} - convex_ends - {0.0}
    return [*stretches, *(CurveStretch(end, end, convex=True) for end in sorted(ends))]


def _sampled(stretches: Sequence[CurveStretch]) -> Floats:
    flows = [np.linspace(s.low_m3s, s.high_m3s, _SAMPLES) for s in stretches]
    return np.unique(np.concatenate(flows or [np.zeros(1)]))


def _hull(flow_m3s: Floats, power_kw: Floats) -> tuple[Floats, Floats, Floats]:
    """The flows, the greatest convex function under the power, and its slope after each flow but the last."""
    steps = np.diff(flow_m3s)
    slopes = isotonic_regression(np.diff(power_kw) / steps, weights=steps).x if len(steps) else steps
    return flow_m3s, power_kw[0] + np.append(0.0, np.cumsum(slopes * steps)), slopes


def _by_multiplier(hulls: Sequence[tuple[Floats, Floats, Floats]]) -> tuple[Floats, Floats]:
    """Each mode's flow and power (columns) as the multiplier rises through every slope (rows)."""
    multipliers = np.unique(np.concatenate([[-np.inf], *(slopes for _, _, slopes in hulls)]))
    reached = [(q, kw, np.searchsorted(slopes, multipliers, side="right")) for q, kw, slopes in hulls]
    return np.column_stack([q[n] for q, _, n in reached]), np.column_stack([kw[n] for _, kw, n in reached])


@cache
def _shares(count: int, places: int) -> Ints:
    """Every way to share `count` like pumps among the places."""
    ways = list(combinations_with_replacement(range(places), count))
    return np.array([[way.count(n) for n in range(places)] for way in ways], dtype=np.int64).reshape(
        len(ways), places
    )
