"""An area's demand from its inflow, outflow and change in storage.

The model has already been run through the same time with the same pumps, so the balance is taken on the
differences from it: demand = what the model drew + (metered - modelled) inflow - (measured - modelled)
storage. That way the model fills in between sparse readings, and for links that have no meter.

A level is read at each end of the window, so noise of s in tanks of area A adds s √(2 Σ A²) to the volume.
"""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field

from ..network.network import Tank
from ..units import HOUR_S
from .areas import Area
from .pumps import Switch

# One standard deviation of a level reading: a usual transmitter's 0.25% of four metres. More hides larger
# bursts in a zone with a wide tank, and less takes ripples for bursts.
LEVEL_NOISE_M = 0.01
# Over less time than this, a level's noise swamps the demand.
_SHORTEST_S = 0.9 * HOUR_S
# A switch whose moment is uncertain is spread over this many times the doubt, up to a limit.
_DILUTION, _MOST_DILUTED_S = 16, 6 * HOUR_S


def noise_m3(area: Area, tanks: Sequence[Tank]) -> float:
    return LEVEL_NOISE_M * math.sqrt(2 * sum(tanks[n].area_m2 ** 2 for n in area.tanks))


@dataclass(slots=True)
class Window:
    """Sums since `begin_s`."""

    begin_s: int
    # Noise can make a short balance negative; that much is taken off the next, so that none is lost.
    owed_m3: float = 0.0
    shortest_s: float = _SHORTEST_S
    model_m3: float = 0.0
    drawn_m3: float = 0.0
    surplus_m3: float = 0.0
    # For each inlet: metered minus modelled volume, and the seconds that it was taken over.
    flow_errors: dict[str, tuple[float, int]] = field(default_factory=dict)

    def add_flow_errors(self, area: Area, errors_m3s: Mapping[str, float], duration_s: int) -> None:
        for link in area.inlets.keys() & errors_m3s.keys():
            total_m3, over_s = self.flow_errors.get(link, (0.0, 0))
            self.flow_errors[link] = total_m3 + errors_m3s[link] * duration_s, over_s + duration_s

    def add_switches(self, switches: Iterable[Switch]) -> None:
        doubt_s = max((switch.latest_s - switch.likely_s for switch in switches), default=0.0)
        self.shortest_s = max(self.shortest_s, min(_DILUTION * doubt_s, _MOST_DILUTED_S))

    def demand_m3(self, area: Area, now_s: int, tanks_just_read: Set[int]) -> float | None:
        """None until the window can be closed."""
        duration_s = now_s - self.begin_s
        metered = (
            tanks_just_read >= set(area.tanks) if area.tanks else len(self.flow_errors) == len(area.inlets)
        )
        if duration_s < self.shortest_s or not metered:
            return None
        extra_m3s = sum(
            area.inlets[link] * total_m3 / over_s for link, (total_m3, over_s) in self.flow_errors.items()
        )
        return self.drawn_m3 + extra_m3s * duration_s - self.surplus_m3 - self.owed_m3
