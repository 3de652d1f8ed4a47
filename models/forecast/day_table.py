"""Lays a series out by the local clock, so that 07:00 stays under 07:00 when the clocks change."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Floats, Ints
from ..units import DAY_S
from .averages import ratio
from .calendar import Calendar

_MOST_SLOTS = 288


@dataclass(frozen=True, eq=False)
class DayTable:
    """Each row is 24 hours of slots, beginning at the time of day at which the forecast does."""

    slots: int
    past_rows: int
    rows: int
    # Counted from the start of 1970 by the local clock.
    first_slot: int
    cell_of_step: Ints
    past_steps: int

    @classmethod
    def of(cls, start_s: int, step_s: int, past_steps: int, steps: int, calendar: Calendar) -> "DayTable":
        slots = min(max(DAY_S // step_s, 1), _MOST_SLOTS)
        middles_s = start_s + np.arange(past_steps + steps) * step_s + step_s // 2
        slot = calendar.clock_s(middles_s) * slots // DAY_S
        now = int(slot[past_steps])
        past_rows = -((int(slot.min()) - now) // slots)
        cell = slot - now + past_rows * slots
        # When the clocks go back, the steps on either side of now can cross.
        cell[past_steps:] = np.maximum(cell[past_steps:], past_rows * slots)
        return cls(slots, past_rows, int(cell.max()) // slots + 1, now - past_rows * slots, cell, past_steps)

    def fold(self, values: Floats) -> Floats:
        """The mean of the values in each cell, from the first step on."""
        seen = np.isfinite(values)
        cells, size = self.cell_of_step[: len(values)][seen], self.rows * self.slots
        means = ratio(np.bincount(cells, values[seen], size), np.bincount(cells, minlength=size))
        return means.reshape(self.rows, self.slots)

    def ahead(self, table: Floats) -> Floats:
        """The table's value at each step of the forecast."""
        return table.ravel()[self.cell_of_step[self.past_steps :]]

    @property
    def first_day(self) -> int:
        return self.first_slot // self.slots

    def by_date(self, table: Floats) -> Floats:
        """The same cells in rows that begin at midnight."""
        shift = self.first_slot % self.slots
        return np.pad(table.ravel(), (shift, self.slots - shift), constant_values=np.nan).reshape(
            -1, self.slots
        )

    def from_dates(self, table: Floats) -> Floats:
        return table.ravel()[self.first_slot % self.slots :][: self.rows * self.slots].reshape(self.rows, -1)
