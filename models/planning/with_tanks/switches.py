"""The search's own view of a schedule: rows of small integers, in groups that each choose one option.

There is a row for each pump and gate, and one for each station's variable speed. A group is a station,
a gate, or several of them that draw on the same water. Its options come from the combination database.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from ...network.hydraulics import Trace
from ...network.stations import Station
from ...numerics.arrays import Floats, Ints
from ..problem import Evaluation, Problem
from .layout import SPEED_CHOICES, Rows
from .shortlist import shortlist

# The most options of joined groups, and of a station whose like pumps are told apart. More model how pumps
# affect each other, and each costs a solve in every period.
_MOST_JOINT_OPTIONS, _MOST_STATION_OPTIONS = 36, 64
# Pumps whose flow and power agree within this share are interchangeable. Less tells more of them apart.
_ALIKE_WITHIN = 0.003
# The longest table of a joined group's codes, which bounds its memory.
_MOST_CODES = 200_000
# Groups are joined where stopping one changes the other's flow by more than this share. Less joins more.
_STRONG_INTERACTION = 0.04
# This share is enough where the joined options take no more than so many node solutions to measure. An error
# of a few millimetres a step adds up to a breach.
_WEAK_INTERACTION, _CHEAP_NODE_SOLUTIONS = 0.001, 2_000
# Speeds are published to this many decimals.
_SPEED_DECIMALS = 4
# A stopped station's speed row stands in the middle, so that a start is near any speed.
_IDLE_SPEED = SPEED_CHOICES // 2
# Only keeps a divisor or a tolerance above zero.
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Group:
    # Interchangeable rows share a stride, so that a code says how many of them are on and not which.
    rows: tuple[int, ...]
    strides: tuple[int, ...]
    # Each code's option, or -1 where that mix is not worth running.
    option_of_code: Ints
    # Each option's state of `rows`.
    options: Rows

    def joined(self, other: "Group") -> "Group":
        mine, theirs = self.option_of_code[None, :], other.option_of_code[:, None]
        return Group(
            self.rows + other.rows,
            self.strides + tuple(stride * len(self.option_of_code) for stride in other.strides),
            np.where((mine < 0) | (theirs < 0), -1, theirs * len(self.options) + mine).ravel(),
            np.array([[*a, *b] for b in other.options for a in self.options], dtype=np.int8),
        )


class Switches:
    def __init__(self, problem: Problem, starts: list[Floats]) -> None:
        """The mixes that `starts` use stay options, even where the database would drop them."""
        self._problem, self._allowed = problem, problem.context.availability
        actuators, stations = problem.context.actuators, problem.site_model.stations
        gates = [n for n, a in enumerate(actuators) if a.kind == "gate" and n not in self._allowed.followers]
        self.pump_count = len(problem.site_model.network.pumps)
        # The actuator behind each row but the speeds, which come last.
        self.columns = [*range(self.pump_count), *gates]
        varied = {s.name: [m for kind in s.types if kind.speed for m in kind.members] for s in stations}
        self._speed_rows = {name: pumps for name, pumps in varied.items() if pumps}
        self.row_count = len(self.columns) + len(self._speed_rows)
        seen = np.hstack([self.rows_of(values) for values in starts])
        alone = self._each_pump_alone(starts[0]) if stations else np.empty((0, 2))
        self.groups = [self._station_group(n, station, seen, alone) for n, station in enumerate(stations)]
        for row in range(self.pump_count, len(self.columns)):
            self.groups.append(Group((row,), (1,), np.arange(2), np.array([[0], [1]], dtype=np.int8)))
        self._join_those_that_interact(starts[0])
        # The groups whose pumps are to start one at a time.
        self.staggered = np.zeros(len(self.groups), dtype=bool)

    def note_failure(self, evaluation: Evaluation) -> None:
        """EPANET starts from the flows before, and can diverge when two pumps of a station start at once."""
        trace = evaluation.run.trace
        row = int(trace.balanced.argmin())
        if (step := int(trace.case[row])) and row == trace.first_rows[step]:
            starting = (evaluation.values[step] > 0) & (evaluation.values[step - 1] == 0)
            for station in self._problem.site_model.stations:
                if starting[list(station.members)].sum() > 1:
                    self.staggered |= [station.members[0] in group.rows for group in self.groups]

    @cached_property
    def first_option(self) -> Ints:
        """Options are numbered on from group to group; the last entry is their count."""
        return np.cumsum([0, *(len(group.options) for group in self.groups)])

    def rows_of(self, values: Floats) -> Rows:
        rows = np.empty((self.row_count, len(values)), dtype=np.int8)
        rows[: len(self.columns)] = values[:, self.columns].T > 0
        for row, pumps in enumerate(self._speed_rows.values(), len(self.columns)):
            lowest, highest = self._allowed.lowest[pumps], self._allowed.highest[pumps]
            share = ((values[:, pumps] - lowest) / np.maximum(highest - lowest, _TINY)).max(axis=1)
            rows[row] = np.where(
                values[:, pumps].any(axis=1), np.round(share * (SPEED_CHOICES - 1)), _IDLE_SPEED
            )
        return rows

    def values_of(self, rows: Rows, like: Floats) -> Floats:
        """PRV settings are those of `like`, and so are speeds wherever their station is as it was there."""
        values = like.copy()
        values[:, self.columns] = rows[: len(self.columns)].T
        before = self.rows_of(like) if self._speed_rows else rows
        for row, pumps in enumerate(self._speed_rows.values(), len(self.columns)):
            lowest, highest = self._allowed.lowest[pumps], self._allowed.highest[pumps]
            speeds = lowest + (highest - lowest) * rows[row, :, None] / (SPEED_CHOICES - 1)
            same = (rows[[row, *pumps]] == before[[row, *pumps]]).all(axis=0)
            values[:, pumps] *= np.where(same[:, None], like[:, pumps], speeds.round(_SPEED_DECIMALS))
        return self._allowed.with_bypasses(values)

    def options_of(self, rows: Rows) -> Ints:
        """Each group's (rows) option in each step (columns)."""
        chosen = [g.option_of_code[np.array(g.strides) @ rows[list(g.rows)]] for g in self.groups]
        return (
            np.array(chosen, dtype=np.int64).reshape(len(self.groups), rows.shape[1])
            + self.first_option[:-1, None]
        )

    def _station_group(self, number: int, station: Station, seen: Rows, alone: Floats) -> Group:
        mixes = {(0,) * len(station.types), *shortlist(self._problem, number)}
        # Pumps of one type can still differ by their own pipework.
        sets = [_alike(kind.members, alone) for kind in station.types]
        if len(counts := _shared_out(mixes, sets)) > _MOST_STATION_OPTIONS:
            sets, counts = [[list(kind.members)] for kind in station.types], mixes
        alike = [members for of_type in sets for members in of_type]
        counts |= set(map(tuple, np.array([seen[members].sum(axis=0) for members in alike]).T.tolist()))
        strides = np.cumprod([1, *(len(members) + 1 for members in alike)])
        rows = [member for members in alike for member in members]
        row_strides = [int(stride) for stride, members in zip(strides, alike, strict=False) for _ in members]
        varied, positions = self._speed_rows.get(station.name, []), 1
        if varied:
            rows.append(len(self.columns) + list(self._speed_rows).index(station.name))
            row_strides.append(int(strides[-1]))
            positions = SPEED_CHOICES
        option_of_code = np.full(strides[-1] * positions, -1)
        options: list[list[int]] = []
        for mix, position in product(sorted(counts, key=lambda mix: (sum(mix), mix)), range(positions)):
            on = [
                int(m < count) for count, members in zip(mix, alike, strict=True) for m in range(len(members))
            ]
            if position == 0 or any(state and row in varied for state, row in zip(on, rows, strict=False)):
                options.append([*on, position][: len(rows)])
            option_of_code[strides @ (*mix, position)] = len(options) - 1
        return Group(tuple(rows), tuple(row_strides), option_of_code, np.array(options, dtype=np.int8))

    def _solve(self, rows: Rows, like: Floats) -> Trace:
        """The first instant under each column of `rows`, with the tanks half full."""
        tanks, steps = self._problem.site_model.network.tanks, np.zeros(rows.shape[1], dtype=np.int64)
        levels_m = np.tile([tank.full_m - tank.range_m / 2 for tank in tanks], (len(steps), 1))
        return self._problem.try_steps(steps, levels_m, self.values_of(rows, like[steps]), instant=True).trace

    def _each_pump_alone(self, like: Floats) -> Floats:
        """Each pump's flow and power when it runs alone at its station, and one runs at each other."""
        pumps = np.arange(self.pump_count)
        rows = np.ones((self.row_count, self.pump_count), dtype=np.int8)
        for members in (list(station.members) for station in self._problem.site_model.stations):
            rows[members[1:]] = 0
            rows[np.ix_(members, members)] = np.eye(len(members))
        trace = self._solve(rows, like)
        return np.column_stack(
            [trace.flow_m3s[pumps, self._problem.site_model.network.pump_links], trace.power_kw[pumps, pumps]]
        )

    def _join_those_that_interact(self, like: Floats) -> None:
        if len(self.groups) < 2:
            return
        interaction, nodes = self._interaction(like), len(self._problem.site_model.network.node_ids)
        members = [[n] for n in range(len(self.groups))]
        for flat in np.argsort(-interaction, axis=None, kind="stable"):
            pair = np.unravel_index(flat, interaction.shape)
            one, other = (next(m for m in members if n in m) for n in pair)
            joint = [self.groups[n] for n in one + other]
            options = prod(len(g.options) for g in joint)
            fits = (
                options <= _MOST_JOINT_OPTIONS and prod(len(g.option_of_code) for g in joint) <= _MOST_CODES
            )
            least = _WEAK_INTERACTION if options * nodes <= _CHEAP_NODE_SOLUTIONS else _STRONG_INTERACTION
            if one is not other and interaction[pair] > least and fits:
                members.remove(other)
                one += other
        groups, self.groups = self.groups, []
        for first, *rest in members:
            self.groups.append(groups[first])
            for n in rest:
                self.groups[-1] = self.groups[-1].joined(groups[n])

    def _interaction(self, like: Floats) -> Floats:
        """With every group running, by what share each one's flow (columns) moves when one (rows) stops."""
        problem, count = self._problem, len(self.groups)
        rows = np.zeros((self.row_count, count + 1), dtype=np.int8)
        for n, group in enumerate(self.groups):
            rows[list(group.rows)] = group.options[len(group.options) // 2][:, None]
            rows[list(group.rows), n] = 0
        links = [problem.context.actuators[column].link for column in self.columns]
        flow_m3s = np.abs(np.nan_to_num(self._solve(rows, like).flow_m3s[:, links]))
        flows = np.array(
            [flow_m3s[:, [r for r in g.rows if r < len(links)]].sum(axis=1) for g in self.groups]
        ).T
        return np.asarray(np.abs(flows[:-1] - flows[-1]) / np.maximum(flows.max(axis=0), _TINY))


def _alike(members: tuple[int, ...], alone: Floats) -> list[list[int]]:
    sets: list[list[int]] = []
    for member in members:
        same = [s for s in sets if np.allclose(alone[s[0]], alone[member], rtol=_ALIKE_WITHIN, atol=_TINY)]
        if same:
            same[0].append(member)
        else:
            sets.append([member])
    return sets


def _shared_out(mixes: set[tuple[int, ...]], sets: list[list[list[int]]]) -> set[tuple[int, ...]]:
    """Every way to draw each mix's count of a type from that type's sets."""
    ways = [list(product(*(range(len(members) + 1) for members in of_type))) for of_type in sets]
    return {
        sum(parts, ())
        for mix in mixes
        for parts in product(
            *([w for w in of_type if sum(w) == n] for of_type, n in zip(ways, mix, strict=True))
        )
    }
