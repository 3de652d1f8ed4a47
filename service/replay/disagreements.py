"""Where the recorded readings and the model disagree, with the same pumps running."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Literal

import numpy as np

from ...models.estimation.assessment import Comparison
from ...models.numerics.arrays import Floats
from ...models.record import Record, UtcTime
from ...models.simulation.operation import utc
from ...models.units import HOUR_S, LITRE_M3

# Differences are judged by their median over this long, so that noise and a mistimed switch do not count.
_WINDOW_S, _FEWEST_READINGS = 6 * HOUR_S, 2
# The least that is reported: a share of a flow, metres of pressure, and metres of level in an hour.
_WORTH_REPORTING = {"flow": 0.1, "pressure": 2.0, "level": 0.1}


class Disagreement(Record):
    """One spell at one tag. The figures are means, in SI; a level's are its rise in an hour."""

    tag: str
    quantity: Literal["level", "flow", "pressure"]
    element: str
    begin: UtcTime
    end: UtcTime
    measured: float
    modelled: float


class Comparisons:
    def __init__(self) -> None:
        # By tag: its last comparison, and each one's time with the measured and the modelled figure.
        self._last: dict[str, tuple[int, Comparison]] = {}
        self._rows: defaultdict[str, list[tuple[float, float, float]]] = defaultdict(list)

    @property
    def tags(self) -> list[str]:
        return sorted(self._rows)

    def add(self, time_s: int, comparisons: Mapping[str, Comparison]) -> None:
        for tag, found in comparisons.items():
            last_s, last = self._last.get(tag, (time_s, None))
            # A comparison stands until the tag is next read.
            if found == last:
                continue
            self._last[tag], figures = (time_s, found), np.array([found.measured, found.modelled])
            if found.quantity == "level":
                if last is None:
                    continue
                figures = (figures - last.measured) * HOUR_S / (time_s - last_s)
            if found.quantity != "flow" or np.abs(figures).max() >= LITRE_M3:
                self._rows[tag].append((time_s, *figures))

    def disagreements(self) -> list[Disagreement]:
        return sorted(
            (spell for tag in self.tags for spell in self._spells(tag)), key=lambda spell: spell.begin
        )

    def _spells(self, tag: str) -> Iterator[Disagreement]:
        rows, kind = np.array(self._rows[tag]), self._last[tag][1]

        def sense(window: Floats) -> float:
            difference = np.median(window[:, 1] - window[:, 2])
            scale = np.abs(window[:, 2]).mean() if kind.quantity == "flow" else 1.0
            return float(np.sign(difference) * (abs(difference) > _WORTH_REPORTING[kind.quantity] * scale))

        windows = np.split(rows, np.flatnonzero(np.diff(rows[:, 0] // _WINDOW_S)) + 1)
        for differs, alike in groupby((each for each in windows if len(each) >= _FEWEST_READINGS), sense):
            if differs:
                spell = np.vstack(list(alike))
                yield Disagreement(
                    tag=tag,
                    quantity=kind.quantity,
                    element=kind.element,
                    begin=utc(spell[0, 0]),
                    end=utc(spell[-1, 0]),
                    measured=spell[:, 1].mean(),
                    modelled=spell[:, 2].mean(),
                )
