"""What a file's figures are in: per kWh or MWh, and in which currency or mass of CO₂."""

import re

from ....models.economics.currencies import PER_DOLLAR, Currency, currency_of
from ....models.numerics.arrays import Ints
from ....models.units import GRAM_KG, KWH_PER_MWH, POUND_KG, TONNE_KG
from ..cells import Cells
from ..grid import quoted
from ..heading import Heading
from ..numbers import MONEY
from ..words import UNIT_COLUMNS, folded
from .conventions import Market, spaced, titles

_PER_MWH = re.compile(r"mw[ ·]?h|mega ?watt|/mw\b")
_PER_KWH = re.compile(r"kw[ ·]?h|kilo ?watt")
_HUNDREDTHS = re.compile(
    r"(?<![a-z])(cts?|cents?|eurocents?|pence|øre|öre|ore|snt|rappen|¢)(?![a-z])"
    r"|(?<![a-z])(c|p|rp|gr)\.? ?[€$]? ?(/|per\b|[km]wh)|([(\[]|^|(price|rate|cost) )[cp]([)\]]|$)"
)
_SIGNS = re.compile(
    r"[a-z]{0,2}\$|[€£¥円元₩원₹₺₽₴₪₱₫฿]"
    r"|(?<![a-z])(?:kr|zł|kč|ft|lei|euros?|yen)(?![a-z])"
)
# Codes that are also words or names of places count only beside a unit.
_WORDS = ("all", "try", "mad", "pen", "gel", "bob", "cop", "ron", "bam", "amd", "rub", "nad")
_MASSES_KG = {"g|grams?": GRAM_KG, "kg": 1.0, "t|tonnes?": TONNE_KG, "lbs?|pounds?": POUND_KG}


def labels_of(heading: Heading, value: int, rows: Ints) -> list[str]:
    """All that is said of the figures: by their column's name, by unit columns, and in their own cells."""
    labels = [heading.names[value], heading.unit(value)]
    for column, name in enumerate(heading.bare_names):
        has_units = heading.sample(column).match(r"[^\d]*[km]wh.*").any()
        if column != value and (has_units or name in (*UNIT_COLUMNS, "currency")):
            texts = heading.grid.columns[column].take(rows).distinct()[0].texts(20)
            labels += [text for text in texts if text != heading.names[column]]
    cells = heading.grid.columns[value].take(rows)
    signs = cells.replace(r"^[-+−(]|\)$", "").replace(r"[-+−]?[\d.,][\d.,' ]*", "")
    labels += signs.take(cells.match(MONEY).nonzero()[0]).distinct()[0].texts(20)
    return [label.strip() for label in labels if label.strip()]


def without_signs(cells: Cells) -> Cells:
    """`-$12.50` and `85,00 €/MWh` as their figures."""
    if not (money := cells.match(MONEY)).any():
        return cells
    bare = cells.replace(r"[\pL\p{Sc}][\pL\p{Sc}/]*\.?", "").replace(
        r"^([-+−(]?)[\s\x{a0}]+|[\s\x{a0}]+$", r"\1"
    )
    return cells.replaced_where(money, bare)


def currency_in(label: str) -> Currency | None:
    text = spaced(label)
    codes = [word for word in re.findall(r"[a-z]+", text) if word.upper() in PER_DOLLAR]
    codes = [code for code in codes if code not in _WORDS or re.search(rf"{code}( ?/| per|\))", text)]
    return next(filter(None, map(currency_of, [*codes, *_SIGNS.findall(text)])), None)


def stated_currency(heading: Heading, labels: list[str], market: Market) -> Currency | None:
    return next(filter(None, map(currency_in, [*labels, titles(heading), market.unit])), None)


def price_factor(heading: Heading, labels: list[str], market: Market, currency: str) -> tuple[float, bool]:
    """What gives the site's currency per kWh, and whether the prices are known to be per MWh."""
    own, title = currency_of(currency), titles(heading)
    stated = stated_currency(heading, labels, market)
    if own and stated and not own.may_be(stated):
        mend = heading.rules.ask_for(
            "scale", f"what turns its figures into {currency} per kWh, or mend tariff.currency"
        )
        problem = f"its prices are in {stated.codes[0]}, but tariff.currency is {quoted(currency)}."
        raise heading.grid.ambiguity(f"{problem} {mend}", heading.row)
    texts = [folded(label) for label in labels]
    with_energy = [text for text in texts if _energy_kwh(text)]
    if not with_energy:
        # A note above the table or the market's custom gives the energy, unless the column says pence.
        behind = [text for text in (folded(title), folded(market.unit)) if _energy_kwh(text)]
        is_minor = any(map(_HUNDREDTHS.search, texts))
        with_energy = [] if is_minor else behind[:1]
    # The rupiah is written as Swiss Rappen are.
    has_hundredths = not (own and own.codes == ("IDR",))
    units = {(_energy_kwh(text), bool(_HUNDREDTHS.search(text))) for text in with_energy}
    if len(units) > 1:
        raise heading.grid.error("gives its prices in more than one unit. Export them in one.", heading.row)
    kwh, is_minor = units.pop() if units else (None, False)
    is_minor = has_hundredths and (is_minor or any(map(_HUNDREDTHS.search, texts)))
    per_whole = own.per_whole if own and (is_minor or stated) else 1
    return per_whole / (kwh or 1) / (100 if is_minor else 1), kwh == KWH_PER_MWH


def intensity_factor(heading: Heading, labels: list[str]) -> float:
    """What gives kg per kWh. Figures without a unit are in grams."""
    for text in map(folded, [*labels, titles(heading)]):
        for names, mass_kg in _MASSES_KG.items():
            if (kwh := _energy_kwh(text)) and re.search(rf"(?<![a-z])({names})(?![abd-z])", text):
                return mass_kg / kwh
    return GRAM_KG


def _energy_kwh(text: str) -> int | None:
    return KWH_PER_MWH if _PER_MWH.search(text) else 1 if _PER_KWH.search(text) else None
