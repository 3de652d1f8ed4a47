"""The kinds of value that site keys take."""

import re
from datetime import time
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, ValidationInfo

from ..errors import suggestion
from ..units import HOUR_S, format_duration, parse_duration


def _seconds(value: object) -> float:
    if not isinstance(value, str):
        raise ValueError(f'{value} has no unit. Write a duration like "30s", "15min", "24h" or "7d".')
    return parse_duration(value)


def _whole_seconds(value: object) -> int:
    seconds = _seconds(value)
    if 0 < seconds < 1:
        raise ValueError(f"{value} is less than a second. Give whole seconds.")
    return round(seconds)


def _clock_seconds(value: object) -> int:
    if str(value).strip() == "24:00":
        return 0
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?", str(value).strip(), re.ASCII)
    if not isinstance(value, str | time) or not match:
        raise ValueError(f'{value} is not a clock time. Write it like "07:00", from "00:00" to "23:59".')
    return int(match[1]) * HOUR_S + int(match[2]) * 60


def format_clock(seconds: int) -> str:
    return f"{seconds // HOUR_S % 24:02d}:{seconds // 60 % 60:02d}"


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggestion(name, sorted(available_timezones()))
        raise ValueError(f'"{name}" is not an IANA time zone. {hint}') from None


def _is_a_zone(name: str) -> str:
    time_zone(name)
    return name


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the lower figure comes first: write [{pair[1]:g}, {pair[0]:g}].")
    return pair


def _beside_site(path: Path, info: ValidationInfo) -> Path:
    if re.search(r"[\x00-\x1f]", str(path)):
        raise ValueError("TOML has read a backslash in this path as an escape. Write / for each backslash.")
    folder: Path = (info.context or {}).get("folder", Path())
    typed = Path(str(path).strip().replace("\\", "/"))
    return folder / (typed.expanduser() if typed.parts[:1] == ("~",) else typed)


def _as_name(value: object) -> object:
    return str(value) if type(value) is int else value


Number = Annotated[float, Field(strict=True)]
Count = Annotated[int, Field(strict=True, ge=0)]
Amount = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Range = Annotated[tuple[Number, Number], AfterValidator(_rising)]
# Seconds. Keys are written `horizon = "24h"` and read as `horizon_s`.
Duration = Annotated[float, BeforeValidator(_seconds), PlainSerializer(format_duration)]
WholeDuration = Annotated[int, BeforeValidator(_whole_seconds), PlainSerializer(format_duration)]
# Seconds after local midnight.
ClockTime = Annotated[int, BeforeValidator(_clock_seconds), PlainSerializer(format_clock)]
# An IANA time zone.
ZoneName = Annotated[str, AfterValidator(_is_a_zone)]
# Taken relative to the site file's folder.
SitePath = Annotated[Path, AfterValidator(_beside_site)]
# An EPANET ID; these are often bare numbers.
ElementId = Annotated[str, BeforeValidator(_as_name)]
