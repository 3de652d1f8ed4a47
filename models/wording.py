"""Lists in sentences."""

from collections.abc import Iterable


def listed(names: Iterable[str], most: int = 8, between: str = ", ") -> str:
    """Such as "a, b and 3 more"."""
    names = list(names)
    return between.join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
