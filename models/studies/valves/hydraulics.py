"""How the valve study sees the hydraulic solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ...network.hydraulics import Conditions, Trace
from ...network.network import Network
from ...numerics.arrays import Floats, Ints
from .kinds import Kind


class ValvePlace(NamedTuple):
    """A pipe, and the end that its valve stands at: a PRV's outlet is that end's junction."""

    pipe: int
    end: int


Layout = tuple[ValvePlace, ...]


@dataclass(frozen=True)
class Valve:
    kind: Kind
    place: ValvePlace
    # One for each period: β, per cent open or metres.
    settings: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Span:
    """The periods studied. One steady state is a single period of no length."""

    start: Conditions
    edges_s: Ints


class ValveHydraulics(Protocol):
    """Not safe to share between threads."""

    @property
    def network(self) -> Network: ...

    @property
    def hazen_williams(self) -> Floats | None:
        """Each link's coefficient, if the model has them."""
        ...

    def run(self, valves: Sequence[Valve], span: Span, step_s: int) -> tuple[Network, Trace]:
        """The model as it would be written with these valves, under its own controls and options."""
        ...

    def moment(self, offset_s: int, step_s: int) -> Conditions:
        """Where the model's own controls have brought its tanks and links by then."""
        ...

    def hold(self, moment: Conditions) -> None:
        """Stop the model at this moment, with no new valves, and forget every earlier trial."""
        ...

    def solve(self, pipes: Ints, losses: Floats) -> Trace:
        """One steady state for each row, with these loss coefficients added to these pipes. A loss of 0
        changes nothing, and an infinite one closes the pipe."""
        ...
