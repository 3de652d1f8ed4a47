"""Time stamps as clock readings, and those that a file gives as one number."""

from dataclasses import dataclass

import numpy as np

from ...models.numerics.arrays import Bools, Floats, Ints
from ...models.units import DAY_S
from .cells import Cells

SECOND_US = 1_000_000
DAY_US = DAY_S * SECOND_US
_NUMBER = r"\d+(?:[.,]\d+)?(?:e\+?\d{1,2})?"
_EXCEL_EPOCH_DAYS = 25_569
# The range that each way of counting has from about 1980 to 2100, its unit, and whether it counts local days.
_COUNTS = (
    (29e3, 74e3, DAY_US, True),
    (29e9, 74e9, DAY_US / 1e6, True),  # WinCC's Time_ms
    *((3e8 * 1000**power, 4.2e9 * 1000**power, SECOND_US / 1000**power, False) for power in range(4)),
)


@dataclass(frozen=True, eq=False)
class Stamps:
    valid: Bools
    # Microseconds from 1970 by the clock that wrote them.
    clock_us: Ints
    # NaN for local time.
    offset_s: Floats

    def take(self, rows: Ints) -> "Stamps":
        return Stamps(self.valid[rows], self.clock_us[rows], self.offset_s[rows])


def serial_times(cells: Cells) -> Stamps:
    """Excel's serial days and Unix time in any unit, told apart by size."""
    numbers = cells.replace(",", ".").floats(cells.match(_NUMBER))
    clock_us, offset_s = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    for low, high, unit_us, local in _COUNTS:
        if (these := (numbers >= low) & (numbers < high)).any():
            clock_us[these] = numbers[these] * unit_us
            if local:
                clock_us[these] -= _EXCEL_EPOCH_DAYS * DAY_US
                clock_us[these] = _snapped(clock_us[these], numbers[these], unit_us)
            else:
                offset_s[these] = 0
    return Stamps(np.isfinite(clock_us), np.nan_to_num(clock_us).round().astype(np.int64), offset_s)


def _snapped(clock_us: Floats, numbers: Floats, unit_us: float) -> Floats:
    """A fraction of a day is seldom exact: take the roundest time that its digits allow."""
    digits = next((n for n in range(12) if (numbers.round(n) == numbers).all()), 12)
    minutes = clock_us / (60 * SECOND_US)
    is_exact = (abs(minutes - minutes.round()) < 1e-5).all()
    slack_us = 1000 if is_exact else max(unit_us / 10**digits / 2, 1000)
    snapped = (clock_us / 1000).round() * 1000
    for grain_us in (SECOND_US, 60 * SECOND_US, 900 * SECOND_US):
        near = (clock_us / grain_us).round() * grain_us
        snapped = np.where(abs(near - clock_us) <= slack_us, near, snapped)
    return snapped
