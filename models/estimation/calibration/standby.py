"""Asks for a short run of a pump that has not been seen running, where the tags could learn from one."""

import math
from datetime import timedelta

import numpy as np

from ...economics.prices import Prices
from ...network.horizon import Horizon
from ...network.site_model import SiteModel
from ...network.stations import Station
from ...records.plan import Plan
from ...records.state import Override, PlantState
from ...units import DAY_S, HOUR_S
from .learner import Learner

_CAUSE = "so that its condition can be measured"
# A pump in this many samples needs no run. A station is asked for no more than one run in this time.
_KNOWN_FROM, _BETWEEN_RUNS_S = 2, DAY_S // 2


def standby_runs(learner: Learner, state: PlantState, plan: Plan) -> tuple[Override, ...]:
    """`plan` is the advice that stands. A run keeps its hour once it has been asked for."""
    learnt, site_model = learner.learnt, learner.instruments.site_model
    pumps, seen = site_model.network.pumps, learnt.samples.times_seen(len(site_model.network.pumps))
    barred = {override.pump for override in state.overrides}
    asked = {run.pump: run for run in learnt.standby_runs}
    for station in site_model.stations:
        ends = {n: asked[pumps[n].id].end.timestamp() for n in station.members if pumps[n].id in asked}
        wanted = [
            n
            for n in station.members
            if seen[n] < _KNOWN_FROM
            and pumps[n].id not in barred
            and learner.instruments.shows_pump(n)
            and not any(step.pumps.get(pumps[n].id) for step in plan.steps)
        ]
        if wanted and state.time.timestamp() >= max(ends.values(), default=0) + _BETWEEN_RUNS_S:
            pump = min(wanted, key=lambda n: ends.get(n, 0))
            if run := _cheapest_run(site_model, state, plan, station, pumps[pump].id):
                asked[pumps[pump].id] = run
                learner.revision += 1
    learnt.standby_runs = list(asked.values())
    return tuple(run for run in learnt.standby_runs if run.end > state.time and run.pump not in barred)


def _cheapest_run(
    site_model: SiteModel, state: PlantState, plan: Plan, station: Station, pump: str
) -> Override | None:
    """Beyond the hours that are held; and while another of the station's pumps runs, which it can relieve."""
    site, network = site_model.site, site_model.network
    horizon, step_s = Horizon.live(site, state.time), site.planning.step_s
    own_run_s = site.pumps[pump].min_run_s if pump in site.pumps else None
    length_s = step_s * math.ceil(max(own_run_s or site.limits.min_run_s, HOUR_S) / step_s)
    edges_s = horizon.edges_s[1:-1]
    begins_s = edges_s[(edges_s > site.planning.hold_s) & (edges_s + length_s <= horizon.offset_s(plan.end))]
    begins_s = begins_s[begins_s + length_s <= horizon.length_s]
    if not len(begins_s):
        return None
    prices = Prices(site, network, horizon, site_model.conditions(horizon, state), state.prices)
    price = prices.mean(begins_s, 0 * begins_s + length_s)[:, station.members[0]]
    others = [network.pumps[n].id for n in station.members]
    idle = np.array([not any(step.pumps.get(name) for name in others) for step in plan.steps])
    steps_s = [horizon.offset_s(plan.start) + step.offset_s for step in plan.steps]
    rows = np.searchsorted(steps_s, begins_s[:, None] + np.arange(0, length_s, step_s), side="right") - 1
    begin = horizon.start + timedelta(
        seconds=int(begins_s[np.lexsort((price.round(9), idle[rows].sum(axis=1)))[0]])
    )
    return Override(
        pump=pump, mode="forced on", begin=begin, end=begin + timedelta(seconds=length_s), cause=_CAUSE
    )
