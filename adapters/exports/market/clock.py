"""From a market's clock times to UTC, by whatever marks it has for the hour that happens twice."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ....models.errors import InputError
from ....models.numerics.arrays import Bools, Ints
from ..local_time import SKIPPED, both_passes, in_utc
from ..rules import AmbiguousFileError
from ..stamp_reader import StampReader
from ..stamps import SECOND_US, Stamps


@dataclass(frozen=True, eq=False)
class MarketClock:
    reader: StampReader
    rows: Ints
    priced: Bools
    # The rows whose time is written as a second pass, and those that a column of flags marks.
    second: Bools
    flagged: Bools | None

    def starts_us(self, ends: Stamps, period_us: int | None) -> Ints:
        """When the periods with these ends began."""
        if not self.second.any() and (self.flagged is None or not self.flagged.any()):
            with suppress(AmbiguousFileError):
                times_us = self.in_utc(ends)
                timed = times_us != SKIPPED
                times_us[timed] -= period_us or self._lengths_us(times_us[timed])
                return times_us
        # Where the clocks change, an end is often written by the clock that its period began on.
        return self.in_utc(shifted(ends, -(period_us or self._lengths_us(ends.clock_us))))

    def in_utc(self, stamps: Stamps) -> Ints:
        earlier, later = both_passes(stamps.clock_us, self.reader.zone)
        twice, second = (earlier != later) & np.isnan(stamps.offset_s), self.second
        if self.flagged is not None:
            # A flag that is also set outside the repeated hour marks summer time.
            second = second | (~self.flagged if (self.flagged & (earlier == later)).any() else self.flagged)
        if self.flagged is not None or (second & twice).any():
            return self._by_order(_settled(stamps, twice, np.where(second, later, earlier)))
        with suppress(AmbiguousFileError):
            return self._by_order(stamps)
        # Of two rows with one clock time, only one may name its zone.
        said = (earlier != later) & ~twice
        said_us = stamps.clock_us[said] - (stamps.offset_s[said] * SECOND_US).astype(np.int64)
        for own, other in ((earlier, later), (later, earlier)):
            stamps = _settled(stamps, twice & np.isin(other, said_us), own)
        return self._by_order(stamps)

    def _by_order(self, stamps: Stamps) -> Ints:
        return in_utc(stamps, np.zeros_like(self.rows), self.rows, self.priced, self.reader)

    def _lengths_us(self, ends_us: Ints) -> Ints:
        """The time since the end before, unless that is a gap: longer than the periods on both sides."""
        distinct, places = np.unique(ends_us, return_inverse=True)
        if len(distinct) < 2:
            raise unknown_length(self.reader, self.rows[0])
        gaps = np.diff(distinct)
        around = np.pad(gaps, 1, mode="reflect" if len(gaps) > 1 else "edge")
        lengths = np.where(gaps > np.maximum(around[:-2], around[2:]), around[2:], gaps)
        return np.asarray(np.concatenate([lengths[:1], lengths])[places])


def shifted(stamps: Stamps, by_us: Ints | int) -> Stamps:
    return replace(stamps, clock_us=stamps.clock_us + by_us)


def unknown_length(reader: StampReader, row: int) -> InputError:
    mend = reader.rules.ask_for("period", 'its length, such as "30min"')
    return reader.grid.ambiguity(f"nothing shows how long a period is. {mend}", row)


def _settled(stamps: Stamps, where: Bools, utc_us: Ints) -> Stamps:
    return replace(stamps, offset_s=np.where(where, (stamps.clock_us - utc_us) / SECOND_US, stamps.offset_s))
