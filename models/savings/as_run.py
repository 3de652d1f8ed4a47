"""What the plant is measured to have done between two cycles, and whether that was what we advised."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise

from ..estimation.assessment import Assessment
from ..network.site_checks import metered_pumps
from ..network.site_model import SiteModel
from ..numerics.arrays import Floats
from ..records.plan import Plan, ValveValue
from ..records.setpoints import Setpoints
from ..records.state import PumpHistory
from ..units import DAY_S, HOUR_S

# A pump may be out by this share of the time between two cycles and still be following. More bears a slower
# operator, and credits the advice with more that happened by chance.
_LATITUDE = 0.5
TOO_SOON = "The saving is not known until two cycles in a row have been watched."


def why_unknown(site_model: SiteModel, before: Assessment, after: Assessment) -> str | None:
    """Why the measurements do not show what the plant did, if they do not."""
    if after.reasons:
        return "The saving is not known while the readings are too old."
    if before.reasons:
        return TOO_SOON
    for seen in (after, before):
        measured = {*seen.pumps_running, *seen.valves}
        if unseen := [a.id for a in site_model.hydraulics.actuators if a.id not in measured]:
            return f"The saving is not known, because no reading shows what {unseen[0]} is doing."
        if seen.estimated_levels:
            return (
                f"The saving is not known, because no reading shows the level of {seen.estimated_levels[0]}."
            )
    if not 0 < (after.time - before.time).total_seconds() <= DAY_S:
        return TOO_SOON
    return None


def as_run(before: Assessment, after: Assessment, advice: Plan | None) -> Iterator[Setpoints]:
    """One after another. Speeds are not measured, so a running pump has the one that was asked for."""
    spells = {
        name: _spells(before.state.pumps[name], after.state.pumps[name], before.time, after.time)
        for name in after.pumps_running
    }
    switches = {time for each in spells.values() for spell in each for time in spell}
    for begin, end in pairwise(sorted({before.time, *switches, after.time})):
        step = advice.step_at(begin) if advice else None
        pumps = {
            name: any(start <= begin < stop for start, stop in each) * ((step and step.pumps.get(name)) or 1)
            for name, each in spells.items()
        }
        yield Setpoints(
            id="",
            sequence=0,
            status="ok",
            valid_from=begin,
            valid_until=end,
            pumps=pumps,
            valves=after.state.valves,
        )


def followed(site_model: SiteModel, before: Assessment, after: Assessment, advice: Plan | None) -> bool:
    if advice is None:
        return False
    from_s, to_s = ((seen.time - advice.start).total_seconds() for seen in (before, after))
    steps = [
        (step, lasted_s)
        for step in advice.steps
        if (lasted_s := min(step.offset_s + step.duration_s, to_s) - max(step.offset_s, from_s)) > 0
    ]
    pumps_did = all(
        abs(
            HOUR_S * (after.state.pumps[name].run_hours - before.state.pumps[name].run_hours)
            - sum(lasted_s for step, lasted_s in steps if step.pumps.get(name))
        )
        <= _LATITUDE * (to_s - from_s)
        for name in after.pumps_running
    )
    tolerance_m = site_model.site.alarms.setting_tolerance_m
    return pumps_did and any(
        all(_agree(asked, after.valves.get(name), tolerance_m) for name, asked in step.valves.items())
        for step, _ in steps
    )


def metered_and_modelled_kw(
    site_model: SiteModel, seen: Assessment, modelled_kw: Floats
) -> tuple[float, float]:
    """Over the power tags that are believed. `modelled_kw` is for each pump."""
    site, metered, modelled = site_model.site, 0.0, 0.0
    for reading in seen.readings:
        if (tag := site.telemetry.tags.get(reading.tag)) and tag.power is not None:
            expected_kw = float(modelled_kw[metered_pumps(site, site_model.network, tag.power)].sum())
            # Around a switch, the power and the status may be from either side of it.
            if expected_kw > 0 and reading.value > 0:
                metered, modelled = metered + reading.value, modelled + expected_kw
    return metered, modelled


def _agree(asked: ValveValue, measured: ValveValue | None, tolerance_m: float) -> bool:
    if isinstance(asked, str) or not isinstance(measured, float | int):
        return (asked == "closed") == (measured == "closed")
    return abs(asked - measured) <= tolerance_m


def _spells(
    before: PumpHistory, after: PumpHistory, begin: datetime, end: datetime
) -> list[tuple[datetime, datetime]]:
    """The run time is measured. It is placed so as to join the pump's state at each end."""
    ran = min(timedelta(seconds=max(round(HOUR_S * (after.run_hours - before.run_hours)), 0)), end - begin)
    switched = min(max((after.since or begin).replace(microsecond=0), begin), end)
    if after.running:
        last = min(ran, end - switched) if before.running else ran
        return [(begin, begin + ran - last), (end - last, end)]
    stopped = begin + ran if before.running else max(switched, begin + ran)
    return [(stopped - ran, stopped)]
