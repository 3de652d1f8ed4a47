"""Compares two ways of running the same plant through the same demand."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..economics.costs import Costs
from ..economics.prices import Prices
from ..network.site_model import SiteModel
from ..numerics.arrays import Floats
from ..record import Record
from ..records.state import PricePoint
from .lift import lift_of
from .operation import Piece


class Account(Record):
    """Totals so far. `stored_m3` is what the tanks have gained, and `delivered_m3` what customers drew."""

    cost: float = 0.0
    # The parts of the cost that are not for energy.
    leakage_cost: float = 0.0
    water_cost: float = 0.0
    demand_charge: float = 0.0
    energy_kwh: float = 0.0
    leakage_m3: float = 0.0
    carbon_kg: float = 0.0
    delivered_m3: float = 0.0
    stored_m3: float = 0.0
    # What it takes to put that water in those tanks: energy, and the price paid at its sources.
    stored_kwh: float = 0.0
    stored_water_cost: float = 0.0

    def __add__(self, other: "Account") -> "Account":
        return Account(**{name: value + getattr(other, name) for name, value in self})

    @property
    def energy_cost(self) -> float:
        return self.cost - self.leakage_cost - self.water_cost - self.demand_charge


class SavingParts(Record):
    """Where a saving comes from, in money. They add up to it."""

    price_shifting: float
    efficiency: float
    leakage: float
    bought_water: float
    demand_charge: float


def storage_account(site_model: SiteModel, from_m: Floats, to_m: Floats) -> Account:
    """For the tanks going from the one set of levels to the other."""
    network, lift = site_model.network, lift_of(site_model)
    gained_m3 = network.volumes_m3(to_m) - network.volumes_m3(from_m)
    return Account(
        stored_m3=gained_m3.sum(),
        stored_kwh=np.dot(gained_m3, lift.kwh_per_m3[network.tank_nodes]),
        stored_water_cost=np.dot(gained_m3, lift.price_per_m3[network.tank_nodes]),
    )


def account_of(piece: Piece, series: Sequence[PricePoint]) -> Account:
    """Without demand charges, which belong to a whole billing period."""
    stretch, trace = piece.stretch, piece.trace
    site, network = stretch.site_model.site, stretch.site_model.network
    prices = Prices(site, network, stretch.horizon, stretch.conditions, series)
    totals = Costs(site, network, stretch.horizon, prices).totals(replace(trace, case=0 * trace.case))
    return storage_account(stretch.site_model, stretch.levels_m, stretch.end_levels_m(trace)) + Account(
        cost=totals.cost - totals.demand_charge,
        leakage_cost=totals.leakage_cost,
        water_cost=totals.water_cost,
        energy_kwh=totals.energy_kwh,
        leakage_m3=totals.leakage_m3,
        carbon_kg=totals.carbon_kg or 0.0,
        delivered_m3=float(trace.duration_s @ stretch.model_demand_m3s(trace.offset_s) @ stretch.factors),
    )


def storage_correction(existing: Account, recommended: Account) -> float:
    """What it would cost existing operation to put back the water that the recommendations leave short."""
    short_kwh = existing.stored_kwh - recommended.stored_kwh
    unbought = existing.stored_water_cost - recommended.stored_water_cost
    return short_kwh * _price_per_kwh(existing, recommended) + unbought


def saved_amount(existing: Account, recommended: Account) -> float:
    return existing.cost - recommended.cost - storage_correction(existing, recommended)


def corrected_saving(existing: Account, recommended: Account) -> float | None:
    """A share of existing operation's cost; None where that cost nothing."""
    return saved_amount(existing, recommended) / existing.cost if existing.cost > 0 else None


def saving_parts(existing: Account, recommended: Account) -> SavingParts:
    """Efficiency is the energy saved, at the old mean price. Price shifting is what the rest cost less."""
    price = _price_per_kwh(existing, recommended)
    used_kwh, bought = (
        [side.energy_kwh - side.stored_kwh for side in (existing, recommended)],
        [side.water_cost - side.stored_water_cost for side in (existing, recommended)],
    )
    return SavingParts(
        price_shifting=price * recommended.energy_kwh - recommended.energy_cost,
        efficiency=price * (used_kwh[0] - used_kwh[1]),
        leakage=existing.leakage_cost - recommended.leakage_cost,
        bought_water=bought[0] - bought[1],
        demand_charge=existing.demand_charge - recommended.demand_charge,
    )


def _price_per_kwh(existing: Account, recommended: Account) -> float:
    """The mean that existing operation paid or, if it pumped nothing, that the recommendations did."""
    paying = existing if existing.energy_kwh > 0 else recommended
    return paying.energy_cost / paying.energy_kwh if paying.energy_kwh > 0 else 0.0
