"""Counts and ages in sentences."""

# Water that is never renewed is given an age far beyond this.
_STAGNANT_H = 100 * 24


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def aged(age_h: float, unit: str = "h old") -> str:
    return "stagnant" if age_h > _STAGNANT_H else f"{age_h:,.0f} {unit}"
