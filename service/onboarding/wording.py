"""Lists and counts in sentences."""

from collections.abc import Iterable

_MOST_NAMED = 8
_STAGNANT_H = 2_400


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def aged(age_h: float) -> str:
    return "stagnant" if age_h > _STAGNANT_H else f"{age_h:,.0f} h old"
