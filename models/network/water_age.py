"""The age of the water in each tank, from a trace's flows.

As in EPANET by default, tanks and junctions mix fully, and water moves along a pipe as a plug. It enters at
age 0 from reservoirs and from junctions with a negative demand. In each period of Δt hours all water first
ages, and then a tank that holds V (m³) and takes in volumes Q of ages a_in mixes:

    a ← a + Δt · (1 − a / OLDEST_H),    a ← (V · a + Σ Q · a_in) / (V + Σ Q)

Links are taken in the order of the flow, so water can cross the whole network in one period. The mean travel
time V / q of a steady flow q is then exact for any Δt.

Over a trace the ages s at its end are an affine function F of those at its start. Repeating it for ever
leads to s = F(s), which GMRES (Saad and Schultz, 1986) solves in far fewer passes than repetition would.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ..numerics.arrays import Floats
from ..units import HOUR_S
from .hydraulics import Trace
from .network import Network
from .water_transport import OLDEST_H, SLICES, Periods, Tally, Water, carry, flow_order

# A trace's rows are merged into periods of this long for each link, so an hour for 4,000 links. Shorter ones
# see brief reversals of flow, and take longer.
_PERIOD_S_PER_LINK = 0.9
# A slower flow is the solver's rounding. A pump or a valve is taken to hold this much.
_STILL_M3S, _LEAST_VOLUME_M3 = 1e-7, 1e-3
# GMRES stops at this many passes, or at this share of its first residual. More of the first are surer.
_MOST_PASSES, _TOLERANCE = 30, 2e-3
# Fewer serve where the tanks' ages are known, since the pipes hold little of the water.
_PIPE_PASSES = 6


@dataclass(frozen=True, eq=False)
class Ages:
    """Each is by [case, tank]."""

    end_h: Floats
    inflow_m3: Floats
    inflow_h: Floats


class Transport:
    """The flows of one trace. Unless it goes `by_case`, the whole is one case, which is quicker."""

    def __init__(
        self, network: Network, trace: Trace, until_s: float = np.inf, *, by_case: bool = True
    ) -> None:
        rows = slice(int(np.searchsorted(trace.offset_s, trace.offset_s[0] + until_s)))
        case, duration_s = trace.case[rows] * by_case, trace.duration_s[rows]
        period = trace.offset_s[rows] // int(1 + _PERIOD_S_PER_LINK * len(network.link_ids))
        firsts = np.flatnonzero(np.diff(case, prepend=-1) | np.diff(period, prepend=-1))
        self._first_periods = np.unique(case[firsts], return_index=True)[1]
        lasting_s = np.add.reduceat(duration_s, firsts)
        passed_m3 = np.add.reduceat(
            trace.flow_m3s[rows] * (duration_s * trace.balanced[rows])[:, None], firsts
        )
        passed_m3 = np.ascontiguousarray(
            np.where(np.abs(passed_m3) > _STILL_M3S * lasting_s[:, None], passed_m3, 0.0)
        )
        nodes, reservoirs = np.arange(len(network.node_ids)), network.nodes_of("reservoir")
        held_m3 = np.zeros((len(firsts), len(nodes)))
        held_m3[:, network.inflows] = np.maximum(-network.inflow_m3s(network.inflows, passed_m3), 0)
        held_m3[:, network.tank_nodes] = np.fmax(network.volumes_m3(trace.level_m[firsts]), _LEAST_VOLUME_M3)
        held_m3[:, reservoirs] = 1
        link_m3 = np.full(len(network.link_ids), _LEAST_VOLUME_M3)
        link_m3[network.pipes] += (network.bore_m2 * network.length_m)[network.pipes]
        link_ends = np.ascontiguousarray(network.link_ends, np.int64)
        first_link, links_at = (
            network.links_at.indptr.astype(np.int64),
            network.links_at.indices.astype(np.int64),
        )
        roots = np.concatenate([reservoirs, network.tank_nodes, nodes])
        self._periods = Periods(
            duration_h=lasting_s / HOUR_S,
            passed_m3=passed_m3,
            order=flow_order(passed_m3, link_ends, first_link, links_at, roots),
            held_m3=held_m3,
            link_ends=link_ends,
            slice_m3=link_m3 / SLICES,
            tank_nodes=network.tank_nodes,
            is_reservoir=np.isin(nodes, reservoirs),
        )

    def carried(self, start: Water) -> tuple[Water, Ages]:
        """The water at the trace's end, and the tanks' ages on the way."""
        water, (period_count, node_count) = Water(*map(np.copy, start)), self._periods.held_m3.shape
        tally = Tally(*np.empty((3, period_count, len(water.tanks_h))), *np.empty((2, node_count)))
        carry(self._periods, water, tally)
        inflow_m3 = np.add.reduceat(tally.inflow_m3, self._first_periods)
        inflow_h = np.add.reduceat(tally.inflow_m3h, self._first_periods) / np.maximum(
            inflow_m3, _LEAST_VOLUME_M3
        )
        return water, Ages(
            tally.end_h[np.append(self._first_periods[1:], period_count) - 1], inflow_m3, inflow_h
        )

    def repeated(self, known_h: Floats) -> Water:
        """The water that the trace, repeated for ever, starts with. Tanks start at `known_h`, unless NaN."""
        periods = self._periods
        volume_m3 = np.append(
            np.repeat(periods.slice_m3, SLICES), periods.held_m3[:, periods.tank_nodes].mean(axis=0)
        )
        first_h = np.append(np.zeros(SLICES * len(periods.slice_m3)), np.nan_to_num(known_h))
        end_h, ages = self._passed(first_h)
        # Dividing a tank's residual by the share of it that one pass renews saves most of the passes.
        renewals = (
            ages.inflow_m3.sum(axis=0) / volume_m3[-len(known_h) :] + periods.duration_h.sum() / OLDEST_H
        )
        renewed = np.append(np.ones(len(first_h) - len(known_h)), -np.expm1(-renewals))
        free = np.append(np.ones(len(first_h) - len(known_h)), np.isnan(known_h))
        # Residuals are weighed by volume, so that the tanks settle before the dead ends.
        weight = free * np.sqrt(volume_m3)
        gain = free / np.sqrt(volume_m3) / renewed

        def unsettled(weighed: Floats) -> Floats:
            return np.asarray(weight * (gain * weighed - self._passed(first_h + gain * weighed)[0] + end_h))

        operator = LinearOperator((len(gain), len(gain)), unsettled, dtype=np.float64)
        weighed, _ = gmres(
            operator,
            weight * (end_h - first_h),
            rtol=_TOLERANCE,
            restart=_MOST_PASSES if np.isnan(known_h).any() else _PIPE_PASSES,
            maxiter=1,
        )
        return self._water(np.clip(first_h + gain * weighed, 0, OLDEST_H))

    def _water(self, state_h: Floats) -> Water:
        """From s: every link's whole slices, and then the tanks."""
        link_count = len(self._periods.slice_m3)
        slices_h = np.zeros((link_count, SLICES + 1))
        slices_h[:, 1:] = state_h[: link_count * SLICES].reshape(link_count, SLICES)
        return Water(slices_h, np.zeros(link_count), state_h[link_count * SLICES :])

    def _passed(self, state_h: Floats) -> tuple[Floats, Ages]:
        """F(s)."""
        (slices_h, entered, tanks_h), ages = self.carried(self._water(state_h))
        whole_h = slices_h[:, 1:] - entered[:, None] * np.diff(slices_h)
        return np.append(whole_h, tanks_h), ages
