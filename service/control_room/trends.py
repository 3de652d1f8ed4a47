"""The last day of what the page draws."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Self

from pydantic import Field

from ...models.alarms.plant import expected_demand_m3s, measured_values
from ...models.estimation.assessment import Assessment
from ...models.record import Record, UtcTime
from ...models.records.plan import Plan, ValveValue
from ...models.site.telemetry import SYSTEM

_SPAN = timedelta(days=1)
# However short the interval, samples stand this far apart; only the newest may be nearer.
_SPACING = timedelta(minutes=4)
Series = list[float | None]


class Trends(Record):
    """Each list has a value for each time, or null where there was none."""

    time: list[UtcTime] = Field(default_factory=list)
    levels_m: dict[str, Series] = Field(default_factory=dict)
    # As measured: 1 or 0 for a pump, and a valve's setting or state.
    equipment: dict[str, list[ValveValue | None]] = Field(default_factory=dict)
    demand_m3s: Series = Field(default_factory=list)
    forecast_m3s: Series = Field(default_factory=list)
    price_per_kwh: Series = Field(default_factory=list)
    saving: Series = Field(default_factory=list)

    def with_sample(
        self,
        assessment: Assessment,
        plan: Plan | None,
        saving: float | None,
        usual_demand: Mapping[str, float],
    ) -> Self:
        now = assessment.time
        rows = [n for n, time in enumerate(self.time) if now - _SPAN <= time < now]
        if len(rows) > 1 and self.time[rows[-1]] - self.time[rows[-2]] < _SPACING:
            rows.pop()

        def extended(series: list[object] | None, value: object) -> list[object]:
            return [
                *(series[n] if series else None for n in rows),
                round(value, 6) if isinstance(value, float) else value,
            ]

        areas = [SYSTEM] if SYSTEM in assessment.demand else list(assessment.demand)
        expected_m3s = expected_demand_m3s(assessment, usual_demand)
        levels_m = {
            t: m for t, m in assessment.state.levels_m.items() if t not in assessment.estimated_levels
        }
        sample: dict[str, object] = {
            "time": now,
            "demand_m3s": sum(assessment.demand[area].measured_m3s for area in areas) if areas else None,
            "forecast_m3s": sum(expected_m3s[area] for area in areas) if areas else None,
            "price_per_kwh": _price(plan, now),
            "saving": saving,
        }
        update: dict[str, object] = {name: extended(getattr(self, name), v) for name, v in sample.items()}
        for name, values in (("levels_m", levels_m), ("equipment", measured_values(assessment))):
            old = getattr(self, name)
            series = {key: extended(old.get(key), values.get(key)) for key in {**old, **values}}
            update[name] = {key: row for key, row in series.items() if any(v is not None for v in row)}
        return self.model_copy(update=update)

    def only(self, rows: Sequence[int]) -> Self:
        """With these samples alone, and without the tanks and equipment that have no value in them."""
        update: dict[str, object] = {}
        for name, values in self:
            if isinstance(values, dict):
                series = {key: [row[n] for n in rows] for key, row in values.items()}
                update[name] = {key: row for key, row in series.items() if any(v is not None for v in row)}
            else:
                update[name] = [values[n] for n in rows]
        return self.model_copy(update=update)


def _price(plan: Plan | None, now: datetime) -> float | None:
    step = plan.step_at(now) if plan else None
    return plan.outlook.price_per_kwh[plan.steps.index(step)] if plan and plan.outlook and step else None
