"""The stretch of time that one plan covers, and the steps it is cut into."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property

import numpy as np

from ..numerics.arrays import Bools, Ints
from ..site import Site
from ..units import DAY_S
from .model_clock import clock_changes, wall_clock_s
from .network import Network


@dataclass(frozen=True, eq=False)
class Horizon:
    start: datetime
    zone: tzinfo
    edges_s: Ints
    # A repeatable day's end joins its start.
    repeats: bool

    @staticmethod
    def repeatable(site: Site, network: Network, day: datetime) -> "Horizon":
        """From the model's start clock on that local date. Every day is alike, so clocks do not change."""
        midnight = day.astimezone(site.zone).replace(hour=0, minute=0, second=0, microsecond=0)
        start = midnight + timedelta(seconds=network.timing.start_clock_s)
        edges_s = np.arange(0, site.planning.horizon_s + 1, site.planning.step_s)
        return Horizon(start.astimezone(UTC), timezone(start.utcoffset() or timedelta()), edges_s, True)

    @staticmethod
    def live(site: Site, now: datetime) -> "Horizon":
        """From now. Steps keep to the local clock's grid, so the first and last may be short."""
        start, planning = now.astimezone(UTC).replace(microsecond=0), site.planning
        grid_s = np.arange(
            -wall_clock_s(start, site.zone) % planning.step_s, planning.horizon_s, planning.step_s
        )
        return Horizon(start, site.zone, np.unique([0, *grid_s, planning.horizon_s]), False)

    @property
    def step_count(self) -> int:
        return len(self.edges_s) - 1

    @property
    def length_s(self) -> int:
        return int(self.edges_s[-1])

    @cached_property
    def durations_s(self) -> Ints:
        return np.diff(self.edges_s)

    @cached_property
    def day_of_step(self) -> Ints:
        """Which 24 hours from the start each step begins in. A last part of a day joins the day before."""
        return np.minimum(self.edges_s[:-1] // DAY_S, max(self.length_s // DAY_S - 1, 0))

    @cached_property
    def clock_changes(self) -> tuple[tuple[int, int], ...]:
        return clock_changes(self.start, self.length_s, self.zone)

    @cached_property
    def wall_s(self) -> Ints:
        """The local clock in each second, counted from 1970 as if it were UTC."""
        first_s = int(self.start.astimezone(self.zone).replace(tzinfo=UTC).timestamp())
        wall_s = np.arange(first_s, first_s + self.length_s + 1)
        for offset_s, shift_s in self.clock_changes:
            wall_s[offset_s:] += shift_s
        return wall_s

    def offset_s(self, time: datetime) -> int:
        """A time with no offset is local."""
        time = time if time.tzinfo else time.replace(tzinfo=self.zone)
        return round((time.astimezone(UTC) - self.start).total_seconds())

    def local(self, offset_s: int) -> datetime:
        return (self.start + timedelta(seconds=int(offset_s))).astimezone(self.zone)

    def steps_touching(self, in_second: Bools) -> Bools:
        return np.asarray(np.logical_or.reduceat(in_second[: self.length_s], self.edges_s[:-1]))

    def offsets_at_clock(self, clock_s: int) -> Ints:
        """When the local clock first reaches this time on each day, after the start."""
        days = np.maximum.accumulate((self.wall_s - clock_s) // DAY_S)
        return np.flatnonzero(np.diff(days)) + 1
