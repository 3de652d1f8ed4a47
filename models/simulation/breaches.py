"""The breaches that recommendations caused in a simulated plant, judged by the site's own limits."""

from dataclasses import replace

import numpy as np

from ..limits import site_limits
from ..limits.availability import availability
from ..limits.limit import Context, Limit, Run
from ..limits.no_worse import Shortfall, no_worse
from ..limits.storage import HORIZON_TARGETS, RESERVE, TOP
from ..network.horizon import Horizon
from ..network.site_model import SiteModel
from ..numerics.arrays import Bools, Floats
from ..record import Record, UtcTime
from ..records.state import PlantState
from ..units import DAY_S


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
    context = _context(site_model, start, run)
    horizon, found = context.horizon, []
    # What happens after a handover to local control may still come from the state that we left.
    answerable = np.logical_or.accumulate(advised) if continuous else advised
    for limit, existing_limit in zip(
        site_limits(context), site_limits(_context(site_model, start, existing)), strict=True
    ):
        # What is due by the end of a day may yet be made up.
        not_yet_due = limit.scope == "day" and limit.sense == 1 and horizon.length_s < DAY_S
        if (
            limit.name in HORIZON_TARGETS
            or not_yet_due
            or (limit.scope in ("day", "schedule") and not continuous)
        ):
            continue
        broken = ~_no_worse_than_existing(limit, run, existing_limit, existing, continuous=continuous)
        broken &= (advised if limit.scope == "schedule" else answerable)[:, None]
        slack = np.nan_to_num(limit.slack(run, with_margin=False), nan=-1.0)
        measured, bound = limit.measure(run), np.broadcast_to(limit.bound, slack.shape)
        extreme = limit.is_extreme(run)
        for row, column in np.argwhere(np.diff(broken.astype(int), axis=0, prepend=0) > 0).tolist():
            spell = np.logical_and.accumulate(broken[row:, column]).sum()
            worst, element = row + int(slack[row : row + spell, column].argmin()), limit.elements[column]
            wording = limit.extreme.wording if limit.extreme and extreme[worst, column] else limit.wording
            text = wording.format(element=element, value=measured[worst, column], bound=bound[worst, column])
            found.append(
                Breach(time=horizon.local(horizon.edges_s[row]), limit=limit.name, element=element, text=text)
            )
    return sorted(found, key=lambda breach: breach.time)


def _context(site_model: SiteModel, start: PlantState, run: Run) -> Context:
    site, trace, actuators = site_model.site, run.trace, site_model.hydraulics.actuators
    edges_s = np.append(trace.offset_s, trace.offset_s[-1] + trace.duration_s[-1])
    horizon = Horizon(start.time, site.zone, edges_s, False)
    allowed = availability(site, actuators, horizon, None)
    start = start.model_copy(update={"pressure_bias_m": {}})
    return Context(
        site, site_model.network, site_model.stations, actuators, horizon, allowed, site_model.existing, start
    )


def _no_worse_than_existing(
    limit: Limit, run: Run, existing_limit: Limit, existing: Run, *, continuous: bool
) -> Bools:
    """Existing operation's worst includes the level that a tank starts at, but that is no excuse once the
    tank has been back inside its limit."""
    worst = Shortfall.of(existing_limit, existing)
    if limit.name not in (RESERVE, TOP):
        return no_worse(limit, run, worst)
    from_start = replace(
        worst, slack=np.minimum(worst.slack, _slack_at_row_starts(existing_limit, existing).min(axis=0))
    )
    if not continuous:
        return no_worse(limit, run, from_start)
    # Only while it rises: where existing operation goes on to fall, that is its own doing.
    recovering = _still_outside(existing_limit, existing) & np.logical_and.accumulate(
        existing_limit.slack(existing, with_margin=False) >= _slack_at_row_starts(existing_limit, existing)
    )
    later = replace(
        existing_limit, bound=np.where(recovering, -existing_limit.sense * np.inf, existing_limit.bound)
    )
    return np.where(
        _still_outside(limit, run),
        no_worse(limit, run, from_start),
        no_worse(limit, run, Shortfall.of(later, existing)),
    )


def _slack_at_row_starts(limit: Limit, run: Run) -> Floats:
    return np.asarray(limit.sense * (run.trace.level_m - limit.bound))


def _still_outside(limit: Limit, run: Run) -> Bools:
    return np.logical_and.accumulate(_slack_at_row_starts(limit, run) < 0)
