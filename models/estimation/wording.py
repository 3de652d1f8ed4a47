"""Says which of a plan's inputs are estimated or too old, and why."""

from collections.abc import Mapping, Sequence

from ..simulation.operation import utc
from ..site import Site
from ..units import format_duration
from .memory import Memory
from .track import NEVER_S, Track

_MOST_OF_A_KIND = 12


def why_too_old(site: Site, memory: Memory, now_s: int) -> tuple[str, ...]:
    """Empty if the inputs are fit to plan on."""
    if not site.telemetry.tags:
        return ()
    if memory.heard_s == NEVER_S:
        return ("no good reading has come yet",)
    if now_s - memory.heard_s > site.max_age_s:
        when, max_age = clock_time(site, memory.heard_s), format_duration(site.max_age_s)
        return (f"the readings are stale: the newest good one is from {when}, more than {max_age} ago",)
    if not any(tag.level is not None for tag in site.telemetry.tags.values()):
        return ()
    if memory.level_heard_s == NEVER_S:
        return ("no tank level has been believed yet",)
    if now_s - memory.level_heard_s > max(site.checks.max_carry_s, site.max_age_s):
        return (f"no tank level has been believed since {clock_time(site, memory.level_heard_s)}",)
    return ()


def fault(site: Site, names: Sequence[str], view: Mapping[str, Track]) -> str:
    """What is wrong with the tags that should measure one thing."""
    return " and ".join(_fault(site, name, view[name]) for name in names) or "it has no tag"


def _fault(site: Site, name: str, track: Track) -> str:
    if track.flag == "missing":
        return f"{name} is missing, with no reading yet"
    when = clock_time(site, track.changed_s if track.flag == "frozen" else track.seen_s)
    return {
        "stale": f"{name} is stale, last read {when}",
        "bad": f"{name} has bad quality or no number",
        "out of range": f"{name} is out of range at {track.seen or 0:.4g}",
        "frozen": f"{name} is frozen at {track.good:.4g} since {when}",
        "spike": f"{name} shows a spike from {track.good:.4g} to {track.seen or 0:.4g}",
        "future": f"{name} is dated in the future",
    }[track.flag]


def clock_time(site: Site, time_s: float) -> str:
    try:
        return f"{utc(time_s).astimezone(site.zone):%Y-%m-%d %H:%M}"
    except OverflowError:
        return "at no real time"


def at_most_a_dozen(sentences: list[str]) -> list[str]:
    more = len(sentences) - _MOST_OF_A_KIND
    return sentences if more <= 0 else [*sentences[:_MOST_OF_A_KIND], f"and {more} more like these"]
