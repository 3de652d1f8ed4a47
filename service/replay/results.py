"""What a replay found."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from ...models.estimation.accounts import billing_month
from ...models.estimation.assessment import Flag
from ...models.record import Record, UtcTime
from ...models.records.plan import Status, ValveValue
from ...models.simulation.account import Account, corrected_saving, storage_correction
from ...models.simulation.breaches import Breach
from ...models.site import Site

Way = Literal["existing", "recommended"]
WAYS: tuple[Way, ...] = ("existing", "recommended")


class Side(Record):
    """One way of running the plant, over one interval."""

    account: Account
    peak_kw: float
    lowest_pressure_m: float
    # At the interval's end.
    levels_m: dict[str, float]
    # The share of the interval that each pump ran for, and each planned valve's setting at its start.
    pumps: dict[str, float]
    valves: dict[str, ValveValue]


class Interval(Record):
    time: UtcTime
    status: Status
    reasons: tuple[str, ...]
    local_control: bool
    existing: Side
    recommended: Side
    # The recorded tags that were not to be believed.
    flags: dict[str, Flag]

    def side(self, way: Way) -> Side:
        return self.existing if way == "existing" else self.recommended


class PeriodResult(Record):
    intervals: tuple[Interval, ...]
    breaches: tuple[Breach, ...]
    existing_failed: bool
    # Areas whose demand the recording does not show.
    unmeasured: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Replay:
    site: Site
    shadow: bool
    end: datetime
    level_limits_m: dict[str, tuple[float, float]]
    periods: tuple[PeriodResult, ...]

    @cached_property
    def intervals(self) -> list[Interval]:
        return [interval for period in self.periods for interval in period.intervals]

    @property
    def breaches(self) -> list[Breach]:
        return [breach for period in self.periods for breach in period.breaches]

    @property
    def by_status(self) -> dict[str, int]:
        return dict(Counter(interval.status for interval in self.intervals))

    @cached_property
    def totals(self) -> dict[Way, Account]:
        """With demand charges."""
        return {
            way: sum((i.side(way).account for i in self.intervals), Account(cost=self._demand_charge(way)))
            for way in WAYS
        }

    @property
    def saving(self) -> float | None:
        if any(period.existing_failed for period in self.periods):
            return None
        return corrected_saving(self.totals["existing"], self.totals["recommended"])

    @property
    def notes(self) -> list[str]:
        notes = []
        if any(period.existing_failed for period in self.periods):
            notes.append("Existing operation fails in the model, so no saving is claimed.")
        elif self.saving is None:
            notes.append("Existing operation costs nothing, so there is no saving. Give the site a tariff.")
        if areas := sorted({area for period in self.periods for area in period.unmeasured}):
            notes.append(
                f"The recording does not show the demand in {', '.join(areas)}; the model's is used."
            )
        if self.shadow:
            notes.append("Each interval starts again from the recorded state, so the saving is only a guide.")
        return notes

    def summary(self) -> dict[str, Any]:
        """What `replay --json` prints."""
        existing, recommended = self.totals["existing"], self.totals["recommended"]
        summary = {
            "schema": "pumphouse.replay/1",
            "site": self.site.name,
            "mode": "shadow" if self.shadow else "closed loop",
            "from": _stamp(self.intervals[0].time),
            "to": _stamp(self.end),
            "intervals": len(self.intervals),
            "by_status": self.by_status,
            "currency": self.site.tariff.currency,
            "existing": existing.model_dump(),
            "recommended": recommended.model_dump(),
            "storage_correction": storage_correction(existing, recommended),
            "saving": self.saving,
            "breaches": len(self.breaches),
            "breach_list": [breach.model_dump(mode="json") for breach in self.breaches],
            "notes": self.notes,
        }
        if self.shadow:
            summary["comparison"] = [
                {"time": _stamp(interval.time), "status": interval.status}
                | {way: interval.side(way).model_dump(include={"pumps", "valves"}) for way in WAYS}
                for interval in self.intervals
            ]
        return summary

    def table(self) -> pd.DataFrame:
        """A row for each interval, with columns such as `existing.cost` and `recommended.levels_m.T1`."""
        rows = [
            {"time": interval.time, "status": interval.status, "local_control": interval.local_control}
            | {
                way: interval.side(way).account.model_dump()
                | interval.side(way).model_dump(exclude={"account"})
                for way in WAYS
            }
            for interval in self.intervals
        ]
        return pd.json_normalize(rows).set_index("time")

    def _demand_charge(self, way: Way) -> float:
        if (charge := self.site.tariff.demand_charge) is None:
            return 0.0
        peaks_kw: dict[int, float] = {}
        for interval in self.intervals:
            month = billing_month(self.site, interval.time)
            peaks_kw[month] = max(peaks_kw.get(month, charge.peak_kw), interval.side(way).peak_kw)
        return charge.price_per_kw * sum(peak_kw - charge.peak_kw for peak_kw in peaks_kw.values())


def _stamp(time: datetime) -> str:
    return time.isoformat().replace("+00:00", "Z")
