"""What a replay found."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import groupby
from typing import Any

import pandas as pd

from ...models.estimation.accounts import billing_month
from ...models.simulation.account import (
    Account,
    SavingParts,
    corrected_saving,
    saving_parts,
    storage_correction,
)
from ...models.simulation.breaches import Breach
from ...models.site import Site
from ...models.units import DAY_S
from .alarms import RaisedAlarm
from .claim import SHORTEST_S, half_range, reasons_against
from .disagreements import Disagreement
from .period_result import WAYS, Interval, PeriodResult, Way
from .plant_choice import PlantChoice


@dataclass(frozen=True, eq=False)
class Replay:
    site: Site
    shadow: bool
    plant: PlantChoice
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

    @property
    def alarms(self) -> list[RaisedAlarm]:
        return sorted(
            (alarm for period in self.periods for alarm in period.alarms), key=lambda alarm: alarm.time
        )

    @property
    def disagreements(self) -> list[Disagreement]:
        return [spell for period in self.periods for spell in period.disagreements]

    @property
    def duration_s(self) -> float:
        return (self.end - self.intervals[0].time).total_seconds()

    @property
    def local_control_count(self) -> int:
        return sum(interval.local_control for interval in self.intervals)

    def starts(self, way: Way) -> Counter[str]:
        return sum((Counter(period.starts[way]) for period in self.periods), Counter())

    @cached_property
    def totals(self) -> dict[Way, Account]:
        """With demand charges."""
        charges = {way: self._demand_charge(way) for way in WAYS}
        return {
            way: _summed(self.intervals, way) + Account(cost=charge, demand_charge=charge)
            for way, charge in charges.items()
        }

    @cached_property
    def reasons(self) -> list[str]:
        """Why no saving is claimed, if none is."""
        if any(period.existing_failed for period in self.periods):
            return ["Existing operation fails in the model, so there is nothing to compare with."]
        local_share = self.local_control_count / len(self.intervals)
        return list(reasons_against(*self._both, self.duration_s, local_share))

    @property
    def saving(self) -> float | None:
        return None if self.reasons else corrected_saving(*self._both)

    @property
    def saving_range(self) -> tuple[float, float] | None:
        if (saving := self.saving) is None:
            return None
        half = half_range(
            *self._both, [(_summed(day, "existing"), _summed(day, "recommended")) for day in self.whole_days]
        )
        return saving - half, saving + half

    @property
    def parts(self) -> SavingParts | None:
        return None if self.reasons else saving_parts(*self._both)

    @property
    def out_of_time_warning(self) -> str | None:
        if not (count := sum(interval.out_of_time for interval in self.intervals)):
            return None
        return (
            f"In {count} of {len(self.intervals)} cycles the search ran out of time before it found a plan "
            "that keeps the limits. Give a longer --budget or more --work."
        )

    @property
    def caveats(self) -> list[str]:
        caveats = []
        if areas := sorted({area for period in self.periods for area in period.unmeasured}):
            caveats.append(
                f"The recording does not show the demand in {', '.join(areas)}; the model's is used."
            )
        if self.saving is not None and len(self.whole_days) < 2:
            caveats.append(
                "One day does not show how days differ, so the range allows only for stored water."
            )
        if self.saving is not None and self.shadow:
            caveats.append(
                "Each interval starts again from the recorded state, so the saving is only a guide."
            )
        return caveats

    @property
    def notes(self) -> list[str]:
        return [*filter(None, [self.out_of_time_warning]), *self.reasons, *self.caveats]

    def summary(self) -> dict[str, Any]:
        """What `replay --json` prints."""
        uncounted = {} if self.site.carbon.is_counted else {"carbon_kg": None}
        summary: dict[str, Any] = {
            "schema": "pumphouse.replay/1",
            "site": self.site.name,
            "mode": "shadow" if self.shadow else "closed loop",
            "from": _stamp(self.intervals[0].time),
            "to": _stamp(self.end),
            "intervals": len(self.intervals),
            "by_status": self.by_status,
            "currency": self.site.tariff.currency,
            "plant": self.plant.kind,
            **{
                str(way): self.totals[way].model_dump() | uncounted | {"starts": self.starts(way).total()}
                for way in WAYS
            },
            "storage_correction": storage_correction(*self._both),
            "saving": self.saving,
            "saving_range": self.saving_range and list(self.saving_range),
            "saving_parts": self.parts and self.parts.model_dump(),
            "reasons": self.reasons,
            "local_control": self.local_control_count,
            "breaches": len(self.breaches),
            "breach_list": [breach.model_dump(mode="json") for breach in self.breaches],
            "alarms": [alarm.model_dump(mode="json") for alarm in self.alarms],
            "disagreements": [spell.model_dump(mode="json") for spell in self.disagreements],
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

    @property
    def _both(self) -> tuple[Account, Account]:
        return self.totals["existing"], self.totals["recommended"]

    @cached_property
    def whole_days(self) -> list[list[Interval]]:
        begin = self.intervals[0].time
        days = [
            list(day) for _, day in groupby(self.intervals, lambda interval: (interval.time - begin).days)
        ]
        return days[: int((self.duration_s + DAY_S - SHORTEST_S) // DAY_S)]

    def _demand_charge(self, way: Way) -> float:
        if (charge := self.site.tariff.demand_charge) is None:
            return 0.0
        peaks_kw: dict[int, float] = {}
        for interval in self.intervals:
            month = billing_month(self.site, interval.time)
            peaks_kw[month] = max(peaks_kw.get(month, charge.peak_kw), interval.side(way).peak_kw)
        return charge.price_per_kw * sum(peak_kw - charge.peak_kw for peak_kw in peaks_kw.values())


def _summed(intervals: Sequence[Interval], way: Way) -> Account:
    return sum((interval.side(way).account for interval in intervals), Account())


def _stamp(time: datetime) -> str:
    return time.isoformat().replace("+00:00", "Z")
