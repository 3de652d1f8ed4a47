"""Scales a project's demand zone by zone, and shifts it over a clock change."""

import numpy as np

from ...models.network.hydraulics import Conditions
from ...models.network.network import Network
from . import codes as en
from .project import Project

# A period's factor is the mean of this many, since a forecast's steps need not match the pattern's.
_SAMPLES_PER_PERIOD = 12


class DemandPatterns:
    """Each pair of zone and pattern gets a pattern of its own, when that is first needed."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project, self._network = project, network
        self._own: dict[tuple[int, int], int] = {}
        self._written: tuple[Conditions, int] | None = None

    def follow(self, conditions: Conditions, until_s: int) -> None:
        if conditions.demand is None and not conditions.clock_changes and not self._own:
            return
        if self._written and self._written[0] is conditions and self._written[1] >= until_s:
            return
        if not self._own:
            self._own = patterns_by_zone(self._project, self._network)
        network, timing = self._network, self._network.timing
        begin_s = conditions.model_time_s + timing.pattern_start_s
        periods = np.arange(
            begin_s // timing.pattern_step_s, (begin_s + until_s) // timing.pattern_step_s + 1
        )
        within_s = np.arange(_SAMPLES_PER_PERIOD) * timing.pattern_step_s // _SAMPLES_PER_PERIOD
        offset_s = np.maximum((periods[:, None] * timing.pattern_step_s + within_s).ravel() - begin_s, 0)
        factors = conditions.demand_factors(offset_s, len(network.zones.names))
        pattern_time_s = conditions.pattern_time_s(offset_s)
        for (zone, pattern), index in self._own.items():
            samples = network.multiplier(pattern, pattern_time_s) * factors[:, zone]
            samples = samples.reshape(len(periods), -1)
            means = np.where(np.ptp(samples, axis=1) > 0, samples.mean(axis=1), samples[:, 0])
            self._project.set_pattern(index, np.roll(means, periods[0]))
        self._written = conditions, until_s


def patterns_by_zone(project: Project, network: Network) -> dict[tuple[int, int], int]:
    """Gives each pair of zone and pattern a new pattern of one period, and returns their indices."""
    demands = network.demands
    patterns: dict[tuple[int, int], int] = {}
    for entry in np.flatnonzero(demands.base_m3s > 0).tolist():
        node = int(demands.node[entry])
        pair = int(network.zones.of_node[node]), int(demands.pattern[entry])
        if pair not in patterns:
            project.call("addpattern", f"pumphouse~{len(patterns)}".encode())
            patterns[pair] = project.integer("getcount", en.PATCOUNT)
        project.call("setdemandpattern", node + 1, int(demands.category[entry]), patterns[pair])
    return patterns
