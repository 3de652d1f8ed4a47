"""What has been used so far: the billing period's peak power, and today's volume from each source."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from ..network.hydraulics import Trace
from ..network.network import Network
from ..site import Site


def billing_month(site: Site, time: datetime) -> int:
    return site.tariff.billing_month(time.astimezone(site.zone))


@dataclass(slots=True)
class Accounts:
    day: int = 0
    billing_month: int = 0
    peak_kw: float = 0.0
    drawn_m3: dict[str, float] = field(default_factory=dict)

    def turn_to(self, site: Site, time: datetime) -> None:
        local, month = time.astimezone(site.zone), billing_month(site, time)
        if month != self.billing_month:
            self.billing_month, self.peak_kw = month, 0.0
        if local.toordinal() != self.day:
            self.day, self.drawn_m3 = local.toordinal(), {}

    def add(self, site: Site, network: Network, trace: Trace, *, pumps_known: bool) -> None:
        """A guess at the pumps sets no peak: the planner would take that power as already paid for.
        Where there are power meters, `MeteredPeak` sets it instead."""
        sound = trace.balanced
        if pumps_known and sound.any() and not any(tag.power for tag in site.telemetry.tags.values()):
            self.peak_kw = max(self.peak_kw, float(np.nan_to_num(trace.power_kw[sound].sum(axis=1)).max()))
        if site.sources:
            drawn_m3 = trace.duration_s[sound] @ network.drawn_m3s(list(site.sources), trace.flow_m3s[sound])
            for name, volume_m3 in zip(site.sources, np.nan_to_num(drawn_m3).tolist(), strict=True):
                self.drawn_m3[name] = self.drawn_m3.get(name, 0.0) + volume_m3
