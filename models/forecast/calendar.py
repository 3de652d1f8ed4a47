"""Local time and kinds of day."""

from collections.abc import Container
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo


@dataclass(frozen=True, eq=False)
class Calendar:
    zone: ZoneInfo
    holidays: Container[date] = frozenset()
