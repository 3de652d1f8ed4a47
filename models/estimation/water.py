"""What the twin shows of the water: each tank's age, and how steadily each source has been drawn on."""

from base64 import b64decode, b64encode
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..network.hydraulics import Trace
from ..network.site_model import SiteModel
from ..network.water_age import Transport
from ..network.water_transport import SLICES, Water
from ..numerics.arrays import Floats
from ..records.state import SourceHistory
from ..simulation.operation import utc
from ..units import DAY_S, LITRE_M3

# A plant that follows its plans may still drift through this many changes beyond its limit in a day.
_UNFORESEEN_CHANGES = 1
# The slices, the second part of one of them, and the share that has entered.
_PER_LINK = SLICES + 2


@dataclass(slots=True)
class SourceLog:
    flow_m3s: float
    settled_m3s: float
    changes_s: list[int] = field(default_factory=list)


@dataclass(slots=True)
class WaterLog:
    ages_h: dict[str, float] = field(default_factory=dict)
    sources: dict[str, SourceLog] = field(default_factory=dict)
    # For each link, its slices' ages and then its `entered` share: little-endian singles, in base 64.
    pipes: str = ""


def _unpacked(pipes: NDArray[np.float32], tanks_h: Floats) -> Water:
    table = pipes.reshape(-1, _PER_LINK).astype(np.float64)
    return Water(np.ascontiguousarray(table[:, :-1]), np.ascontiguousarray(table[:, -1]), tanks_h)


class WaterTracker:
    """Water that the log does not know of starts as existing operation would leave it."""

    def __init__(self, site_model: SiteModel, log: WaterLog) -> None:
        self._site_model, self._log = site_model, log
        self._water: Water | None = None

    def add(self, trace: Trace, begin_s: int) -> None:
        """Goes on through the twin's next stretch of time."""
        self._add_sources(trace, begin_s)
        if self._site_model.network.tanks:
            self._note(Transport(self._site_model.network, trace).carried(self._now())[0])

    def ages_h(self) -> dict[str, float]:
        if self._site_model.network.tanks:
            self._now()
        return dict(self._log.ages_h)

    def sources(self, now_s: int) -> dict[str, SourceHistory]:
        return {
            name: SourceHistory(
                flow_m3s=log.flow_m3s,
                settled_m3s=log.settled_m3s,
                changes_last_day=tuple(utc(s) for s in log.changes_s if s > now_s - DAY_S),
            )
            for name, log in self._log.sources.items()
        }

    def lose_sight(self) -> None:
        """After a gap, the last flow says nothing of the present one."""
        self._log.sources.clear()

    def _now(self) -> Water:
        if self._water is None:
            network = self._site_model.network
            known_h = np.array([self._log.ages_h.get(tank.id, np.nan) for tank in network.tanks])
            pipes = np.frombuffer(b64decode(self._log.pipes), "<f4")
            if np.isnan(known_h).any() or len(pipes) != len(network.link_ids) * _PER_LINK:
                return self._note(
                    Transport(network, self._site_model.existing, by_case=False).repeated(known_h)
                )
            self._water = _unpacked(pipes, known_h)
        return self._water

    def _note(self, water: Water) -> Water:
        """Goes on from the water as it is saved, so that a restart changes nothing."""
        names = [tank.id for tank in self._site_model.network.tanks]
        pipes = np.column_stack([water.slices_h, water.entered]).astype("<f4")
        self._log.ages_h = dict(zip(names, water.tanks_h.tolist(), strict=True))
        self._log.pipes, self._water = b64encode(pipes.tobytes()).decode(), _unpacked(pipes, water.tanks_h)
        return self._water

    def _add_sources(self, trace: Trace, begin_s: int) -> None:
        network, logs = self._site_model.network, self._log.sources
        rows = trace.balanced & (trace.duration_s > 0)
        for name, rules in self._site_model.site.sources.items():
            flows_m3s = np.nan_to_num(network.drawn_m3s([name], trace.flow_m3s[rows])[:, 0]).tolist()
            for offset_s, flow_m3s in zip(trace.offset_s[rows].tolist(), flows_m3s, strict=True):
                log = logs.setdefault(name, SourceLog(flow_m3s, flow_m3s))
                log.flow_m3s = flow_m3s
                if rules.max_changes_per_day is None:
                    log.settled_m3s = flow_m3s
                elif abs(flow_m3s - log.settled_m3s) > rules.change_lps * LITRE_M3:
                    log.settled_m3s = flow_m3s
                    log.changes_s = [*(s for s in log.changes_s if s > begin_s - DAY_S), begin_s + offset_s]
                    # Local control has been at work. Its changes must not keep every plan from taking over.
                    if len(log.changes_s) > rules.max_changes_per_day + _UNFORESEEN_CHANGES:
                        log.changes_s = []
