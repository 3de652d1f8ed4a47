"""Recorded readings, held as arrays in order of time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self, get_args

import numpy as np
import pandas as pd

from ...models.numerics.arrays import Floats, Ints
from ...models.records.reading import Quality, Reading
from ...models.simulation.operation import utc

_QUALITIES: tuple[Quality, ...] = get_args(Quality)


@dataclass(frozen=True, eq=False)
class Recording:
    """In order of time. Tags and qualities are numbered."""

    names: Sequence[str]
    times_s: Floats
    tags: Ints
    values: Floats
    qualities: Ints

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        """From the columns `time`, `tag`, `value` and `quality`."""
        times_s = np.asarray((frame["time"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), dtype=np.float64)
        order, tags = np.argsort(times_s, kind="stable"), pd.Categorical(frame["tag"])
        qualities = pd.Categorical(frame["quality"], categories=_QUALITIES).codes
        values = frame["value"].to_numpy(dtype=np.float64)
        return cls(list(tags.categories), times_s[order], tags.codes[order], values[order], qualities[order])

    def between(self, after_s: float, until_s: float) -> "Recording":
        rows = slice(*np.searchsorted(self.times_s, [after_s, until_s], side="right"))
        return self._only(rows)

    def last_before(self, until_s: float) -> "Recording":
        """Each tag's last row up to and including this time."""
        count = int(np.searchsorted(self.times_s, until_s, side="right"))
        rows = np.sort(count - 1 - np.unique(self.tags[:count][::-1], return_index=True)[1])
        return self._only(rows)

    def _only(self, rows: slice | Ints) -> "Recording":
        return Recording(
            self.names, self.times_s[rows], self.tags[rows], self.values[rows], self.qualities[rows]
        )

    def good_of(self, name: str) -> tuple[Floats, Floats]:
        """The times and values of one tag's readings of good quality."""
        tag = self.names.index(name) if name in self.names else -1
        rows = (self.tags == tag) & (self.qualities == _QUALITIES.index("good"))
        return self.times_s[rows], self.values[rows]

    def times_of(self, name: str) -> Floats:
        return self.times_s[self.tags == self.names.index(name)] if name in self.names else np.empty(0)

    def __iter__(self) -> Iterator[Reading]:
        time, last_s = utc(0), 0.0
        columns = (self.times_s, self.tags, self.values, self.qualities)
        for time_s, tag, value, quality in zip(*(column.tolist() for column in columns), strict=True):
            if time_s != last_s:
                time, last_s = utc(time_s), time_s
            yield Reading(time, self.names[tag], value, _QUALITIES[quality])
