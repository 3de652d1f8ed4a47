"""The breaches that recommendations caused in a simulated plant, judged by the site's own limits."""

from dataclasses import replace

import numpy as np

from ..limits import site_limits
from ..limits.availability import availability
from ..limits.limit import Context, Limit, Run
from ..limits.pressure import pressure_limits
from ..limits.storage import HORIZON_TARGETS, RESERVE, TOP
from ..network.horizon import Horizon
from ..network.site_model import SiteModel
from ..numerics.arrays import Bools
from ..record import Record, UtcTime
from ..records.state import PlantState


class Breach(Record):
    """One unbroken spell outside one limit at one element. The text gives its worst figure."""

    time: UtcTime
    limit: str
    element: str
    text: str


def caused_breaches(
    site_model: SiteModel, start: PlantState, run: Run, existing: Run, advised: Bools, *, continuous: bool
) -> list[Breach]:
    """Both runs begin at `start` and have a step for each row; `advised` marks the rows under setpoints.
    Unless the run is `continuous`, limits over several steps do not apply."""
    site, trace = site_model.site, run.trace
    edges_s = np.append(trace.offset_s, trace.offset_s[-1] + trace.duration_s[-1])
    horizon, actuators = Horizon(start.time, site.zone, edges_s, False), site_model.hydraulics.actuators
    allowed = availability(site, actuators, horizon, None)
    start = start.model_copy(update={"pressure_bias_m": {}})
    context = Context(
        site, site_model.network, site_model.stations, actuators, horizon, allowed, site_model.existing, start
    )
    shared = _shared_with_existing(context, run, existing)
    # What happens after a handover to local control may still come from the state that we left.
    answerable = np.logical_or.accumulate(advised) if continuous else advised
    found = []
    for limit in site_limits(context):
        if limit.name in HORIZON_TARGETS or (limit.scope in ("day", "schedule") and not continuous):
            continue
        slack = np.nan_to_num(limit.slack(run, with_margin=False), nan=-1.0)
        broken = (slack < 0) & ~shared.get(limit.name, np.False_)
        broken &= (advised if limit.scope == "schedule" else answerable)[:, None]
        begins = broken & ~_outside_already(limit, run, broken)
        measured, bound = limit.measure(run), np.broadcast_to(limit.bound, slack.shape)
        for row, column in np.argwhere(begins).tolist():
            spell = np.logical_and.accumulate(broken[row:, column]).sum()
            worst, element = row + int(slack[row : row + spell, column].argmin()), limit.elements[column]
            text = limit.wording.format(
                element=element, value=measured[worst, column], bound=bound[worst, column]
            )
            found.append(
                Breach(time=horizon.local(edges_s[row]), limit=limit.name, element=element, text=text)
            )
    return sorted(found, key=lambda breach: breach.time)


def _outside_already(limit: Limit, run: Run, broken: Bools) -> Bools:
    if limit.name in (RESERVE, TOP):
        return np.asarray(limit.sense * (run.trace.level_m - limit.bound) + limit.noise < 0)
    return np.vstack([np.zeros_like(broken[:1]), broken[:-1]])


def _shared_with_existing(context: Context, run: Run, existing: Run) -> dict[str, Bools]:
    """For the network's limits: where existing operation, meeting the same demand, breaks one at the same
    moment; or, on a "no worse" site, does as badly at any time."""
    rows = np.searchsorted(existing.trace.offset_s, run.trace.offset_s, side="right") - 1
    as_it_went = {limit.name: limit for limit in pressure_limits(replace(context, existing=existing.trace))}
    shared = {}
    for limit in pressure_limits(context):
        shared[limit.name] = (limit.slack(existing, with_margin=False) < 0)[rows]
        if (loosened := as_it_went[limit.name]).elements == limit.elements:
            shared[limit.name] |= loosened.slack(run, with_margin=False) >= 0
    return shared
