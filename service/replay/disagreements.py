"""Where the recorded readings and the model disagree, with the same pumps running."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from ...models.estimation.assessment import Comparison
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


class _Sample(NamedTuple):
    time_s: int
    measured: float
    modelled: float


class Comparisons:
    def __init__(self) -> None:
        # By tag: its last comparison with its time, and all its samples.
        self._last: dict[str, tuple[int, Comparison]] = {}
        self._samples: defaultdict[str, list[_Sample]] = defaultdict(list)

    @property
    def tags(self) -> list[str]:
        return sorted(self._samples)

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
                self._samples[tag].append(_Sample(time_s, *figures))

    def disagreements(self) -> list[Disagreement]:
        return sorted(
            (spell for tag in self.tags for spell in self._spells(tag)), key=lambda spell: spell.begin
        )

    def _spells(self, tag: str) -> Iterator[Disagreement]:
        kind = self._last[tag][1]

        def sense(window: list[_Sample]) -> float:
            """1 where the readings are well above the model, -1 where they are well below, and else 0."""
            difference = np.median([each.measured - each.modelled for each in window])
            scale = fmean(abs(each.modelled) for each in window) if kind.quantity == "flow" else 1.0
            return float(np.sign(difference) * (abs(difference) > _WORTH_REPORTING[kind.quantity] * scale))

        windows = [list(group) for _, group in groupby(self._samples[tag], lambda s: s.time_s // _WINDOW_S)]
        for differs, alike in groupby((each for each in windows if len(each) >= _FEWEST_READINGS), sense):
            if differs:
                spell = [sample for window in alike for sample in window]
                yield Disagreement(
                    tag=tag,
                    quantity=kind.quantity,
                    element=kind.element,
                    begin=utc(spell[0].time_s),
                    end=utc(spell[-1].time_s),
                    measured=fmean(each.measured for each in spell),
                    modelled=fmean(each.modelled for each in spell),
                )
