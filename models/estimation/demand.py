"""Each area's hourly demand so far, its forecast, and the storage margin that the forecast's error needs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..forecast import HISTORY_S, Calendar, History, forecast_series
from ..network.model_clock import model_time_s
from ..network.network import Network
from ..numerics.arrays import Floats
from ..records.state import DemandForecast
from ..simulation.operation import hours_between, utc
from ..site import Site
from ..units import HOUR_S
from .areas import Area

_SAMPLES_AN_HOUR = 12
# Demand is never taken to be more than this many times the model's, so that a faulty meter is not followed.
_MOST_FACTOR = 10.0
# The margin covers the forecast's error for as long as it takes to see it, plan again and pump it back.
REACTION_S = 3 * HOUR_S


@dataclass(slots=True)
class Series:
    """Mean demand in each hour from `first_hour` since 1970; None is a gap."""

    first_hour: int
    values_m3s: list[float | None] = field(default_factory=list)
    # The volume measured in the last of those hours, and the model's for the same moments.
    measured: float = 0.0
    modelled: float = 0.0

    @property
    def end_hour(self) -> int:
        return self.first_hour + len(self.values_m3s)

    def between(self, first_hour: int, end_hour: int) -> Floats:
        known = dict(enumerate(self.values_m3s, self.first_hour))
        return np.array([known.get(hour) for hour in range(first_hour, end_hour)], dtype=np.float64)


class DemandOutlook(NamedTuple):
    # From the start of this hour on.
    demand: DemandForecast
    # By tank, and by zone as a share of its demand.
    level_margin_m: dict[str, float]
    demand_margin: dict[str, float]


class Demand:
    def __init__(self, site: Site, network: Network, areas: tuple[Area, ...], calendar: Calendar) -> None:
        self._site, self._network, self._areas, self._calendar = site, network, areas, calendar
        self.series: dict[str, Series] = {}
        # Rises whenever an area's history gains an hour.
        self.revision = 0
        self._hourly_m3s: dict[int, Floats] = {}
        self._outlooks: dict[str, tuple[tuple[float, ...], Floats, float, float]] = {}

    def follow(self, network: Network) -> None:
        """Go on with a corrected model. The history is in m³/s, so it stands."""
        self._network, self._hourly_m3s, self._outlooks = network, {}, {}
        for series in self.series.values():
            series.measured = series.modelled = 0.0

    def model_m3s(self, times_s: list[float]) -> Floats:
        """What the model draws at each moment (rows) in each zone (columns)."""
        clock_s = [model_time_s(self._network, utc(time_s), self._site.zone) for time_s in times_s]
        return self._network.zone_demand_m3s(np.array(clock_s, dtype=np.int64))

    def model_by_hour_m3s(self, first_hour: int, end_hour: int) -> Floats:
        within_s, rows = np.arange(_SAMPLES_AN_HOUR) * HOUR_S // _SAMPLES_AN_HOUR, []
        zone = self._site.zone
        for hour in range(first_hour, end_hour):
            clock_s = model_time_s(self._network, utc(hour * HOUR_S), zone)
            if clock_s not in self._hourly_m3s:
                self._hourly_m3s[clock_s] = self._network.zone_demand_m3s(clock_s + within_s).mean(axis=0)
            rows.append(self._hourly_m3s[clock_s])
        return np.array(rows)

    def record(self, area: Area, begin_s: int, end_s: int, measured_m3s: float, model_m3s: float) -> None:
        """Demand is kept as its ratio to the model's, so that part of an hour can speak for the whole."""
        for from_s, to_s in hours_between(begin_s, end_s) if model_m3s > 0 else ():
            hour = from_s // HOUR_S
            series = self.series.get(area.name)
            if series is None or abs(hour - series.end_hour) * HOUR_S > HISTORY_S:
                series = self.series[area.name] = Series(hour)
            if hour != series.end_hour - 1:
                self._open_hour(series, hour)
            series.measured += measured_m3s * (to_s - from_s)
            series.modelled += model_m3s * (to_s - from_s)
            series.values_m3s[-1] = self._whole_hour_m3s(area, hour, series.measured / series.modelled)

    def fill(self, area: Area, hour: int, measured_m3s: float, model_m3s: float) -> None:
        """Late readings fill an hour that has none."""
        series = self.series.get(area.name)
        if series and model_m3s > 0 and 0 < series.end_hour - hour <= HISTORY_S // HOUR_S:
            series.values_m3s[:0] = [None] * (series.first_hour - hour)
            series.first_hour = min(series.first_hour, hour)
            if series.values_m3s[hour - series.first_hour] is None:
                series.values_m3s[hour - series.first_hour] = self._whole_hour_m3s(
                    area, hour, measured_m3s / model_m3s
                )
                self.revision += 1
                self._outlooks.pop(area.name, None)

    def _whole_hour_m3s(self, area: Area, hour: int, factor: float) -> float:
        hourly_m3s = self.model_by_hour_m3s(hour, hour + 1)[0, area.zones].sum()
        return float(f"{min(max(factor, 0.0), _MOST_FACTOR) * hourly_m3s:.5g}")

    def _open_hour(self, series: Series, hour: int) -> None:
        """Hours after this one, which a clock that was set back leaves, are dropped."""
        first_hour = min(max(series.first_hour, hour - HISTORY_S // HOUR_S), hour)
        kept = series.values_m3s[max(first_hour - series.first_hour, 0) : max(hour - series.first_hour, 0)]
        series.first_hour, series.values_m3s = first_hour, kept + [None] * (hour + 1 - first_hour - len(kept))
        series.measured = series.modelled = 0.0
        self.revision += 1

    def forecast(self, now_s: int) -> DemandOutlook:
        hour, names = now_s // HOUR_S, self._network.zones.names
        factors: dict[str, tuple[float, ...]] = {}
        error_m3, deviations = np.zeros(len(names)), self._site.checks.margin_deviations
        shares: dict[str, float] = {}
        usual_m3s = self.model_by_hour_m3s(hour, hour + 24).mean(axis=0)
        for area in self._areas:
            ahead, area_error_m3, error_share = self._outlook(area, hour)
            shares |= dict.fromkeys(
                (names[zone] for zone in area.zones), round(min(deviations * error_share, 1.0), 3)
            )
            error_m3[area.zones] = (
                area_error_m3 * usual_m3s[area.zones] / max(usual_m3s[area.zones].sum(), 1e-12)
            )
            if area.name in self.series:
                factors |= dict.fromkeys((names[zone] for zone in area.zones), tuple(ahead.round(4).tolist()))
        forecast = DemandForecast(start=utc(hour * HOUR_S), step_s=HOUR_S, factors=factors)
        return DemandOutlook(forecast, self._margins_m(deviations * error_m3), shares)

    def _outlook(self, area: Area, hour: int) -> tuple[Floats, float, float]:
        series = self.series.get(area.name) or Series(hour)
        version = (hour, series.end_hour, series.measured, series.modelled)
        if area.name not in self._outlooks or self._outlooks[area.name][0] != version:
            self._outlooks[area.name] = version, *self._forecast_area(area, series, hour)
        return self._outlooks[area.name][1:]

    def _forecast_area(self, area: Area, series: Series, hour: int) -> tuple[Floats, float, float]:
        # In whole hours, beyond the present one if that has already been measured.
        reaction = math.ceil((REACTION_S + self._site.service.interval_s) / HOUR_S) - 1
        steps = max(math.ceil(self._site.planning.horizon_s / HOUR_S) + 1, reaction + 1)
        first_hour = min(max(series.first_hour, hour - HISTORY_S // HOUR_S), hour)
        begun = series.end_hour == hour + 1
        past_m3s = series.between(first_hour, hour + begun)
        model_m3s = self.model_by_hour_m3s(first_hour, hour + begun + steps)[:, area.zones].sum(axis=1)
        history = History(utc(first_hour * HOUR_S), HOUR_S, past_m3s)
        outlook = forecast_series(history, self._calendar, steps, model_m3s)
        ahead_m3s = np.concatenate([past_m3s[hour - first_hour :], outlook.values])
        model_m3s = model_m3s[hour - first_hour :]
        factors = np.divide(ahead_m3s, model_m3s, out=np.ones(len(ahead_m3s)), where=model_m3s > 0)
        error_m3 = float(np.nan_to_num(outlook.cumulative_deviation[reaction - 1]))
        error_share = float(np.nan_to_num(outlook.deviation.sum() / max(outlook.values.sum(), 1e-12)))
        return np.clip(np.nan_to_num(factors, nan=1.0), 0.0, _MOST_FACTOR), error_m3, error_share

    def _margins_m(self, error_m3: Floats) -> dict[str, float]:
        """A zone's error falls on its own tanks or, if it has none, on all of them."""
        tanks, zone_of = self._network.tanks, self._network.zones.of_node[self._network.tank_nodes]
        area_m2 = np.bincount(zone_of, [tank.area_m2 for tank in tanks], minlength=len(error_m3))
        shared_m = error_m3[area_m2 == 0].sum() / max(area_m2.sum(), 1e-9)
        return {
            tank.id: round(float(shared_m + error_m3[zone] / max(area_m2[zone], 1e-9)), 3)
            for tank, zone in zip(tanks, zone_of, strict=True)
        }

    def restore(self, series: Mapping[str, Series]) -> None:
        self.series = {area.name: series[area.name] for area in self._areas if area.name in series}
