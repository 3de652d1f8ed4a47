"""Compares two ways of running the same plant through the same demand."""

from .record import Record


class Account(Record):
    """Totals so far. `stored_m3` is what the tanks have gained, and `delivered_m3` what customers drew."""

    cost: float = 0.0
    energy_kwh: float = 0.0
    leakage_m3: float = 0.0
    delivered_m3: float = 0.0
    stored_m3: float = 0.0

    def __add__(self, other: "Account") -> "Account":
        return Account(**{name: value + getattr(other, name) for name, value in self})


def storage_correction(existing: Account, recommended: Account) -> float:
    """What the water that the recommendations leave short would cost, at existing operation's mean price."""
    supplied_m3 = existing.delivered_m3 + existing.stored_m3
    return (
        (existing.stored_m3 - recommended.stored_m3) * existing.cost / supplied_m3 if supplied_m3 > 0 else 0.0
    )


def corrected_saving(existing: Account, recommended: Account) -> float | None:
    """A share of existing operation's cost; None where that cost nothing."""
    if existing.cost <= 0:
        return None
    return 1 - (recommended.cost + storage_correction(existing, recommended)) / existing.cost
