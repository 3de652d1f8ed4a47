"""Guesses what a historian's tags measure from their names."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress

from ...models.network.network import Network
from ...models.site.telemetry import DIMENSIONS, SYSTEM, Quantity, Tag
from ...models.units import Dimension, si_factor

_WORDS: dict[Quantity, str] = {
    "setting": "setting setpoint sp set",
    "demand": "demand consumption dem",
    "status": "status state running run on onoff sts stat s",
    "level": "level lvl lev depth lt lit li l niveau nivel livello pegel",
    "flow": "flow flowrate ft fit fi f q debit caudal portata durchfluss",
    "pressure": "pressure press pres pt pit pi p pression presion pressione druck",
}
# A tag with one of these is about an element, but is nothing that pumphouse reads.
_OTHER_WORDS = (
    "alarm fault trip hours runtime starts current amps kw kwh power energy speed hz temp temperature "
    "chlorine turbidity ph volume cmd command quality"
)
_KIND_WORDS = {"tank": "tank tk", "pump": "pump pmp", "PRV": "prv"}
_MOST_WORDS_IN_AN_ID = 12


def _words(name: str) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold()
    return [word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", spaced)]


class TagGuesser:
    def __init__(self, network: Network, usual_units: Mapping[Dimension, str]) -> None:
        """A tag whose name gives no unit is taken to be in the usual one."""
        self._usual_units = usual_units
        self._elements: dict[str, list[tuple[str, str]]] = {}
        nodes = zip(network.node_ids, network.node_kinds, strict=True)
        for name, kind in [*nodes, *zip(network.link_ids, network.link_kinds, strict=True)]:
            words = _words(name)
            # "Tank 3" may mean T3 or 3.
            numbered = words and words[-1].isdigit() and len(words) <= 2
            spoken = [word + words[-1] for word in _KIND_WORDS.get(kind, "").split()] if numbered else []
            for spelling in {_joined(words), *spoken}:
                self._elements.setdefault(spelling, []).append((name, kind))

    def guess(self, name: str) -> Tag | None:
        stem, unit_text = _split_unit(name)
        words = _words(stem)
        if set(_OTHER_WORDS.split()) & set(words) or re.search(r"%|percent|pct", name, re.IGNORECASE):
            return None
        for elements, rest in self._mentions(words):
            if found := _measurement(elements, rest, unit_text):
                return self._tag(*found, unit_text)
        whole = {"system", "total", "town", "network", "city"}.intersection(words) or len(words) == 1
        return self._tag("demand", SYSTEM, unit_text) if whole and "demand" in _hinted(words) else None

    def _mentions(self, words: list[str]) -> Iterator[tuple[list[tuple[str, str]], list[str]]]:
        """Each run of words that spells an ID, the longest first, with the words that are left."""
        for length in range(min(len(words), _MOST_WORDS_IN_AN_ID), 0, -1):
            for begin in range(len(words) - length + 1):
                end = begin + length
                # "P" in P12, or "12" in X12, is only part of some other name.
                if end < len(words) and words[end].isdigit() and not words[end - 1].isdigit():
                    continue
                if elements := self._elements.get(_joined(words[begin:end])):
                    yield elements, words[:begin] + words[end:]

    def _tag(self, quantity: Quantity, element: str, unit_text: str) -> Tag | None:
        unit = None
        if dimension := DIMENSIONS.get(quantity):
            if unit_text and not _is_unit(unit_text, dimension):
                return None
            unit = unit_text or self._usual_units[dimension]
        return Tag.model_validate({quantity: element, "unit": unit})


def _joined(words: list[str]) -> str:
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words))


def _hinted(words: list[str]) -> list[Quantity]:
    """Whole words count before single letters."""
    for chosen in ([word for word in words if len(word) > 1], words):
        if found := [quantity for quantity, known in _WORDS.items() if set(known.split()) & set(chosen)]:
            return found
    return []


def _measurement(elements: list[tuple[str, str]], rest: list[str], unit: str) -> tuple[Quantity, str] | None:
    quantities = _hinted(rest)
    if not quantities and _is_unit(unit, "flow"):
        quantities = ["flow"]
    elif not quantities and (not rest or {"tank", "pump"} & set(rest)):
        quantities = ["level", "pressure" if unit else "status"]
    for quantity in quantities:
        fitting = [name for name, kind in elements if _fits(quantity, kind)]
        if len(fitting) == 1:
            return quantity, fitting[0]
    return None


def _fits(quantity: Quantity, kind: str) -> bool:
    if quantity in ("flow", "status"):
        return kind not in ("junction", "tank", "reservoir") and (quantity, kind) != ("status", "check valve")
    # One junction's demand is not its zone's, so only a tank names a zone here.
    return kind == {"level": "tank", "pressure": "junction", "setting": "PRV", "demand": "tank"}[quantity]


def _split_unit(name: str) -> tuple[str, str]:
    if match := re.fullmatch(r"(.+?)[\s_]*[(\[]([^()\[\]]+)[)\]]\s*", name):
        return match[1], "" if re.fullmatch(r"-|0/1|on/off", match[2], re.IGNORECASE) else match[2].strip()
    if match := re.fullmatch(r"(.+)[\s_.]([\w/]+)", name):
        unit = {"m3h": "m3/h", "m3s": "m3/s", "m3d": "m3/d", "ls": "L/s"}.get(match[2].lower(), match[2])
        # "in" is more often an inlet than inches.
        if unit.lower() != "in" and any(_is_unit(unit, dimension) for dimension in DIMENSIONS.values()):
            return match[1], unit
    return name, ""


def _is_unit(text: str, dimension: Dimension) -> bool:
    with suppress(ValueError):
        return si_factor(text, dimension) > 0
    return False
