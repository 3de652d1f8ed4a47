"""Compares two ways of running the same plant through the same demand."""

from collections.abc import Sequence
from dataclasses import replace

from ..economics.costs import Costs
from ..economics.prices import Prices
from ..record import Record
from ..records.state import PricePoint
from .operation import Piece


class Account(Record):
    """Totals so far. `stored_m3` is what the tanks have gained, and `delivered_m3` what customers drew."""

    cost: float = 0.0
    # The part of the cost that is priced leakage.
    leakage_cost: float = 0.0
    energy_kwh: float = 0.0
    leakage_m3: float = 0.0
    delivered_m3: float = 0.0
    stored_m3: float = 0.0

    def __add__(self, other: "Account") -> "Account":
        return Account(**{name: value + getattr(other, name) for name, value in self})


def account_of(piece: Piece, series: Sequence[PricePoint]) -> Account:
    """Without demand charges, which belong to a whole billing period."""
    stretch, trace = piece.stretch, piece.trace
    site, network = stretch.site_model.site, stretch.site_model.network
    prices = Prices(site, network, stretch.horizon, stretch.conditions, series)
    totals = Costs(site, network, stretch.horizon, prices).totals(replace(trace, case=0 * trace.case))
    return Account(
        cost=totals.cost - totals.demand_charge,
        leakage_cost=totals.leakage_cost,
        energy_kwh=totals.energy_kwh,
        leakage_m3=totals.leakage_m3,
        delivered_m3=float(trace.duration_s @ stretch.model_demand_m3s(trace.offset_s) @ stretch.factors),
        stored_m3=(
            network.volumes_m3(stretch.end_levels_m(trace)) - network.volumes_m3(stretch.levels_m)
        ).sum(),
    )


def storage_correction(existing: Account, recommended: Account) -> float:
    """What the water that the recommendations leave short would cost, at existing operation's mean price."""
    supplied_m3 = existing.delivered_m3 + existing.stored_m3
    return (
        (existing.stored_m3 - recommended.stored_m3) * (existing.cost - existing.leakage_cost) / supplied_m3
        if supplied_m3 > 0
        else 0.0
    )


def corrected_saving(existing: Account, recommended: Account) -> float | None:
    """A share of existing operation's cost; None where that cost nothing."""
    if existing.cost <= 0:
        return None
    return 1 - (recommended.cost + storage_correction(existing, recommended)) / existing.cost
