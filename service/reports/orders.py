"""A plan as the orders that an operator would carry out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

from ...models.planning.explain import Spell
from ...models.records.plan import ValveValue


@dataclass(frozen=True)
class Order:
    time: datetime
    what: str
    why: str
    is_prv: bool = False


def orders(spells: Sequence[Spell], standing: Mapping[str, ValveValue]) -> list[Order]:
    """In order of time. `standing` is how the plant is known to be before the first.

    PRVs that move together for one reason are one order.
    """
    held, found = dict(standing), []
    for time, group in groupby(spells, lambda spell: spell.begin):
        trims: dict[str, list[str]] = {}
        resting = []
        for spell in group:
            before, held[spell.element] = held.get(spell.element), spell.value
            if spell.kind == "valve" and not isinstance(spell.value, str):
                # A move too small to be written is no order.
                if not isinstance(before, float) or f"{before:.1f}" != f"{spell.value:.1f}":
                    trims.setdefault(spell.why, []).append(f"{spell.element} to {spell.value:.1f} m")
            elif spell.value == 0 and not before:
                resting.append(spell.element)
            else:
                found.append(Order(time, _wording(spell, before), spell.why))
        if resting:
            found.append(Order(time, f"Leave off {', '.join(resting)}", ""))
        found += [Order(time, f"Set {', '.join(each)}", why, is_prv=True) for why, each in trims.items()]
    return found


def _wording(spell: Spell, before: ValveValue | None) -> str:
    name, value = spell.element, spell.value
    if isinstance(value, str):
        return (
            f"Keep {name} {value}" if value == before else f"{'Open' if value == 'open' else 'Close'} {name}"
        )
    if not value:
        return f"Stop {name}"
    if before:
        return f"Keep {name} running" if value == before else f"Set {name} to {value:.0%} speed"
    return f"{'Run' if before is None else 'Start'} {name}" + (f" at {value:.0%} speed" if value != 1 else "")
