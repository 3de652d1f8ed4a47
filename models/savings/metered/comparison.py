"""Sets the later days beside their baseline, in money."""

from calendar import monthrange
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...numerics.arrays import Bools, Floats
from ...simulation.account import Account, saving_parts
from ...units import DAY_S, HOUR_S
from .baseline import Days, learn_baseline, predicted
from .ledger import Ledger
from .result import DayCost, Statement, TimeOfUse

_CONFIDENCE = 0.9
# One standard deviation of a meter's gain. It cancels, but for the work that moved from one meter to another.
_GAIN_ERROR = {"power": 0.015, "flow and head": 0.05, "run hours": 0.1}
# Run hours take the model's word for how a pump fares at other heads and beside others. This share of the
# energy that moved from one part of the day to another may be wrong. Less is too sure of a worn plant.
_DUTY_ERROR, _PARTS_OF_A_DAY = 0.2, 4
_HOURS = DAY_S // HOUR_S


class _Usage(NamedTuple):
    """For each later day. Energy is by slot and meter too."""

    energy_kwh: Floats
    water_cost: Floats
    leakage_m3: Floats


class CostComparison:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._site = ledger, ledger.site_model.site
        before, after = self._before, self._after = ledger.usable
        demand_kwh = ledger.demand.weighted_kwh if ledger.demand else np.ones(len(ledger.stored_kwh))
        stored_kwh = ledger.stored_kwh * (ledger.demand is not None)
        self._usual_kwh = float((demand_kwh + stored_kwh)[before].mean())
        self.earlier, self.later = earlier, later = [
            Days(days, demand_kwh[days] / self._usual_kwh, stored_kwh[days] / self._usual_kwh)
            for days in (before, after)
        ]
        self._price = ledger.price_per_kwh[after]
        pumping = (
            np.tensordot(ledger.energy_kwh[before], self._price.mean(axis=0)) + ledger.water_cost[before]
        )
        self._pumping_cost = float(pumping.mean())
        self._earlier_cost = pumping + self._site.leakage.price_per_m3 * ledger.leakage_m3[before]
        self.baseline = baseline = learn_baseline(earlier, later, self._earlier_cost, self._pumping_cost)
        self._unadjusted = self._as_before(
            np.full_like(baseline.weights, 1 / len(before)), np.ones_like(later.work)
        )
        self._for_demand = self._as_before(baseline.weights_without_storage, later.demand)
        self._adjusted = self._as_before(baseline.weights, later.work)
        self._actual = _Usage(ledger.energy_kwh[after], ledger.water_cost[after], ledger.leakage_m3[after])
        noons = [ledger.timeline.start(day + 0.5).astimezone(self._site.zone) for day in after.tolist()]
        self._month = np.array([self._site.tariff.billing_month(noon) - 1 for noon in noons])

    def total(self) -> Statement:
        return self._statement(np.ones(len(self._after), dtype=bool), None)

    def months(self) -> list[Statement]:
        return [
            self._statement(self._month == month, f"{month // 12}-{month % 12 + 1:02}")
            for month in np.unique(self._month).tolist()
        ]

    def days(self) -> list[DayCost]:
        one_each = np.eye(len(self._after), dtype=bool)
        baseline, actual = (
            [self._account(side, day).cost for day in one_each] for side in (self._adjusted, self._actual)
        )
        return [
            DayCost(time=self._ledger.timeline.start(day), baseline_cost=expected, actual_cost=cost)
            for day, expected, cost in zip(
                [*self._before.tolist(), *self._after.tolist()],
                [*(self._earlier_cost - self.baseline.errors), *baseline],
                [*self._earlier_cost, *actual],
                strict=True,
            )
        ]

    def time_of_use(self) -> TimeOfUse | None:
        if not self._ledger.meters:
            return None
        baseline_kw, actual_kw = (
            side.energy_kwh.mean(axis=0).reshape(_HOURS, -1).sum(axis=1).tolist()
            for side in (self._adjusted, self._actual)
        )
        price = self._price.mean(axis=0).reshape(_HOURS, -1).mean(axis=1).tolist()
        return TimeOfUse(baseline_kw=baseline_kw, actual_kw=actual_kw, price_per_kwh=price)

    def _as_before(self, weights: Floats, work: Floats) -> _Usage:
        """Leakage goes with pressure, and not with the work."""
        ledger, before = self._ledger, self._before
        return _Usage(
            predicted(weights, ledger.energy_kwh[before], self.earlier.work, work),
            predicted(weights, ledger.water_cost[before], self.earlier.work, work),
            predicted(weights, ledger.leakage_m3[before], np.ones(len(before)), np.ones(len(work))),
        )

    def _account(self, side: _Usage, days: Bools, demand_charge: float = 0.0) -> Account:
        energy_kwh, water_cost, leakage_m3 = (figures[days] for figures in side)
        leakage_cost = self._site.leakage.price_per_m3 * leakage_m3.sum()
        return Account(
            cost=(energy_kwh * self._price[days]).sum() + water_cost.sum() + leakage_cost + demand_charge,
            leakage_cost=leakage_cost,
            water_cost=water_cost.sum(),
            demand_charge=demand_charge,
            energy_kwh=energy_kwh.sum(),
        )

    def _statement(self, days: Bools, month: str | None) -> Statement:
        charges = [self._demand_charges(self._month == m) for m in np.unique(self._month[days])]
        usual_charge, actual_charge, charge_variance = np.sum(charges, axis=0)
        unadjusted, for_demand, baseline = (
            self._account(side, days, usual_charge)
            for side in (self._unadjusted, self._for_demand, self._adjusted)
        )
        actual = self._account(self._actual, days, actual_charge)
        variance = (
            self.baseline.covariance[np.ix_(days, days)].sum() + charge_variance + self._meter_variance(days)
        )
        doubt = stdtrit(len(self._before) - 1, (1 + _CONFIDENCE) / 2) * np.sqrt(variance)
        amount = baseline.cost - actual.cost
        return Statement(
            month=month,
            days=int(days.sum()),
            unadjusted_cost=unadjusted.cost,
            demand_adjustment=for_demand.cost - unadjusted.cost,
            storage_adjustment=baseline.cost - for_demand.cost,
            baseline_cost=baseline.cost,
            actual_cost=actual.cost,
            baseline_kwh=baseline.energy_kwh,
            actual_kwh=actual.energy_kwh,
            baseline_carbon_kg=self._carbon_kg(self._adjusted.energy_kwh, days),
            actual_carbon_kg=self._carbon_kg(self._actual.energy_kwh, days),
            amount=amount,
            amount_interval=(amount - doubt, amount + doubt),
            parts=saving_parts(baseline, actual),
        )

    def _carbon_kg(self, energy_kwh: Floats, days: Bools) -> float | None:
        kg = float((energy_kwh.sum(axis=2) * self._ledger.carbon_kg_per_kwh[self._after])[days].sum())
        return None if np.isnan(kg) else kg

    def _meter_variance(self, days: Bools) -> float:
        """A tank with no gauge may have begun and ended anywhere in its range."""
        ledger = self._ledger
        saved_kwh = self._adjusted.energy_kwh - self._actual.energy_kwh
        moved = (saved_kwh * self._price)[days].sum(axis=(0, 1))
        gain_errors = np.array([_GAIN_ERROR[meter.route] for meter in ledger.meters])
        held_m3 = np.array([tank.area_m2 * tank.range_m for tank in ledger.site_model.network.tanks])
        unseen = (
            ledger.water.ungauged * held_m3 * ledger.tank_kwh_per_m3 * self._pumping_cost / self._usual_kwh
        )
        by_hours = [meter.route == "run hours" for meter in ledger.meters]
        shifted_kwh = saved_kwh[days][:, :, by_hours].sum(axis=(0, 2))
        shifted = np.abs(shifted_kwh.reshape(_PARTS_OF_A_DAY, -1).sum(axis=1)).sum() / 2
        duty = _DUTY_ERROR * shifted * self._price.mean() if any(by_hours) else 0.0
        # The difference of two levels, each anywhere in a range, has a sixth of its square as variance.
        return float(np.square(gain_errors * moved).sum() + duty**2 + np.square(unseen).sum() / 6)

    def _demand_charges(self, days: Bools) -> tuple[float, float, float]:
        """These days' share of one month's: the baseline's, the actual, and the baseline's variance. The
        baseline's peak is the highest of as many earlier days, drawn at random."""
        if (charge := self._site.tariff.demand_charge) is None:
            return 0.0, 0.0, 0.0
        month, count = int(self._month[days][0]), int(days.sum())
        share = count / monthrange(month // 12, month % 12 + 1)[1]
        costs = share * charge.price_per_kw * np.maximum(self._ledger.peak_kw - charge.peak_kw, 0)
        earlier = np.sort(costs[self._before])
        chances = np.diff(np.linspace(0, 1, len(earlier) + 1) ** count)
        expected = float(chances @ earlier)
        return expected, float(costs[self._after[days]].max()), float(chances @ (earlier - expected) ** 2)
