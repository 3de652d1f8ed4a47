"""The shape that every limit has: something measured in each step, and a bound on it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, cast

import numpy as np

from ..network.horizon import Horizon
from ..network.hydraulics import Actuator, Trace
from ..network.network import Network
from ..network.stations import Station
from ..numerics.arrays import Bools, Floats, Ints
from ..records.plan import LimitNote
from ..records.state import PlantState
from ..site import Site
from .availability import Availability
from .reference import is_sound_reference
from .titles import title_of


@dataclass(frozen=True, eq=False)
class Context:
    """What limits are built from."""

    site: Site
    network: Network
    stations: tuple[Station, ...]
    actuators: tuple[Actuator, ...]
    horizon: Horizon
    availability: Availability
    # The model's own controls over the repeatable day, at the hydraulic step being judged.
    existing: Trace
    state: PlantState | None
    # `existing` as it was first given, at the ordinary step. It decides which elements a guard has, so that
    # they are the same at every step.
    ordinary: Trace = field(default=cast(Trace, None))

    def __post_init__(self) -> None:
        object.__setattr__(self, "ordinary", self.ordinary or self.existing)

    @cached_property
    def guarded(self) -> bool:
        """Whether the guards that compare a plan with existing operation apply."""
        return self.site.limits.do_no_harm and is_sound_reference(self.network, self.ordinary)

    @cached_property
    def reference(self) -> Trace:
        """What those guards take their bounds from."""
        return self.existing if is_sound_reference(self.network, self.existing) else self.ordinary

    @property
    def no_worse(self) -> bool:
        return self.site.limits.existing_shortfalls == "no worse"

    @property
    def is_prv(self) -> Bools:
        """For each actuator."""
        return np.array([actuator.kind == "prv" for actuator in self.actuators], dtype=bool)


@dataclass(frozen=True, eq=False)
class Run:
    """A trace, with the actuators' values and the plan step of each of its cases."""

    trace: Trace
    values: Floats
    steps: Ints

    def lowest(self, rows: Floats) -> Floats:
        return rows if len(rows) == len(self.steps) else np.minimum.reduceat(rows, self.trace.first_rows)

    def highest(self, rows: Floats) -> Floats:
        return rows if len(rows) == len(self.steps) else np.maximum.reduceat(rows, self.trace.first_rows)

    def running(self, pump_count: int) -> Bools:
        """Which pumps are told to run in each case."""
        return self.values[:, :pump_count] > 0


@dataclass(frozen=True, eq=False)
class Extreme:
    """Beyond this, for each element, the figure says how bad a breach is but is no true reading."""

    beyond: Floats
    wording: str


@dataclass(frozen=True, eq=False)
class Limit:
    name: str
    elements: tuple[str, ...]
    # The worst figure in each case (rows) for each element (columns).
    measure: Callable[[Run], Floats]
    # One for each element, or for each step and element. Infinite where there is no bound.
    bound: Floats
    # A format string of `element`, `value` and `bound`.
    wording: str
    sense: Literal[1, -1] = 1  # at least, or at most
    # "instant" and "level" limits can judge a batch of single steps; the others need a whole run.
    scope: Literal["instant", "level", "day", "schedule"] = "instant"
    # How much of the figure weighs the same as a metre.
    scale: Floats | float = 1.0
    # In units of `scale`: what the solver's own rounding can move the figure by.
    noise: float = 1e-6
    # How far inside the bound the search aims. Only the bound itself can be breached.
    margin: Floats | float = 0.0

    extreme: Extreme | None = None

    def slack(self, run: Run, *, with_margin: bool = True) -> Floats:
        """Negative where the limit is broken, in units of `scale`."""
        bound = self.bound[run.steps] if self.bound.ndim == 2 else self.bound
        inside = self.sense * (self.measure(run) - bound)
        if with_margin:
            inside = inside - (
                np.asarray(self.margin)[run.steps] if np.ndim(self.margin) == 2 else self.margin
            )
        return np.asarray(inside / self.scale + self.noise)

    def is_extreme(self, run: Run) -> Bools:
        measured = self.measure(run)
        beyond = self.extreme.beyond if self.extreme else -self.sense * np.inf
        return np.asarray(self.sense * (measured - beyond) < 0)

    def notes(self, run: Run, horizon: Horizon, within: float = 0.0) -> Iterator[LimitNote]:
        """For a whole run: each element's worst step, that breaks the bound or, if `within` is given, comes
        that close to the search's aim. The worst come first."""
        slack, measured = (
            np.nan_to_num(self.slack(run, with_margin=bool(within)), nan=-1.0),
            self.measure(run),
        )
        bound, extreme = np.broadcast_to(self.bound, slack.shape), self.is_extreme(run)
        for column in np.argsort(slack.min(axis=0), kind="stable"):
            step = int(slack[:, column].argmin())
            if slack[step, column] >= within:
                return
            element, offset_s = self.elements[column], int(horizon.edges_s[step + (self.scope == "level")])
            what = self.wording.format(
                element=element, value=measured[step, column], bound=bound[step, column]
            )
            if self.extreme and extreme[step, column]:
                what = self.extreme.wording.format(element=element)
            when = f"forecast for {horizon.local(offset_s):%a %H:%M}"
            yield LimitNote(
                limit=self.name,
                element=element,
                offset_s=offset_s,
                text=f"{title_of(self.name)}, {when}: {what}",
            )
