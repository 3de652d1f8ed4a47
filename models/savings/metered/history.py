"""A historian's readings as means over even slots of time, with NaN wherever it cannot be known."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...numerics.arrays import Bools, Floats
from ...site import Site
from ...site.telemetry import STATE_QUANTITIES, Quantity
from ...units import DAY_S, HOUR_S

SLOT_S = 300
SLOTS_A_DAY = DAY_S // SLOT_S
# A silence this short is always bridged, and a day may lack this much. More keeps days on less evidence.
BRIDGED_S = HOUR_S
# A silence is a gap once it is this many times the tag's usual longest. More takes longer faults for calm.
_OVERDUE = 3
# A tag is polled if most of its readings come within this share of one period apart.
_JITTER = 0.1
# A value within this share of its range from either end is at rest.
_AT_AN_END = 0.02


class Readings(NamedTuple):
    """One tag's, in order of time. A value is NaN where its quality was not good."""

    times_s: Floats
    values: Floats


def readings_by_tag(site: Site, frame: pd.DataFrame) -> dict[str, Readings]:
    """From the columns `time`, `tag`, `value` and `quality`, in order of time."""
    times_s = np.asarray((frame["time"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), dtype=np.float64)
    values = frame["value"].where(frame["quality"] == "good").to_numpy(dtype=np.float64)
    rows = frame.groupby("tag", observed=True).indices
    found = {}
    for name, tag in site.telemetry.tags.items():
        if name in rows:
            own = values[rows[name]]
            if tag.quantity in STATE_QUANTITIES:
                states, which = np.unique(own, return_inverse=True)
                meant = np.array([tag.apply_inversion(s) if tag.can_read(s) else np.nan for s in states])
                own = meant[which]
            found[name] = Readings(times_s[rows[name]], own)
    return found


@dataclass(frozen=True, eq=False)
class SlotHistory:
    site: Site
    readings: Mapping[str, Readings]
    begin_s: int
    day_count: int

    @cached_property
    def edges_s(self) -> Floats:
        return self.begin_s + SLOT_S * np.arange(self.day_count * SLOTS_A_DAY + 1.0)

    @property
    def unknown(self) -> Floats:
        return np.full(self.day_count * SLOTS_A_DAY, np.nan)

    def tags(self, quantity: Quantity, element: str) -> list[str]:
        """Those that measure it, and have a good reading."""
        return self._tags.get((quantity, element), [])

    def mean(
        self,
        quantity: Quantity,
        element: str,
        within: tuple[float, float] = (-np.inf, np.inf),
        above: float | None = None,
    ) -> Floats:
        """In each slot, by the first of its tags that knows. Readings not `within` these bounds are faults.
        With `above`, it is the share of the slot in which the value was above that."""
        found = self.unknown
        for name in self.tags(quantity, element):
            times_s, values = self.readings[name]
            values = np.where((values >= within[0]) & (values <= within[1]), values, np.nan)
            found = np.where(np.isnan(found), self._slot_means(name, Readings(times_s, values), above), found)
        return np.where(self._outages, np.nan, found)

    def at_day_edges(self, by_slot: Floats) -> Floats:
        """At each day's start and the last day's end, if a slot near enough is known."""
        centres_s = self.edges_s[:-1][known := np.isfinite(by_slot)] + SLOT_S / 2
        edges_s = self.edges_s[::SLOTS_A_DAY]
        if not known.any():
            return np.full(len(edges_s), np.nan)
        near = np.diff(np.searchsorted(centres_s, [edges_s - BRIDGED_S, edges_s + BRIDGED_S]), axis=0)[0] > 0
        return np.where(near, np.interp(edges_s, centres_s, by_slot[known]), np.nan)

    @cached_property
    def _tags(self) -> dict[tuple[Quantity, str], list[str]]:
        found: dict[tuple[Quantity, str], list[str]] = {}
        for name, tag in self.site.telemetry.tags.items():
            if name in self.readings and np.isfinite(self.readings[name].values).any():
                found.setdefault((tag.quantity, tag.element), []).append(name)
        return found

    @cached_property
    def _heard_s(self) -> Floats:
        return np.unique(np.concatenate([times_s for times_s, _ in self.readings.values()]))

    @cached_property
    def _outages(self) -> Bools:
        """The slots in which the historian itself was silent, so that no value can be taken to stand."""
        gaps_s = np.append(np.diff(self._heard_s), 0.0)
        silent = np.append(gaps_s > _longest_silence_s(gaps_s), False)
        return np.asarray(silent[np.searchsorted(self._heard_s, self.edges_s[:-1] + SLOT_S / 2) - 1])

    def _slot_means(self, name: str, readings: Readings, above: float | None) -> Floats:
        """A polled value changed, on average, half a period before it was seen to."""
        times_s, values = (column[np.isfinite(readings.values)] for column in readings)
        if not len(times_s):
            return self.unknown
        gaps_s = np.diff(times_s, append=self._heard_s[-1])
        period_s = float(np.median(gaps_s))
        period_s *= len(gaps_s) > 2 and np.mean(np.abs(gaps_s - period_s) <= _JITTER * period_s) > 0.5
        changes_s = times_s - np.minimum(np.append(0.0, gaps_s[:-1]), period_s) / 2
        changes_s = np.append(changes_s, self._heard_s[-1] + period_s)
        refused_s = readings.times_s[np.isnan(readings.values)]
        spoilt = np.diff(np.searchsorted(refused_s, np.append(times_s, np.inf))) > 0
        stands_s = np.where(spoilt, BRIDGED_S + period_s, self._standing_s(name, values, gaps_s))
        held_s = np.diff(changes_s) * (gaps_s <= stands_s)

        def in_each_slot(amounts: Floats) -> Floats:
            return np.diff(np.interp(self.edges_s, changes_s, np.append(0.0, np.cumsum(amounts))))

        known_s = in_each_slot(held_s)
        total = in_each_slot(held_s * (values if above is None else values > above))
        return np.divide(total, known_s, out=self.unknown, where=known_s > SLOT_S / 4)

    def _standing_s(self, name: str, values: Floats, gaps_s: Floats) -> Floats:
        """How long each reading holds with no other after it. A tag that sends unchanged values is overdue
        when it stops. Of one that sends only changes, a state or a value at the end of its range may stand
        for good: a stopped pump, or a full tank."""
        if self.site.telemetry.reports_of(name) == "on change":
            return np.full(len(values), np.inf)
        repeats = np.append(np.diff(values) == 0, False)
        quantity, (lowest, highest) = self.site.telemetry.tags[name].quantity, np.percentile(values, [1, 99])
        ends = (0.0, 0.0) if quantity in ("flow", "power", "demand") else (lowest, highest)
        at_rest = np.isclose(values[:, None], ends, rtol=0, atol=_AT_AN_END * (highest - lowest)).any(axis=1)
        at_rest |= quantity in (*STATE_QUANTITIES, "setting")
        repeats &= at_rest
        resting_s = _longest_silence_s(gaps_s[repeats]) if 2 * repeats.sum() > at_rest.sum() > 2 else np.inf
        return np.where(at_rest, resting_s, _longest_silence_s(gaps_s[~at_rest]))


def bridged(by_slot: Floats) -> Floats:
    """By day (rows) and slot. Short gaps are filled, and a day that lacks more is NaN throughout."""
    known = np.isfinite(by_slot)
    filled = (
        np.interp(np.arange(len(known)), np.flatnonzero(known), by_slot[known]) if known.any() else by_slot
    )
    lacking_s = SLOT_S * (~known).reshape(-1, SLOTS_A_DAY).sum(axis=1, keepdims=True)
    return np.where(lacking_s > BRIDGED_S, np.nan, filled.reshape(-1, SLOTS_A_DAY))


def _longest_silence_s(gaps_s: Floats) -> float:
    return max(BRIDGED_S, _OVERDUE * float(np.percentile(gaps_s, 95))) if len(gaps_s) else BRIDGED_S
