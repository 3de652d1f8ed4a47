"""How planning sees the hydraulic solver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from ..numerics.arrays import Bools, Floats, Ints
from ..records.plan import ValveValue
from .network import Network

# No real pressure comes near this; EPANET shows far more at a junction that is cut off.
CUT_OFF_M = 1_500.0
# How many runs go at once. It is fixed, so that a seed gives the same plan whatever the number of cores.
LANES = 2
IDEAL_HEAD_M = 100.0


@dataclass(frozen=True)
class Actuator:
    """A link that the planner sets. A pump's value is its speed, a PRV's metres, a gate's 1 for open."""

    id: str
    link: int
    kind: Literal["pump", "prv", "gate"]


def all_on(network: Network, actuators: Sequence[Actuator]) -> Floats:
    """The actuators' values with every pump at full speed, every gate open, and PRVs as the file has them."""
    return np.array([network.initial_setting[a.link] if a.kind == "prv" else 1.0 for a in actuators])


@dataclass(frozen=True, eq=False)
class DemandFactors:
    """Multipliers for each zone (columns) from each offset (rows) on."""

    offset_s: Ints
    factors: Floats


@dataclass(frozen=True, eq=False)
class Conditions:
    """Where a run starts. The default is the model's time zero, as its file has it."""

    # Times in a run are offsets from this moment of the model's patterns and controls.
    model_time_s: int = 0
    # One for each tank. Levels outside a tank's range are brought to its edge.
    levels_m: Floats | None = None
    # Speeds, settings or states of links at the start, by ID, until a control changes them.
    link_states: Mapping[str, ValveValue] = field(default_factory=dict)
    demand: DemandFactors | None = None
    # (offset, shift): from that offset the local clock, and so demand, is shifted by that many seconds.
    clock_changes: tuple[tuple[int, int], ...] = ()
    # Pumps that stay stopped, whatever a schedule or the model's own controls, rules and patterns say.
    locked_off: frozenset[str] = frozenset()

    def pattern_time_s(self, offset_s: Ints) -> Ints:
        shifted = self.model_time_s + offset_s
        for begin_s, shift_s in self.clock_changes:
            shifted = shifted + shift_s * (offset_s >= begin_s)
        return shifted

    def demand_factors(self, offset_s: Ints, zone_count: int) -> Floats:
        if self.demand is None:
            return np.ones((len(offset_s), zone_count))
        rows = np.searchsorted(self.demand.offset_s, offset_s, side="right") - 1
        return self.demand.factors[np.maximum(rows, 0)]


@dataclass(frozen=True, eq=False)
class Trace:
    """One row for each hydraulic step, holding the solution at its start."""

    # The plan step (in a run) or the case (in a batch) that each row belongs to, rising.
    case: Ints
    offset_s: Ints
    duration_s: Ints
    pressure_m: Floats
    flow_m3s: Floats
    level_m: Floats
    power_kw: Floats
    # False where the solver did not converge; such a row's figures mean nothing.
    balanced: Bools
    # The levels at each case's end.
    end_level_m: Floats
    # True where EPANET warns that it converged only once it held every link's status fixed.
    unstable: Bools
    # What the customers ask for in all. It is measured only where outflow follows pressure, and is else 0.
    asked_m3s: Floats
    # After a run, the state of every pump and controlled link, fit for `Conditions.link_states`.
    end_link_states: Mapping[str, ValveValue] = field(default_factory=dict)

    @staticmethod
    def joined(parts: Sequence["Trace"]) -> "Trace":
        arrays = [column.name for column in fields(Trace) if column.name != "end_link_states"]
        return Trace(*(np.concatenate([getattr(part, name) for part in parts]) for name in arrays))  # type: ignore[arg-type]

    @cached_property
    def first_rows(self) -> Ints:
        """Each case's first row, fit for `reduceat`."""
        return np.searchsorted(self.case, np.arange(len(self.end_level_m)))

    @cached_property
    def level_after_m(self) -> Floats:
        """The levels at each row's end."""
        after = np.concatenate([self.level_m[1:], self.level_m[:1]])
        after[self.first_rows[1:] - 1], after[-1:] = self.end_level_m[:-1], self.end_level_m[-1:]
        return after


class Hydraulics(Protocol):
    """Safe to call from several threads. The same call always gives the same figures."""

    @property
    def network(self) -> Network: ...

    @property
    def actuators(self) -> tuple[Actuator, ...]:
        """Every pump in the network's order, then the planned valves. These are the columns of `values`."""
        ...

    def run(
        self,
        conditions: Conditions,
        edges_s: Ints,
        values: Floats | None,
        step_s: int | None = None,
        most_solves: int | None = None,
    ) -> Trace:
        """Simulate from offset 0 with row i of `values` in force between edges i and i + 1, or under the
        model's own controls if there are no values. `step_s` replaces the model's hydraulic step.
        After `most_solves` it gives up: each step that is left gets one row, marked as not balanced."""
        ...

    def with_ideal_pumps(self) -> "Hydraulics":
        """The same model, in which a pump lifts any flow by `IDEAL_HEAD_M` times its speed squared and lets
        none back. A station that draws from a well is then a reservoir behind a check valve."""
        ...

    def batch(
        self, conditions: Conditions, offset_s: Ints, duration_s: Ints, levels_m: Floats, values: Floats
    ) -> Trace:
        """Simulate independent cases, each from its own offset and levels under one row of `values`.
        A case of no duration is one steady solve. Each starts from the flows of the one before, so like
        cases should stand together, and figures differ from a run's within the solver's accuracy."""
        ...
