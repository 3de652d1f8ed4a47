"""Guesses what a historian's tags measure from their names, units and values."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...models.network.network import Network
from ...models.numerics.arrays import Floats
from ...models.site.telemetry import DIMENSIONS, SYSTEM, Quantity, Tag
from ...models.units import Dimension, si_factor
from .tag_values import is_coded, is_on_off, misfit

# These say the opposite of "available".
_FAULT_WORDS = "fault faulted trip tripped fail failed failure unavailable"
_WORDS: dict[Quantity, str] = {
    "setting": "setting setpoint sp set",
    "demand": "demand consumption dem",
    "available": "available availability avail avl ready rdy healthy " + _FAULT_WORDS,
    "power": "power pwr kw jt ji puissance potencia potenza leistung",
    "status": "status state running run on onoff sts stat s",
    "level": "level lvl lev depth lt lit li l niveau nivel livello pegel",
    "flow": "flow flowrate ft fit fi f q debit caudal portata durchfluss",
    "pressure": "pressure press pres pt pit pi p pression presion pressione druck",
}
# A tag with one of these is about an element, but is nothing that pumphouse reads.
_OTHER_WORDS = (
    "alarm hours runtime starts current amps kwh energy speed hz temp temperature "
    "chlorine turbidity ph volume cmd command quality factor reactive apparent kva kvar not no "
    "count comms comm sensor"
)
_KIND_WORDS = {"tank": "tank tk", "pump": "pump pmp", "PRV": "prv"}
_MOST_WORDS_IN_AN_ID = 12
_NO_VALUES = np.empty(0)
_NO_UNIT = re.compile(r"-|0/1|on/off|", re.IGNORECASE)
_ANALOGUE: list[Quantity] = ["level", "flow", "pressure"]
# What each quantity is measured on. One junction's demand is not its zone's, so only a tank names a zone.
_MEASURED_ON: dict[Quantity, str] = {
    "level": "tank",
    "pressure": "junction",
    "setting": "PRV",
    "demand": "tank",
    "power": "pump",
    "available": "pump",
}


class Guess(NamedTuple):
    tag: Tag | None = None
    # How the values contradict the name, or the unit that was assumed.
    doubt: str | None = None


def _words(name: str) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold()
    return [word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", spaced)]


class TagGuesser:
    def __init__(self, network: Network, usual_units: Mapping[Dimension, str]) -> None:
        """A tag whose name gives no unit is taken to be in the usual one."""
        self._network, self._usual_units = network, usual_units
        self._elements: dict[str, list[tuple[str, str]]] = {}
        nodes = zip(network.node_ids, network.node_kinds, strict=True)
        for name, kind in [*nodes, *zip(network.link_ids, network.link_kinds, strict=True)]:
            words = _words(name)
            # "Tank 3" may mean T3 or 3.
            numbered = words and words[-1].isdigit() and len(words) <= 2
            spoken = [word + words[-1] for word in _KIND_WORDS.get(kind, "").split()] if numbered else []
            for spelling in {_joined(words), *spoken}:
                self._elements.setdefault(spelling, []).append((name, kind))

    def guess(self, name: str, values: Floats = _NO_VALUES, stated_unit: str = "") -> Guess:
        """`stated_unit` is one that the file gives apart from the name."""
        doubt = None
        for tag in self._candidates(name, values, stated_unit):
            if not (reason := misfit(tag, values, self._network)):
                return Guess(tag)
            # A flow's unit is often not the model's, and in the wrong one its readings are seen to be bad.
            if tag.quantity == "flow":
                return Guess(tag, reason)
            doubt = doubt or reason
        return Guess(doubt=doubt)

    def _candidates(self, name: str, values: Floats, stated_unit: str) -> Iterator[Tag]:
        """The likeliest first."""
        stem, unit = _split_unit(name)
        words = _words(stem)
        if _dimensions(stated_unit) or not unit:
            unit = "" if _NO_UNIT.fullmatch(stated_unit) else stated_unit
        if set(_OTHER_WORDS.split()) & set(words) or re.search(r"%|percent|pct", name + unit, re.IGNORECASE):
            return
        for elements, rest in self._mentions(words):
            # A "flow fault" is the meter's, and says nothing of the pump.
            if (faulty := bool(set(_FAULT_WORDS.split()) & set(rest))) and len(_hinted(rest)) > 1:
                return
            fitting = (
                (quantity, [element for element, kind in elements if _fits(quantity, kind)])
                for quantity in _quantities(rest, unit, values)
            )
            if found := [(quantity, names[0]) for quantity, names in fitting if len(names) == 1]:
                yield from filter(None, (self._tag(*each, unit, inverted=faulty) for each in found))
                return
        whole = {"system", "total", "town", "network", "city"}.intersection(words) or len(words) == 1
        if whole and "demand" in _hinted(words) and (tag := self._tag("demand", SYSTEM, unit)):
            yield tag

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

    def _tag(self, quantity: Quantity, element: str, unit_text: str, *, inverted: bool = False) -> Tag | None:
        unit = None
        if dimension := DIMENSIONS.get(quantity):
            if inverted or (unit_text and dimension not in _dimensions(unit_text)):
                return None
            unit = unit_text or self._usual_units[dimension]
        elif _dimensions(unit_text):
            return None
        return Tag.model_validate({quantity: element, "unit": unit, "inverted": inverted})


def _joined(words: list[str]) -> str:
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words))


def _hinted(words: list[str]) -> list[Quantity]:
    """Whole words count before single letters."""
    for chosen in ([word for word in words if len(word) > 1], words):
        if found := [quantity for quantity, known in _WORDS.items() if set(known.split()) & set(chosen)]:
            return found
    return []


def _quantities(rest: list[str], unit: str, values: Floats) -> list[Quantity]:
    """What a series may measure, by the words beside its element's ID, or else its unit, or its values."""
    by_unit = [q for q in (*_ANALOGUE, "power") if DIMENSIONS[q] in _dimensions(unit)]
    if hinted := _hinted(rest):
        # A "flow" or "power" that is only ever 0 and 1 is a switch.
        if hinted[0] in ("flow", "power") and not unit and set(np.unique(values)) == {0, 1}:
            return ["status"]
        return [*hinted, *(q for q in by_unit if q in ("flow", "power"))]
    if rest and not {"tank", "pump", "pipe", "valve"} & set(rest):
        return [q for q in by_unit if q in ("flow", "power")]
    if unit:
        return by_unit or ["status"]
    if not len(values):
        return ["level", "status"]
    if is_on_off(values):
        return ["status", "level"]
    return ["level", "status"] if is_coded(values) else _ANALOGUE


def _fits(quantity: Quantity, kind: str) -> bool:
    if quantity in ("flow", "status"):
        return kind not in ("junction", "tank", "reservoir") and (quantity, kind) != ("status", "check valve")
    return kind == _MEASURED_ON[quantity]


def _split_unit(name: str) -> tuple[str, str]:
    if match := re.fullmatch(r"(.+?)[\s_]*[(\[]([^()\[\]]+)[)\]]\s*", name):
        return match[1], "" if _NO_UNIT.fullmatch(match[2]) else match[2].strip()
    if match := re.fullmatch(r"(.+)[\s_.]([\w/]+)", name):
        unit = {"m3h": "m3/h", "m3s": "m3/s", "m3d": "m3/d", "ls": "L/s"}.get(match[2].lower(), match[2])
        # "in" is more often an inlet than inches, "W" west, and "HP" high pressure.
        if unit.lower() not in ("in", "w", "hp") and _dimensions(unit):
            return match[1], unit
    return name, ""


def _dimensions(unit: str) -> list[Dimension]:
    found = []
    for dimension in dict.fromkeys(DIMENSIONS.values()):
        with suppress(ValueError):
            si_factor(unit, dimension)
            found.append(dimension)
    return found
