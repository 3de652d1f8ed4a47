"""Each day's measured figures, before and after the change. A day runs from the time of day of the change."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from ...economics.price_window import prices_around
from ...economics.prices import Prices
from ...estimation.metered_peak import PEAK_PERIOD_S
from ...network.horizon import Horizon
from ...network.model_clock import wall_clock_s
from ...network.site_model import SiteModel
from ...numerics.arrays import Bools, Floats, Ints
from ...records.state import PlantState, PricePoint
from ...simulation.lift import lift_of
from ...simulation.operation import utc
from ...site.carbon import Carbon
from ...units import DAY_S, HOUR_S
from .energy import energy_meters
from .equipment import equipment_in
from .history import BRIDGED_S, SLOT_S, SLOTS_A_DAY, Readings, SlotHistory
from .leakage import daily_leakage_m3
from .water import WaterBalance, minor_links

# Each slot's offset in its day, and its length.
_SLOTS = SLOT_S * np.arange(SLOTS_A_DAY), np.full(SLOTS_A_DAY, SLOT_S)


@dataclass(frozen=True, eq=False)
class DaySpan:
    begin_s: int
    days_before: int
    days_after: int

    @staticmethod
    def of(readings: Mapping[str, Readings], since: datetime) -> "DaySpan":
        """The whole days that the readings span."""
        first_s = min(times_s[0] for times_s, _ in readings.values()) - BRIDGED_S
        last_s = max(times_s[-1] for times_s, _ in readings.values()) + BRIDGED_S
        since_s = int(since.timestamp())
        before, after = (
            max(math.floor(span_s / DAY_S), 0) for span_s in (since_s - first_s, last_s - since_s)
        )
        return DaySpan(since_s - before * DAY_S, before, after)

    def start(self, day: float) -> datetime:
        return utc(self.begin_s + day * DAY_S)


class Ledger:
    """Rows are days. A figure that cannot be known is NaN."""

    def __init__(
        self,
        site_model: SiteModel,
        readings: Mapping[str, Readings],
        timeline: DaySpan,
        series: Sequence[PricePoint],
    ) -> None:
        self.site_model, self.timeline, self._series = site_model, timeline, series
        site, network, count = site_model.site, site_model.network, timeline.days_before + timeline.days_after
        history = SlotHistory(site, readings, timeline.begin_s, count)
        equipment = equipment_in(site_model, history, minor_links(site_model))
        self.meters = energy_meters(site_model, history, equipment, timeline.days_before)
        self.water = WaterBalance(site_model, history, equipment)
        self.demand = self.water.demand()
        self.tank_kwh_per_m3 = lift_of(site_model).kwh_per_m3[network.tank_nodes]
        self.stored_kwh = self.water.gained_m3 @ self.tank_kwh_per_m3
        self.bought_m3 = {
            n: self.water.drawn_m3(n) for n, source in site.sources.items() if source.price_per_m3
        }
        self.leakage_m3, self.pressure_measured = (
            daily_leakage_m3(site_model, history) if site.leakage.price_per_m3 else (np.zeros(count), False)
        )
        power_kw = np.array([meter.power_kw for meter in self.meters]).reshape(-1, count, SLOTS_A_DAY)
        self.peak_kw = (
            power_kw.sum(axis=0).reshape(count, -1, PEAK_PERIOD_S // SLOT_S).mean(axis=2).max(axis=1)
        )
        # By day, slot and meter.
        self.energy_kwh = self._on_the_local_clock(np.moveaxis(power_kw, 0, -1)) * SLOT_S / HOUR_S

    @cached_property
    def price_per_kwh(self) -> Floats:
        """As `energy_kwh`. The earlier days' are not needed, and are 0."""
        found = np.zeros_like(self.energy_kwh)
        for day, prices in self._later_prices(Carbon()):
            by_pump = np.where(bool(prices.doubts), np.nan, prices.mean(*_SLOTS))
            for column, meter in enumerate(self.meters):
                found[day, :, column] = by_pump[:, meter.pumps].mean(axis=1)
        return self._on_the_local_clock(found)

    @cached_property
    def carbon_kg_per_kwh(self) -> Floats:
        """By day and slot, for the later days. `Prices` reports a guess only where carbon has a price."""
        found, carbon = np.full(self.energy_kwh.shape[:2], np.nan), self.site_model.site.carbon
        if carbon.is_counted:
            for day, prices in self._later_prices(carbon.model_copy(update={"price_per_tonne": 1.0})):
                if prices.knows_carbon and not prices.doubts:
                    found[day] = prices.carbon_kg(*_SLOTS)
        return self._on_the_local_clock(found)

    @cached_property
    def water_cost(self) -> Floats:
        sources = self.site_model.site.sources
        costs = [sources[name].price_per_m3 * m3 for name, m3 in self.bought_m3.items() if m3 is not None]
        return np.asarray(np.sum([np.zeros(len(self.peak_kw)), *costs], axis=0))

    @cached_property
    def lacking(self) -> dict[str, Bools]:
        """The days on which each thing is not known."""
        tanks = self.site_model.network.tanks
        figures = {
            **{f"the energy of {meter.name}": meter.power_kw[:, 0] for meter in self.meters},
            **{f"the level of {tank.id}": m3 for tank, m3 in zip(tanks, self.water.gained_m3.T, strict=True)},
            **({"the demand": self.demand.weighted_kwh} if self.demand else {}),
            "the water bought": self.water_cost,
            "the pressures": self.leakage_m3,
            "the prices": self.price_per_kwh.sum(axis=(1, 2)),
        }
        return {name: np.isnan(days) for name, days in figures.items() if np.isnan(days).any()}

    @cached_property
    def usable(self) -> tuple[Ints, Ints]:
        """The earlier days on which all is known, and the later."""
        days = np.flatnonzero(~np.any([np.zeros(len(self.peak_kw)), *self.lacking.values()], axis=0))
        return days[days < self.timeline.days_before], days[days >= self.timeline.days_before]

    def _later_prices(self, carbon: Carbon) -> Iterator[tuple[int, Prices]]:
        site_model, site = self.site_model, self.site_model.site.model_copy(update={"carbon": carbon})
        for day in range(self.timeline.days_before, len(self.peak_kw)):
            horizon = Horizon(start := self.timeline.start(day), site.zone, np.array([0, DAY_S]), False)
            conditions = site_model.conditions(horizon, PlantState(time=start))
            series = prices_around(self._series, start, DAY_S)
            yield day, Prices(site, site_model.network, horizon, conditions, series)

    def _on_the_local_clock(self, by_day_and_slot: Floats) -> Floats:
        """Turns each day so that a slot is the same local time of day in summer and winter."""
        noons = (self.timeline.start(day + 0.5) for day in range(len(by_day_and_slot)))
        shifts = [wall_clock_s(noon, self.site_model.site.zone) % DAY_S // SLOT_S for noon in noons]
        turns = zip(by_day_and_slot, np.array(shifts) - SLOTS_A_DAY // 2, strict=True)
        return np.array([np.roll(day, shift, axis=0) for day, shift in turns])
