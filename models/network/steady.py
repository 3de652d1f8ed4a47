"""How learning sees the hydraulic solver: the model under any corrections, and its steady states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from ..numerics.arrays import Bools, Floats, Ints
from ..records.corrections import Corrections
from ..records.plan import ValveValue
from .hydraulics import Hydraulics


@dataclass(frozen=True, eq=False)
class SteadyCases:
    """A row for each case."""

    model_time_s: Ints
    levels_m: Floats
    # Every case names the same links, which the model's controls then leave alone.
    link_states: Sequence[Mapping[str, ValveValue]]
    # A column for each of the model's patterns, and a last one for demand that has none.
    multipliers: Floats
    zone_factors: Floats


@dataclass(frozen=True, eq=False)
class SteadyStates:
    head_m: Floats
    flow_m3s: Floats
    power_kw: Floats
    # By link: whether it passes nothing, and whether it is a valve that holds its setting.
    closed: Bools
    regulating: Bools
    balanced: Bools


class CorrectedModels(Protocol):
    @property
    def digest(self) -> str:
        """Of the model that is corrected."""
        ...

    def hydraulics(self, corrections: Corrections, owner: object) -> Hydraulics:
        """Open for as long as `owner` lives, or until the uncorrected model is closed."""
        ...

    def steady_states(self, corrections: Corrections, cases: SteadyCases) -> SteadyStates: ...
