"""Reads the durations and times given to a command or to the API."""

from datetime import UTC, datetime, tzinfo

from ..models.errors import InputError
from ..models.units import parse_duration


def duration_option(flag: str, text: str) -> float:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if seconds <= 0:
        raise InputError(f'{flag}: "{text}" is no time at all. Give more than 0.')
    return seconds


def time_option(flag: str, text: str, zone: tzinfo) -> datetime:
    """A time without an offset is in `zone`."""
    try:
        time = datetime.fromisoformat(text.strip())
        return (time if time.tzinfo else time.replace(tzinfo=zone)).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(f'{flag}: "{text}" is not a time. Write it like 2026-01-05T07:00.') from None
