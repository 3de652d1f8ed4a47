"""The pump combination database of Jin and Wu: what each mix of a station's pumps gives at each head."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..errors import SiteKeyError
from ..numerics.arrays import Floats
from .pump import KW_PER_M_M3S
from .stations import MOST_COMBINATIONS, Station

HEAD_STEP_M = 0.5
# A constant-power pump reaches any head, so its rows stop here unless the station has a range.
_HIGHEST_HEAD_M = 300.0


@dataclass(frozen=True, eq=False)
class Combination:
    """Flows add at equal head. Variable-speed pumps are at their top speed."""

    name: str
    # How many of each of the station's types run.
    counts: tuple[int, ...]
    head_m: Floats
    flow_m3s: Floats
    power_kw: Floats
    efficiency: Floats


def combinations(station: Station) -> tuple[Combination, ...]:
    """Every mix of one or more pumps, up to `max_running`, over the heads that all of its pumps reach."""
    sizes = [len(kind.members) for kind in station.types]
    mixes = list(islice(_mixes(sizes, station.max_running), MOST_COMBINATIONS + 2))[1:]
    if len(mixes) > MOST_COMBINATIONS:
        problem = f"its pumps make over {MOST_COMBINATIONS} combinations. Lower `max_running`, or split it."
        raise SiteKeyError(("stations", station.name), problem)
    speeds = np.array([kind.speed[1] if kind.speed else 1.0 for kind in station.types])
    reach_m = np.array([kind.performance.head_range_m for kind in station.types]) * speeds[:, None] ** 2
    reach_m[np.isinf(reach_m)] = (
        station.rules.head_m[1] + HEAD_STEP_M if station.rules.head_m else _HIGHEST_HEAD_M
    )
    head_m = np.arange(HEAD_STEP_M, reach_m.max(), HEAD_STEP_M)
    curves = [(kind.performance, float(speed)) for kind, speed in zip(station.types, speeds, strict=True)]
    flow_m3s = np.array([curve.flow_m3s(head_m, speed) for curve, speed in curves])
    power_kw = np.array([curve.power_kw(head_m, speed) for curve, speed in curves])
    out_of_reach = (head_m < reach_m[:, :1]) | (head_m >= reach_m[:, 1:])
    kw_per_m_m3s = KW_PER_M_M3S * station.types[0].performance.specific_gravity

    def combination(counts: tuple[int, ...]) -> Combination:
        reached = ~out_of_reach[np.array(counts) > 0].any(axis=0)
        heads, flows, powers = head_m[reached], (counts @ flow_m3s)[reached], (counts @ power_kw)[reached]
        parts = [
            t.name + (f"({n})" if n > 1 else "") for t, n in zip(station.types, counts, strict=True) if n
        ]
        return Combination(
            "".join(parts), counts, heads, flows, powers, kw_per_m_m3s * heads * flows / powers
        )

    return tuple(map(combination, sorted(mixes, key=lambda counts: (sum(counts), [-n for n in counts]))))


def _mixes(sizes: list[int], most: int) -> Iterator[tuple[int, ...]]:
    if not sizes:
        yield ()
        return
    for count in range(min(sizes[0], most) + 1):
        for rest in _mixes(sizes[1:], most - count):
            yield (count, *rest)
