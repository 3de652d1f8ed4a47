"""The network stopped at one moment, and what new valves do to it there.

    leakage = Σ_pipes c · L · p̄^n, as a share of the same with no new valves
    score   = leakage, plus 10 + the worst shortfall if any limit is missed

c and n are the site's coefficient and exponent, L is a pipe's length (m), and p̄ the mean of its end pressures
(m). This is Eq. 1 of El-Ghandour (2020), which misprints the mean. A pipe with a PRV that takes the head Δh
at its end leaks at p̄ + Δh / 2.
"""

from dataclasses import dataclass, fields

import numpy as np

from ...economics.leakage import leakage_m3s
from ...network.hydraulics import Trace
from ...numerics.arrays import Floats, Ints
from ...units import DAY_S, LITRE_M3
from .hydraulics import Layout
from .kinds import TWO_G_MPS2
from .study import TANK_SLACK, Study, slacks

# The search keeps this far inside each limit, and takes a trial that misses that aim by less than NEAR_M.
AIM_M, NEAR_M = 1e-3, 3e-4
# A tank that is filling may fill this much more slowly, since its controls make up for that.
_SLOWER_FILLING = 0.2
# No breach counts as worse than this, so that customers who are cut off do not swamp every other figure.
WORST_M = 100.0
# Slower water is taken to be still. Less would divide by the solver's noise.
STILL_MPS = 1e-4
# Added to the score of a state that breaks a limit: more than any share of leakage.
_ANY_SHORTFALL = 10


@dataclass(frozen=True, eq=False)
class ValveStates:
    """Steady states, one a row, or a single one. Speeds and losses count from a pipe's first end."""

    losses: Floats
    loss_m: Floats
    speed_mps: Floats
    # As a share of the leakage with no new valves.
    leakage: Floats
    # Inside the search's aim at each limit; then for each tank's inflow.
    slack: Floats
    pressure_m: Floats
    flow_m3s: Floats

    def __getitem__(self, rows: int | Ints | slice | None) -> "ValveStates":
        return ValveStates(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def shortfall(self) -> Floats:
        return np.asarray(np.maximum(-self.slack.min(axis=-1) - NEAR_M, 0))

    @property
    def score(self) -> Floats:
        """Lower is better, and any state that keeps the limits beats any that does not."""
        return np.asarray(np.where(self.shortfall > 0, _ANY_SHORTFALL + self.shortfall, 0) + self.leakage)


class SteadyState:
    """Only the latest one made of a study can be used."""

    def __init__(self, study: Study, period: int, extra_aim: Floats | float = 0.0) -> None:
        self.study, network = study, study.network
        self._area_m2 = network.bore_m2
        study.hydraulics.hold(study.moment(period))
        bare = study.hydraulics.solve(np.empty((1, 0), dtype=np.int64), np.empty((1, 0)))
        self._bare_m3s = max(float(leakage_m3s(network, study.site.leakage, bare.pressure_m)[0]), 1e-300)
        self._inflow_m3s = network.inflow_m3s(network.tank_nodes, bare.flow_m3s)
        volume_m3 = np.array([tank.area_m2 * tank.range_m for tank in network.tanks])
        self._spare_m3s = (
            np.maximum(TANK_SLACK * volume_m3 / DAY_S, _SLOWER_FILLING * self._inflow_m3s) + 1e-9
        )
        self.bare_slack = self._slack(bare)[0]
        # No more is asked than the network has without valves, except where they must mend a breach.
        broken = slacks(study.limits_at[study.step_s], study.existing, with_margin=False).min(axis=0) < -AIM_M
        broken = np.append(broken, np.zeros(len(network.tanks), dtype=bool))
        self.aim = np.where(broken, AIM_M + extra_aim, np.minimum(AIM_M + extra_aim, self.bare_slack))

    def _slack(self, trace: Trace) -> Floats:
        study, network = self.study, self.study.network
        slack = slacks(study.limits_at[study.step_s], trace, with_margin=True)
        if network.tanks:
            gain_m3s = network.inflow_m3s(network.tank_nodes, trace.flow_m3s) - self._inflow_m3s
            slack = np.hstack([slack, 1 + gain_m3s / self._spare_m3s])
        return np.fmax(slack, -WORST_M)

    def states(self, pipes: Ints, losses: Floats) -> ValveStates:
        """Each valve stands at the end that its water flows to."""
        network, law = self.study.network, self.study.site.leakage
        trace = self.study.hydraulics.solve(pipes, losses)
        rows, ends = np.arange(len(pipes))[:, None], network.link_ends[pipes]
        speed_mps = trace.flow_m3s[rows, pipes] / self._area_m2[pipes]
        end_m = trace.pressure_m[rows[..., None], ends]
        drop_m = -np.diff(end_m + network.elevation_m[ends], axis=-1)[..., 0]
        throttled_m = np.minimum(np.minimum(losses, 1e30) * speed_mps**2 / TWO_G_MPS2, np.abs(drop_m))
        loss_m = np.where(np.isinf(losses), drop_m, np.sign(speed_mps) * throttled_m)
        leak_m3s = leakage_m3s(network, law, trace.pressure_m)
        if self.study.kind == "prv":
            # Up to a PRV its pipe keeps the higher pressure, and leaks by that.
            mean_m = np.maximum(end_m.mean(axis=-1), 0)
            more = (mean_m + np.abs(loss_m) / 2) ** law.exponent - mean_m**law.exponent
            leak_m3s = leak_m3s + LITRE_M3 * law.coefficient * (more * network.length_m[pipes]).sum(axis=1)
        leakage, slack = np.nan_to_num(leak_m3s / self._bare_m3s, nan=1.0), self._slack(trace) - self.aim
        return ValveStates(losses, loss_m, speed_mps, leakage, slack, trace.pressure_m, trace.flow_m3s)

    def state(self, layout: Layout, losses: Floats) -> ValveStates:
        """A PRV shuts against water that would flow back through it."""
        pipes = pipes_of(layout)[None]
        state = self.states(pipes, losses[None])[0]
        if self.study.kind == "prv" and (back := directions(layout) * state.speed_mps < -STILL_MPS).any():
            return self.states(pipes, np.where(back, np.inf, losses)[None])[0]
        return state


def pipes_of(layout: Layout) -> Ints:
    return np.array([place.pipe for place in layout], dtype=np.int64)


def directions(layout: Layout) -> Floats:
    """The sign of a flow towards each valve's end."""
    return np.array([2.0 * place.end - 1 for place in layout])
