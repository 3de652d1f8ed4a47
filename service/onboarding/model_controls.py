"""What a model's controls, rules and speed patterns tell its links to do."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

from ...adapters.epanet.model_file import ModelFile

# The words of a condition, spelt so that equal conditions compare equal.
Trigger = tuple[str | float, ...]
_SYNONYMS = {"<": "BELOW", ">": "ABOVE", "=": "IS", "<>": "NOT"}
_NODES, _LINKS = ("NODE", "TANK", "JUNCTION", "RESERVOIR"), ("LINK", "PUMP", "PIPE", "VALVE")


class Action(NamedTuple):
    kind: Literal["control", "rule action"]
    link: str
    # "OPEN", "CLOSED", "ACTIVE", or a speed or setting.
    value: str | float
    # A rule's ELSE actions have its conditions, and then "ELSE".
    trigger: Trigger


def actions(model: ModelFile) -> list[Action]:
    """Those that are `DISABLED` are left out."""
    controls = [
        Action("control", words[1], _word(words[2]), _condition(words[4:]))
        for _, _, words in model.entries("CONT")
        if len(words) > 4 and words[-1].upper() != "DISABLED"
    ]
    rules: list[list[list[str]]] = [[]]
    for _, _, words in model.entries("RULE"):
        if words[0].upper() == "RULE":
            rules.append([])
        rules[-1].append(words)
    return controls + [action for rule in rules for action in _rule_actions(rule)]


def pump_property(model: ModelFile, keyword: Literal["SPEED", "PATTERN"]) -> dict[str, str]:
    """What `[PUMPS]` gives after this keyword, for each pump that has it."""
    return {
        words[0]: value
        for _, _, words in model.entries("PUMP")
        for key, value in zip(words[3::2], words[4::2], strict=False)
        if key.upper().startswith(keyword[:4])
    }


def speed_patterns(model: ModelFile) -> dict[str, int]:
    """For each pump that has one, its pattern's index. EPANET numbers patterns as they first appear."""
    names = list(dict.fromkeys(entry.words[0] for entry in model.entries("PATT")))
    return {pump: names.index(n) for pump, n in pump_property(model, "PATTERN").items() if n in names}


def _rule_actions(lines: list[list[str]]) -> Iterator[Action]:
    if any(words[0].upper() == "DISABLED" for words in lines):
        return
    trigger: Trigger = ()
    acting = False
    for first, *words in lines:
        clause = first.upper()
        acting |= clause == "THEN"
        if clause == "ELSE":
            trigger += ("ELSE",)
        if not acting and clause in ("IF", "AND", "OR"):
            trigger += (clause, *_condition(words)) if trigger else _condition(words)
        elif acting and clause in ("THEN", "AND", "ELSE") and len(words) > 2:
            yield Action("rule action", words[1], _word(words[-1]), trigger)


def _condition(words: list[str]) -> Trigger:
    """An ID keeps its spelling. A simple control leaves out the LEVEL or PRESSURE that a rule names."""
    if len(words) > 1 and (kind := words[0].upper()) in _NODES + _LINKS:
        rest = (_word(word) for word in words[2:] if word.upper() not in ("LEVEL", "PRESSURE"))
        return ("NODE" if kind in _NODES else "LINK", words[1], *rest)
    return tuple(map(_word, words))


def _word(word: str) -> str | float:
    with suppress(ValueError):
        return float(word)
    return _SYNONYMS.get(word, word.upper())
