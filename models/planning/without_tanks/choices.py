"""What there is to choose in one step: how many of each group run, and the continuous settings."""

from itertools import product
from math import prod

import numpy as np

from ...numerics.arrays import Bools, Floats, Ints
from ..problem import Problem

# A change of speed by this much moves a pump's head by about a metre.
_SPEED_PER_M = 0.01
# Settings are kept to this many metres, or its equal in speed.
FINEST_M = 1e-3
# A valve that passes less than this is shut.
NO_FLOW_M3S = 1e-5
# With no more choices than this in a step, all are tried. More is surer, and each costs a full solve.
_FEW = 48


class Choices:
    """A group is a station's pumps of one type, or else one open-or-closed valve; the types come first.
    `counts` has a figure for each group. `settings` has a speed for each type, then each PRV's metres."""

    def __init__(self, problem: Problem) -> None:
        context, site_model = problem.context, problem.site_model
        self.allowed = allowed = context.availability
        self.types = [kind for station in context.stations for kind in station.types]
        self.station_of = np.array(
            [n for n, station in enumerate(context.stations) for _ in station.types], dtype=np.int64
        )
        self.max_running = np.array([station.max_running for station in context.stations], dtype=np.int64)
        self.prvs = [n for n, actuator in enumerate(context.actuators) if actuator.kind == "prv"]
        gates = [
            n for n, a in enumerate(context.actuators) if a.kind == "gate" and n not in allowed.followers
        ]
        # Pumps that the model's own controls use are known to work, so they stand for their type.
        unused = site_model.existing.flow_m3s[:, site_model.network.pump_links].max(axis=0) <= 0
        self.groups = [sorted(kind.members, key=unused.__getitem__) for kind in self.types]
        self.groups += [[gate] for gate in gates]
        # A reduced network shows nothing of what opening or closing these does.
        self.has_gates = bool(gates or allowed.followers)
        self.in_group = np.zeros((len(context.actuators), len(self.groups)), dtype=np.int64)
        for group, members in enumerate(self.groups):
            self.in_group[members, group] = 1
        self._needs = [self.in_group[list(pair)].argmax(axis=1) for pair in allowed.only_with.items()]
        self.fewest: Ints = allowed.must @ self.in_group
        self.most: Ints = allowed.may @ self.in_group
        columns = [*(kind.members[0] for kind in self.types), *self.prvs]
        self.lowest, self.highest = allowed.lowest[columns], allowed.highest[columns]
        # For each step and setting: where an operator holds it, or else NaN.
        self.held_m = allowed.held_m[:, columns]
        self.per_m = np.where(np.arange(len(columns)) < len(self.types), _SPEED_PER_M, 1.0)
        self._decimals = np.round(-np.log10(FINEST_M * self.per_m))
        self.database = self._database(problem)

    def _database(self, problem: Problem) -> list[Ints]:
        """For each station, the counts of its types in each combination, all stopped first."""
        return [
            np.array([(0,) * len(station.types), *(mix.counts for mix in mixes)], dtype=np.int64)
            for station, mixes in zip(problem.context.stations, problem.site_model.combinations, strict=True)
        ]

    def ranges(self, step: int) -> tuple[Floats, Floats]:
        """Each setting's lowest and highest."""
        return np.fmax(self.held_m[step], self.lowest), np.fmin(self.held_m[step], self.highest)

    def adjustable(self, step: int, counts: Ints) -> Bools:
        in_use = np.ones((*counts.shape[:-1], len(self.highest)), dtype=bool)
        in_use[..., : len(self.types)] = counts[..., : len(self.types)] > 0
        return np.asarray(in_use & (self.highest > self.lowest) & np.isnan(self.held_m[step]))

    def tidy(self, step: int, counts: Ints, settings: Floats) -> Floats:
        """Rounded and in range. A stopped type's speed is its highest, so that equal choices are equal."""
        rounded = np.round(settings * 10**self._decimals) / 10**self._decimals
        lowest, highest = self.ranges(step)
        return np.where(self.adjustable(step, counts), np.clip(rounded, lowest, highest), highest)

    def within(self, step: int, counts: Ints) -> Ints:
        """In range, and with every pump started that a running one needs."""
        counts = np.clip(counts, self.fewest[step], self.most[step])
        for group, lead in self._needs * len(self._needs):
            counts[lead] |= counts[group] > 0
        return np.asarray(counts)

    def running(self, step: int, counts: Ints) -> Bools:
        """Members to stand for these counts: those that must run, then the first that may."""
        on, may = self.allowed.must[step].copy(), self.allowed.may[step]
        for members, extra in zip(self.groups, (counts - self.fewest[step]).tolist(), strict=True):
            if extra > 0:
                on[[member for member in members if may[member] and not on[member]][:extra]] = True
        return np.asarray(on)

    def values(self, on: Bools, settings: Floats) -> Floats:
        """The actuators' values, for one row or several."""
        type_count = len(self.types)
        in_type = self.in_group[:, :type_count]
        values = on * (settings[..., :type_count] @ in_type.T + ~in_type.any(axis=1))
        values[..., self.prvs] = settings[..., type_count:]
        return self.allowed.with_bypasses(values)

    def read(self, row: Floats) -> tuple[Ints, Floats]:
        speeds = [row[members].max() for members in self.groups[: len(self.types)]]
        return (row > 0) @ self.in_group, np.array([*speeds, *row[self.prvs]])

    def neighbours(self, step: int, counts: Ints) -> list[Ints]:
        """One pump started, stopped or exchanged within its station, or one valve thrown. Where there are
        only a few choices in all, every one of them."""
        ranges = [range(low, high + 1) for low, high in zip(self.fewest[step], self.most[step], strict=True)]
        if prod(map(len, ranges)) <= _FEW:
            every = (np.array(each, dtype=np.int64) for each in product(*ranges))
            return [each for each in every if self.permits(step, each)]
        unit = np.eye(len(counts), dtype=np.int64)
        same_station = np.argwhere(self.station_of[:, None] == self.station_of)
        moves = [*unit, *-unit, *(unit[a] - unit[b] for a, b in same_station if a != b)]
        return [moved for move in moves if self.permits(step, moved := counts + move)]

    def permits(self, step: int, counts: Ints) -> bool:
        at_stations = np.bincount(self.station_of, counts[: len(self.types)], len(self.max_running))
        return bool((counts == self.within(step, counts)).all() and (at_stations <= self.max_running).all())
