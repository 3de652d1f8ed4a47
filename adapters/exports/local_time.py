"""From local clock readings to UTC, across the hour that happens twice and the one that never does."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from ...models.numerics.arrays import Bools, Ints
from .stamp_reader import StampReader
from .stamps import DAY_US, SECOND_US, Stamps

# The time of a row that is to be left out.
SKIPPED = np.iinfo(np.int64).min


def in_utc(stamps: Stamps, series: Ints, rows: Ints, filled: Bools, reader: StampReader) -> Ints:
    """Microseconds from 1970. The rows are in the file's order; `filled` marks those that hold a value."""
    utc_us = stamps.clock_us - (np.nan_to_num(stamps.offset_s) * SECOND_US).astype(np.int64)
    local = np.flatnonzero(np.isnan(stamps.offset_s))
    clock_us = stamps.clock_us[local]
    times = pd.DatetimeIndex(clock_us.astype("datetime64[us]"))
    earlier, later = both_passes(clock_us, reader.zone)
    said = reader.rules.form.clock_change or ("skip" if reader.rules.lenient else None)
    if (missing := (earlier == SKIPPED) & filled[local]).any() and said != "skip":
        at = missing.argmax()
        mend = reader.rules.ask_for(
            "timezone", 'the file\'s own zone, such as "UTC" or "Etc/GMT-1" for UTC+1'
        )
        problem = f"{times[at]} never happened in {reader.zone}: the clocks went forward. {mend}"
        raise reader.grid.ambiguity(problem, rows[local[at]])
    chosen = np.where(earlier == later, earlier, SKIPPED)
    for day in np.unique(clock_us[earlier != later] // DAY_US):
        near = np.flatnonzero((abs(clock_us // DAY_US - day) <= 1) & (earlier != SKIPPED))
        chosen[near] = _by_order(earlier[near], later[near], series[local[near]])
    if (unsettled := (chosen == SKIPPED) & (earlier != later) & filled[local]).any():
        if said is None:
            at = unsettled.argmax()
            mend = reader.rules.ask_for("clock_change", '"earlier", "later" or "skip"')
            problem = f"{times[at]} happened twice in {reader.zone}, and nothing says which this is."
            raise reader.grid.ambiguity(f"{problem} {mend}", rows[local[at]])
        if said != "skip":
            chosen[unsettled] = (earlier if said == "earlier" else later)[unsettled]
    utc_us[local] = chosen
    return utc_us


def both_passes(clock_us: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """The earlier and the later instant at which the clock showed each time; SKIPPED if it never did."""
    times = pd.DatetimeIndex(clock_us.astype("datetime64[us]"))
    summer, winter = (
        times.tz_localize(zone, ambiguous=np.full(len(times), dst), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy()
        .astype(np.int64)
        for dst in (True, False)
    )
    return np.minimum(summer, winter), np.maximum(summer, winter)


def _by_order(earlier: Ints, later: Ints, series: Ints) -> Ints:
    """The order of all the rows may settle it, or else that of each series' own."""
    if (chosen := _in_sequence(earlier, later, series)) is not None:
        return chosen
    chosen = np.where(earlier == later, earlier, SKIPPED)
    for one in np.unique(series[earlier != later]):
        own = np.flatnonzero(series == one)
        if (found := _in_sequence(earlier[own], later[own], series[own])) is not None:
            chosen[own] = found
    return chosen


def _in_sequence(earlier: Ints, later: Ints, series: Ints) -> Ints | None:
    """The times that put the rows in order, either way up, where the clock is seen to go back once."""
    for direction in (1, -1):
        early, late = earlier[::direction], later[::direction]
        twice = np.flatnonzero(early != late)
        steps = np.diff(early[twice])
        backs = np.flatnonzero(steps < 0)
        if not backs.size and np.ptp(series) == 0:
            backs = np.flatnonzero(steps == 0)
            # Rows that are each written twice stand still several times, and the clock goes back midway.
            backs = backs[len(backs) // 2 :][:1] if len(backs) == len(steps) and len(backs) % 2 else backs
        # Without a row outside the hour or a stamp that recurs, nothing shows which way the rows run.
        if len(backs) == 1 and (len(twice) < len(early) or len(np.unique(early)) < len(early)):
            chosen = np.where(np.arange(len(early)) > twice[backs[0]], late, early)
            if (np.diff(chosen) >= 0).all():
                return chosen[::direction]
    return None
