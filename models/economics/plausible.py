"""Whether figures can be what a kWh costs or emits. A wrong unit is out by a hundred or a thousand times."""

from collections.abc import Sequence
from statistics import median

from ..records.state import PricePoint
from ..site.tariff import Tariff
from ..units import GRAM_KG
from .currencies import currency_of

# In US dollars for a kWh. Lower bounds catch more wrong units, and refuse more days of real scarcity.
_USUAL, _HIGHEST_MEDIAN, _HIGHEST, _LOWEST_PEAK = 0.15, 2.0, 25.0, 0.0005
# Fewer prices than this may all belong to one spike.
_TELLING_COUNT = 12
# In kg for a kWh. Lignite gives about 1.2, and the cleanest grids about 0.01.
_HIGHEST_KG, _LOWEST_PEAK_KG = 2.0, 0.002


def implausible(points: Sequence[PricePoint], tariff: Tariff, known: Sequence[PricePoint] = ()) -> str | None:
    """Why these points of one series cannot be for a kWh. `known` are those already believed."""
    figures = [point.price for point in points]
    if points and points[0].kind == "carbon":
        return implausible_intensity(figures)
    return implausible_price(figures, tariff, [point.price for point in known])


def implausible_price(
    prices: Sequence[float], tariff: Tariff, known: Sequence[float] = (), *, wholesale: bool = False
) -> str | None:
    """Prices that are known to have been `wholesale`, per MWh, may stay at a market's cap for days."""
    if not prices:
        return None
    currency = currency_of(tariff.currency)
    dollar = tariff.usual_price / _USUAL if tariff.usual_price else currency.per_dollar if currency else 1.0
    sizes = [abs(price) for price in (*prices, *(known if len(prices) < _TELLING_COUNT else ()))]
    if not wholesale and median(sizes) > _HIGHEST_MEDIAN * dollar:
        figure, fault = max(prices, key=abs), "high"
    elif abs(figure := max(prices, key=abs)) > _HIGHEST * dollar:
        fault = "high"
    elif min(prices) > 0 and max(sizes) < _LOWEST_PEAK * dollar and len(sizes) > 1:
        fault = "low"
    else:
        return None
    key = "tariff.usual_price" if tariff.currency else "tariff.currency or tariff.usual_price"
    amount = f"{figure:.6g} {tariff.currency}".strip()
    return f"a price of {amount} is too {fault} for a kWh (if it is right, set {key})"


def implausible_intensity(kg_per_kwh: Sequence[float]) -> str | None:
    low, high = min(kg_per_kwh, default=0), max(kg_per_kwh, default=0)
    if low < 0 or high > _HIGHEST_KG or (low > 0 and high < _LOWEST_PEAK_KG):
        return f"no grid emits {(low if low < 0 else high) / GRAM_KG:.6g} g of CO₂ for a kWh"
    return None
