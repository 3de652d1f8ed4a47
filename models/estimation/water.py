"""What the twin shows of the water: each tank's age, and how steadily each source has been drawn on."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from ..network.hydraulics import Trace
from ..network.site_model import SiteModel
from ..network.water_age import Transport
from ..network.water_transport import Water
from ..records.state import SourceHistory
from ..units import DAY_S, LITRE_M3

# A plant that follows its plans may still drift through this many changes beyond its limit in a day.
_UNFORESEEN_CHANGES = 1


@dataclass(slots=True)
class SourceLog:
    flow_m3s: float
    settled_m3s: float
    changes_s: list[int] = field(default_factory=list)


@dataclass(slots=True)
class WaterLog:
    ages_h: dict[str, float] = field(default_factory=dict)
    sources: dict[str, SourceLog] = field(default_factory=dict)


class WaterTracker:
    """The pipes' ages are not saved. They start, like a tank that is new to the log, as existing operation
    would leave them."""

    def __init__(self, site_model: SiteModel, log: WaterLog) -> None:
        self._site_model, self._log = site_model, log
        self._water: Water | None = None

    def add(self, trace: Trace, begin_s: int) -> None:
        """Goes on through the twin's next stretch of time."""
        self._add_sources(trace, begin_s)
        if self._site_model.network.tanks:
            self._keep(Transport(self._site_model.network, trace).carried(self._now())[0])

    def ages_h(self) -> dict[str, float]:
        if self._site_model.network.tanks:
            self._now()
        return dict(self._log.ages_h)

    def sources(self, now_s: int) -> dict[str, SourceHistory]:
        return {
            name: SourceHistory(
                flow_m3s=log.flow_m3s,
                settled_m3s=log.settled_m3s,
                changes_last_day=tuple(
                    datetime.fromtimestamp(s, UTC) for s in log.changes_s if s > now_s - DAY_S
                ),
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
            return self._keep(Transport(network, self._site_model.existing, by_case=False).repeated(known_h))
        return self._water

    def _keep(self, water: Water) -> Water:
        names = [tank.id for tank in self._site_model.network.tanks]
        self._water, self._log.ages_h = water, dict(zip(names, water.tanks_h.tolist(), strict=True))
        return water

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
