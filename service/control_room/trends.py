"""What the page draws of the past, sampled at each cycle."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, Self

from pydantic import Field

from ...models.alarms.plant import expected_demand_m3s, measured_values
from ...models.estimation.assessment import Assessment
from ...models.record import Record, UtcTime
from ...models.records.plan import Plan, ValveValue
from ...models.simulation.account import Account
from ...models.site.telemetry import SYSTEM

_SPAN = timedelta(days=1)
# However short the interval, samples stand this far apart; only the newest may be nearer.
_SPACING = timedelta(minutes=4)
Series = list[float | None]


class Trends(Record):
    """Each list has a value for each time, or null where there was none. One that was not kept is empty."""

    time: list[UtcTime] = Field(default_factory=list)
    levels_m: dict[str, Series] = Field(default_factory=dict)
    # As measured: 1 or 0 for a pump, and a valve's setting or state.
    equipment: dict[str, list[ValveValue | None]] = Field(default_factory=dict)
    # When a pump started or stopped, where it has since the sample before.
    switched: dict[str, list[UtcTime | None]] = Field(default_factory=dict)
    demand_m3s: Series = Field(default_factory=list)
    forecast_m3s: Series = Field(default_factory=list)
    price_per_kwh: Series = Field(default_factory=list)
    # Running totals.
    saving: Series = Field(default_factory=list)
    cost: Series = Field(default_factory=list)
    energy_kwh: Series = Field(default_factory=list)

    def with_sample(
        self,
        assessment: Assessment,
        plan: Plan | None,
        saving: float | None,
        usual_demand: Mapping[str, float],
        spent: Account | None = None,
    ) -> "Trends":
        """The last day, ending with this cycle."""
        now = assessment.time
        rows = [n for n, time in enumerate(self.time) if now - _SPAN <= time < now]
        if len(rows) > 1 and self.time[rows[-1]] - self.time[rows[-2]] < _SPACING:
            rows.pop()

        areas = [SYSTEM] if SYSTEM in assessment.demand else list(assessment.demand)
        expected_m3s = expected_demand_m3s(assessment, usual_demand)
        kept = self.only(rows)
        sample = {
            "time": now,
            "levels_m": {
                t: m for t, m in assessment.state.levels_m.items() if t not in assessment.estimated_levels
            },
            "equipment": measured_values(assessment),
            "switched": {
                name: max(pump.since, kept.time[-1])
                for name, pump in assessment.state.pumps.items()
                if pump.since and kept.equipment.get(name, [None])[-1] == float(not pump.running)
            },
            "demand_m3s": sum(assessment.demand[area].measured_m3s for area in areas) if areas else None,
            "forecast_m3s": sum(expected_m3s[area] for area in areas) if areas else None,
            "price_per_kwh": _price(plan, now),
            "saving": saving,
            "cost": spent and spent.cost,
            "energy_kwh": spent and spent.energy_kwh,
        }
        return self.joined([kept, self.model_validate({k: _as_series(v) for k, v in sample.items()})])

    @classmethod
    def joined(cls, parts: Sequence["Trends"]) -> "Trends":
        """One after another."""

        def chained(each: Sequence[list[Any] | None]) -> list[Any]:
            padded = (series or [None] * len(part.time) for series, part in zip(each, parts, strict=True))
            return [value for series in padded for value in series]

        fields: dict[str, Any] = {}
        for name, blank in cls():
            each = [getattr(part, name) for part in parts]
            if isinstance(blank, dict):
                keys = dict.fromkeys(key for by_key in each for key in by_key)
                fields[name] = {key: chained([by_key.get(key) for by_key in each]) for key in keys}
            else:
                fields[name] = chained(each)
        return cls.model_construct(**fields)

    def only(self, rows: Sequence[int]) -> Self:
        """With these samples alone, and without the tanks and equipment that have no value in them."""
        update: dict[str, object] = {}
        for name, values in self:
            if isinstance(values, dict):
                series = {key: [row[n] for n in rows] for key, row in values.items()}
                update[name] = {key: row for key, row in series.items() if any(v is not None for v in row)}
            else:
                update[name] = [values[n] for n in rows] if values else []
        return self.model_copy(update=update)

    def between(self, begin: datetime, end: datetime) -> Self:
        """From `begin` up to, but without, `end`."""
        return self.only([n for n, time in enumerate(self.time) if begin <= time < end])


def _as_series(value: object) -> object:
    if isinstance(value, dict):
        return {key: _as_series(each) for key, each in value.items()}
    return [round(value, 6) if isinstance(value, float) else value]


def _price(plan: Plan | None, now: datetime) -> float | None:
    step = plan.step_at(now) if plan else None
    return plan.outlook.price_per_kwh[plan.steps.index(step)] if plan and plan.outlook and step else None
