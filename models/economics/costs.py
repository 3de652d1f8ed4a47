"""What a run costs: energy, leakage, bought water and the demand charge; and the carbon that it emits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..network.horizon import Horizon
from ..network.hydraulics import Trace
from ..network.network import Network
from ..numerics.arrays import Floats, Ints
from ..records.plan import Totals
from ..site import Site
from ..units import HOUR_S
from .leakage import excess_pressure_m, leakage_m3s
from .prices import Prices


@dataclass(frozen=True, eq=False)
class Costs:
    site: Site
    network: Network
    horizon: Horizon
    prices: Prices
    # The highest power already drawn in this billing period.
    billing_peak_kw: float = 0.0
    # What the search, but no bill, charges for an hour of a metre's excess pressure.
    pressure_price: float = 0.0

    def rates(self, trace: Trace, over_s: Ints | None = None) -> Floats:
        """What the search minimises in each row, per second. Prices are averaged over the row or `over_s`."""
        prices = self.prices.with_carbon(trace.offset_s, trace.duration_s if over_s is None else over_s)
        rate = _energy_rates(trace, prices) + self._water_rates(trace)
        if price := self.site.leakage.price_per_m3:
            rate += price * leakage_m3s(self.network, self.site.leakage, trace.pressure_m)
        if self.pressure_price:
            rate += (
                self.pressure_price / HOUR_S * excess_pressure_m(self.network, self.site, trace.pressure_m)
            )
        return rate

    def by_case(self, trace: Trace) -> Floats:
        """What the search minimises in each step or case, but for the demand charge."""
        return np.add.reduceat(self.rates(trace) * trace.duration_s, trace.first_rows)

    @property
    def price_per_kw(self) -> float:
        return self.site.tariff.demand_charge.price_per_kw if self.site.tariff.demand_charge else 0.0

    @cached_property
    def billing_period(self) -> Ints:
        """For each step: 0 in this billing period, 1 in the next."""
        charge, horizon = self.site.tariff.demand_charge, self.horizon
        if charge is None or horizon.repeats:
            return np.zeros(horizon.step_count, dtype=np.int64)
        days = [horizon.local(offset_s) for offset_s in horizon.edges_s[:-1]]
        months = np.array([self.site.tariff.billing_month(day) for day in days])
        return np.asarray(np.minimum(months - months[0], 1))

    @cached_property
    def paid_peak_kw(self) -> Floats:
        """The power that adds nothing to the bill, in this billing period and the next."""
        agreed_kw = self.site.tariff.demand_charge.peak_kw if self.site.tariff.demand_charge else 0.0
        return np.array([max(agreed_kw, self.billing_peak_kw), agreed_kw])

    def demand_charge(self, trace: Trace) -> float:
        peak_kw = self.paid_peak_kw.copy()
        np.maximum.at(peak_kw, self.billing_period[trace.case], trace.power_kw.sum(axis=1))
        return self.price_per_kw * float((peak_kw - self.paid_peak_kw).sum())

    def totals(self, trace: Trace) -> Totals:
        """For a run over the horizon, or over its first steps."""

        def total(rates: Floats) -> float:
            return float(np.nan_to_num(rates, posinf=0, neginf=0) @ trace.duration_s)

        leakage_m3 = total(leakage_m3s(self.network, self.site.leakage, trace.pressure_m))
        costs = {
            "energy_cost": total(_energy_rates(trace, self.prices.mean(trace.offset_s, trace.duration_s))),
            "leakage_cost": leakage_m3 * self.site.leakage.price_per_m3,
            "water_cost": total(self._water_rates(trace)),
            "demand_charge": float(np.nan_to_num(self.demand_charge(trace))),
        }
        power_kw = np.nan_to_num(trace.power_kw.sum(axis=1))
        carbon_kg = total(power_kw * self.prices.carbon_kg(trace.offset_s, trace.duration_s)) / HOUR_S
        return Totals(
            cost=sum(costs.values()),
            energy_kwh=total(power_kw) / HOUR_S,
            leakage_m3=leakage_m3,
            peak_kw=float(power_kw.max()),
            carbon_kg=carbon_kg if self.prices.knows_carbon else None,
            carbon_cost=carbon_kg * self.prices.price_per_kg,
            **costs,
        )

    def _water_rates(self, trace: Trace) -> Floats:
        priced = {
            name: source.price_per_m3 for name, source in self.site.sources.items() if source.price_per_m3
        }
        if not priced:
            return np.zeros(len(trace.case))
        return np.asarray(
            self.network.drawn_m3s(list(priced), trace.flow_m3s) @ np.array(list(priced.values()))
        )


def _energy_rates(trace: Trace, prices: Floats) -> Floats:
    return np.asarray((trace.power_kw * prices).sum(axis=1) / HOUR_S)
