"""Why a pump or gate that feeds tanks is working or at rest, from edge `first` to edge `after`.

Each sentence is given only where the plan's own levels and prices bear it out.
"""

from collections.abc import Sequence

from ...records.state import Override
from .timeline import Timeline

# Shares of a tank's working range: near a limit, a rise or fall worth the name, and the solver's rounding.
_NEAR_LIMIT, _MOVE, _ROUNDING = 0.12, 0.01, 1e-3


def why_supplying(
    timeline: Timeline, tanks: list[str], first: int, after: int, overrides: Sequence[Override]
) -> str:
    prices = timeline.outlook.price_per_kwh
    dearer, cheaper = timeline.next_price(first, +1), timeline.next_price(first, -1)
    cheapest = cheaper is None and prices[first] < max(prices[timeline.present :])
    lowest = min(tanks, key=lambda tank: timeline.least_fullness(tank, first, after))
    if timeline.least_fullness(lowest, first, after) < -_ROUNDING:
        if timeline.fullness(lowest, after) >= 0:
            return f"brings {lowest} back above its reserve"
        return f"supplies {lowest}, which will be below its reserve at {timeline.until(after)}"
    if timeline.fullness(lowest, first) < _NEAR_LIMIT and not cheapest:
        return f"keeps {lowest} above its reserve"
    if asked := _level_asked_for(timeline, tanks, first, after, overrides):
        return asked
    if (
        not cheapest
        and timeline.is_low_carbon(first)
        and (filled := _most_filled(timeline, tanks, first, after))
    ):
        return f"fills {filled} on low-carbon electricity"
    # Only the next rise is named, and one that comes after a cheaper price is no reason to pump now.
    until = min(dearer, after) if dearer and not (cheaper and cheaper < dearer) else None
    if dearer and until and (filled := _most_filled(timeline, tanks, first, until)):
        return f"fills {filled} before {timeline.price(dearer)}"
    if (filled := _most_filled(timeline, tanks, first, after)) is None:
        return f"meets demand, so that {lowest} lasts until {timeline.until(after)}"
    if cheapest and (dearer is None or dearer >= after):
        return f"fills {filled} at the lowest price left in the plan"
    if after == timeline.last_edge:
        return f"refills {filled} by the end of the plan"
    return f"fills {filled} for the demand after {timeline.until(after)}"


def why_resting(timeline: Timeline, tanks: list[str], first: int, after: int, *, helped: bool) -> str:
    """It is `helped` if another pump or gate feeds these tanks for most of that time."""
    prices = timeline.outlook.price_per_kwh
    emptiest = min(tanks, key=lambda tank: timeline.least_fullness(tank, first + 1, after))
    if timeline.least_fullness(emptiest, first + 1, after) < -_ROUNDING:
        return f"rests, although {emptiest} will be below its reserve"
    drawn = min(tanks, key=lambda tank: timeline.rise(tank, first, after))
    drawing = f", drawing on {drawn}" if timeline.rise(drawn, first, after) < -_MOVE else ""
    if timeline.price_rises_at(first):
        return f"avoids {timeline.price(first)}{drawing}"
    cheaper = timeline.next_price(first, -1)
    if after < len(prices) and cheaper and cheaper <= after and prices[after] <= prices[cheaper]:
        begins = max(n + 1 for n in range(first, after) if prices[n] != prices[after])
        return f"waits for {timeline.price(begins, 'cheaper')}{drawing}"
    fullest = max(tanks, key=lambda tank: timeline.fullness(tank, first))
    needless = f"{timeline.be(first, 'not')} needed"
    if timeline.fullness(fullest, first) > 1 - _NEAR_LIMIT:
        return f"{needless}, as {fullest} {timeline.be(first)} nearly full"
    if helped:
        return f"{needless}, as the others can supply {emptiest}"
    holds = "will hold" if first > timeline.present else "holds"
    return f"{needless}, as {emptiest} {holds} enough until {timeline.until(after)}"


def _most_filled(timeline: Timeline, tanks: list[str], first: int, after: int) -> str | None:
    tank = max(tanks, key=lambda tank: timeline.rise(tank, first, after))
    return tank if timeline.rise(tank, first, after) >= _MOVE else None


def _level_asked_for(
    timeline: Timeline, tanks: list[str], first: int, after: int, overrides: Sequence[Override]
) -> str | None:
    for asked in sorted(overrides, key=lambda override: override.end):
        if (
            asked.tank in tanks
            and asked.level_m is not None
            and timeline.time(first) < asked.end <= timeline.plan.end
            and timeline.outlook.levels_m[asked.tank][first] < asked.level_m
            and timeline.rise(asked.tank, first, after) >= _MOVE
        ):
            return f"fills {asked.tank} towards the level asked for by {timeline.when(asked.end)}"
    return None
