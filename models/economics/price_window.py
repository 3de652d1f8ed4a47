"""The part of a price series that can bear on one plan. Each request is stored, so it carries no more."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import get_args

from ..records.state import PricePoint, SeriesKind

_DAY = timedelta(days=1)


def prices_around(points: Sequence[PricePoint], now: datetime, horizon_s: float) -> tuple[PricePoint, ...]:
    """Of two at one time, the last listed wins. A series that has run out keeps its last day, to repeat."""
    kinds = ([point for point in points if point.kind == kind] for kind in get_args(SeriesKind))
    return tuple(point for series in kinds for point in _around(series, now, horizon_s))


def _around(points: Sequence[PricePoint], now: datetime, horizon_s: float) -> tuple[PricePoint, ...]:
    by_time = {point.time: point for point in points}
    times = sorted(by_time)
    first = bisect_left(times, min([now, *times[-1:]]) - _DAY)
    last = bisect_left(times, now + timedelta(seconds=horizon_s) + _DAY)
    # Two more points at each end, since a series' last price lasts as long as the one before it.
    return tuple(by_time[time] for time in times[max(first - 2, 0) : last + 2])
