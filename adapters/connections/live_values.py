"""Values, times and quality marks as live sources send them."""

import math
import reprlib
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from numbers import Real

from ...models.records.reading import Quality
from ..exports.state_words import StateWords
from ..exports.words import STATES, folded, quality_of_opc, quality_of_word

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Times outside these are a dead clock or some other unit. Their ratio is under 1,000, which settles the unit.
_EARLIEST_S, _LATEST_S = 1e8, 1e10
# One text may be read for thousands of tags, so its length must not count.
_LONGEST_TEXT = 100
# Vendors differ on 0 and 1, and OPC leaves 128 to 191 unused.
_OPC_CODES = frozenset([*range(2, 128), *range(192, 256)])


class RefusedError(ValueError):
    """Input that is dropped. `reason` is one of a few fixed words, for a metric's label."""

    def __init__(self, reason: str, detail: str):
        super().__init__(detail)
        self.reason = reason


def number_of(raw: object, words: StateWords = STATES) -> float:
    """NaN for anything but a finite number or one of the tag's `words`."""
    raw = _if_short(raw)
    if isinstance(raw, str) and (state := words.get(folded(raw))) is not None:
        return state
    if not isinstance(raw, Real | str | Decimal) or (isinstance(raw, str) and "_" in raw):
        return math.nan
    try:
        number = float(raw)
    except (ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def time_of(raw: object, zone: tzinfo, now: datetime) -> datetime:
    """UTC from ISO 8601, or from seconds, milli-, micro- or nanoseconds since 1970."""
    try:
        if (count := number_of(raw)) >= _EARLIEST_S:
            for per_second in (1, 1e3, 1e6, 1e9):
                if _EARLIEST_S <= count / per_second < _LATEST_S:
                    return EPOCH + timedelta(seconds=count / per_second)
        text = _if_short(raw)
        time = datetime.fromisoformat(text.strip()) if isinstance(text, str) else text
        if isinstance(time, datetime):
            utc = time.astimezone(UTC) if time.tzinfo else _from_local(time, zone, now)
            if _EARLIEST_S <= utc.timestamp() < _LATEST_S:
                return utc
    except (ValueError, OverflowError):
        pass
    raise RefusedError("bad_time", f"{brief(raw)} is not a time in ISO 8601 or since 1970")


def _from_local(time: datetime, zone: tzinfo, now: datetime) -> datetime:
    """In the hour that a clock change repeats, the later pass, unless that is still to come."""
    first, second = (time.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return second if first < second <= now + timedelta(minutes=1) else first


def quality_of(raw: object, good_codes: Sequence[object] = ()) -> Quality:
    """With `good_codes`, all else is bad. Without, words and OPC's one-byte codes speak for themselves."""
    if good_codes:
        return "good" if any(_same_code(raw, code) for code in good_codes) else "bad"
    if raw is None or raw in ("good", ""):
        return "good"
    if isinstance(raw, bool):
        return "good" if raw else "bad"
    if (word := _word(raw)) and (quality := quality_of_word(word)):
        return quality
    if (code := number_of(raw)) in _OPC_CODES:
        return quality_of_opc(int(code))
    raise RefusedError(
        "bad_quality", f"quality {brief(raw)} may be good or bad; list the good ones in `good_quality`"
    )


def _same_code(raw: object, code: object) -> bool:
    return number_of(raw) == number_of(code) or _word(raw) == str(code).casefold()


def _word(raw: object) -> str | None:
    return raw[:_LONGEST_TEXT].strip().casefold() if isinstance(raw, str) else None


def _if_short(raw: object) -> object:
    return None if isinstance(raw, str) and len(raw) > _LONGEST_TEXT else raw


def brief(raw: object) -> str:
    """Outside text, short and quoted, for a log."""
    return repr(raw[:_LONGEST_TEXT]) if isinstance(raw, str | bytes) else reprlib.repr(raw)[:_LONGEST_TEXT]
