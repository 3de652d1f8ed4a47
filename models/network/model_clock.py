"""Where real instants fall in a model's patterns, which follow the local clock."""

from datetime import UTC, datetime, timedelta, tzinfo

from .network import Network

_A_MONDAY = datetime(2001, 1, 1, tzinfo=UTC)
_CHANGES_FALL_ON_S = 900


def wall_clock_s(time: datetime, zone: tzinfo) -> int:
    """Seconds on the local wall clock since a Monday's midnight."""
    return int((time.astimezone(zone).replace(tzinfo=UTC) - _A_MONDAY).total_seconds())


def model_time_s(network: Network, time: datetime, zone: tzinfo) -> int:
    """A model with weekly patterns is taken to begin on a Monday."""
    return (wall_clock_s(time, zone) - network.timing.start_clock_s) % network.cycle_s


def clock_changes(start: datetime, duration_s: int, zone: tzinfo) -> tuple[tuple[int, int], ...]:
    """Each (offset, shift) in seconds at which the local clock jumps."""
    start = start.astimezone(UTC).replace(microsecond=0)
    changes, shifted_s, clock_s = [], 0, wall_clock_s(start, zone)
    for offset_s in range(-int(start.timestamp()) % _CHANGES_FALL_ON_S, duration_s + 1, _CHANGES_FALL_ON_S):
        shift_s = wall_clock_s(start + timedelta(seconds=offset_s), zone) - clock_s - offset_s - shifted_s
        if shift_s:
            changes.append((offset_s, shift_s))
            shifted_s += shift_s
    return tuple(changes)
