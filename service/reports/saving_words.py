"""Words and figures that every statement of a saving shares."""

from ...models.simulation.account import SavingParts

_SOURCES = {
    "price_shifting": "Price shifting (when energy is used)",
    "efficiency": "Efficiency (how much is used)",
    "leakage": "Leakage",
    "bought_water": "Bought water",
    "demand_charge": "Demand charge",
}
_ALWAYS_SHOWN = ("price_shifting", "efficiency")


def money(amount: float, sign: str = "") -> str:
    return format(amount, f"{sign}z,.2f")


def percent(share: float) -> str:
    return f"{share:z.1%}"


def titled(label: str, currency: str) -> str:
    return f"{label}, {currency}" if currency else label


def source_rows(parts: SavingParts, whole_cost: float) -> list[list[str]]:
    """Each source of the saving, in money and as a share of the cost that it is measured against."""
    return [
        [_SOURCES[name], money(amount), percent(amount / whole_cost)]
        for name, amount in parts
        if round(amount, 2) or name in _ALWAYS_SHOWN
    ]
