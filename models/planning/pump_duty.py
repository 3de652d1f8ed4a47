"""What the search, but no bill, charges for pumps' starts and for uneven running hours."""

import numpy as np

from ..economics.costs import Costs
from ..limits.limit import Context
from ..numerics.arrays import Bools, Floats, Ints
from ..units import DAY_S, HOUR_S

# A run that failed can cost anything; no cost is taken as more than this.
DEAREST = 1e9
# Unless the site prices it, a start in a live plan costs this share of a station's mean daily energy bill.
# More gives fewer starts, and a smaller saving.
_START_SHARE = 0.008
# On a repeatable day with tanks, a start costs just enough to outweigh sharing hours among like pumps.
_START_TIE_BREAK = 3e-6
# Run hours further apart than this count as no further, so that old history cannot outweigh a day's.
WEAR_SPREAD_H = 48.0
# The share of the cost that a day's running of every pump adds, live and on a repeatable day. More evens the
# hours out sooner, at some cost in energy.
_WEAR_SHARE, _WEAR_TIE_BREAK = 1e-4, 1e-6


def start_costs(context: Context, costs: Costs) -> Floats:
    """For each pump."""
    usual = context.site.planning.start_cost
    if usual is None:
        daily_cost = costs.totals(context.existing).energy_cost * DAY_S / context.horizon.length_s
        tie_break = _START_TIE_BREAK if context.network.tanks else 0.0
        share = tie_break if context.horizon.repeats else _START_SHARE / max(len(context.stations), 1)
        usual = share * min(abs(daily_cost), DEAREST)
    rules = (context.site.pumps.get(pump.id) for pump in context.network.pumps)
    own = (rule.start_cost if rule else None for rule in rules)
    return np.array([usual if cost is None else cost for cost in own], dtype=np.float64)


def count_starts(context: Context, on: Bools) -> Ints:
    """Each pump's starts: round the day's end, or on from what it is known to be doing."""
    before = np.roll(on, 1, axis=0)
    if state := context.state:
        known = (state.pumps.get(pump.id) for pump in context.network.pumps)
        before[0] = [pump.running if pump else first for pump, first in zip(known, on[0], strict=True)]
    return np.asarray((on & ~before).sum(axis=0))


def extra_run_hours(context: Context) -> Floats:
    """How much more each pump has run than the least used of its type."""
    known = context.state.pumps if context.state else {}
    hours = np.array(
        [known[pump.id].run_hours if pump.id in known else 0.0 for pump in context.network.pumps]
    )
    for alike in (list(kind.members) for station in context.stations for kind in station.types):
        hours[alike] -= hours[alike].min()
    return hours


def wear_share(context: Context, hours_ahead: Floats, on: Bools) -> float:
    """A sliver of the cost, so that ties go to hours shared among like pumps."""
    days = (hours_ahead + context.horizon.durations_s @ on / HOUR_S) / 24
    return float(
        (_WEAR_TIE_BREAK if context.horizon.repeats else _WEAR_SHARE) * (days**2).sum() / max(len(days), 1)
    )
