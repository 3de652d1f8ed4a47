"""Says which of a plan's inputs are estimated, and why."""

from collections.abc import Mapping, Sequence

from ..simulation.operation import utc
from ..site import Site
from .track import Track

_MOST_OF_A_KIND = 12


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
