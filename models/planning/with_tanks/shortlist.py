"""Picks from the combination database the mixes of a station's pumps that are worth searching on."""

import numpy as np

from ...network.combinations import Combination
from ...network.stations import Station
from ..problem import Problem

# More bands, or more mixes in each, give the search finer choices, and each mix costs a solve in every
# period.
_FLOW_BANDS, _PER_BAND = 12, 2
# The database's spacing of heads, so that a narrow range between two of them loses no mix.
_HEAD_TOLERANCE_M = 0.5
# Only keeps a divisor above zero.
_TINY_M3S = 1e-9


def shortlist(problem: Problem, number: int) -> list[tuple[int, ...]]:
    """Those that can work within the station's head and power; of many, the thriftiest at each flow."""
    station = problem.site_model.stations[number]
    may_run = np.asarray(problem.context.availability.may.any(axis=0))
    in_service = [may_run[list(kind.members)].sum() for kind in station.types]
    type_of = {member: n for n, kind in enumerate(station.types) for member in kind.members}
    only_with = problem.context.availability.only_with.items()
    needs = [(type_of[pump], type_of[lead]) for pump, lead in only_with if {pump, lead} <= type_of.keys()]
    usable = [
        mix
        for mix in problem.site_model.combinations[number]
        if np.less_equal(mix.counts, in_service).all()
        and _can_work(mix, station)
        and all(mix.counts[lead] or not mix.counts[kind] for kind, lead in needs)
    ]
    if len(usable) <= _FLOW_BANDS * _PER_BAND:
        return [mix.counts for mix in usable]
    head_m = _usual_head_m(problem, station)
    flow_m3s = np.array([np.interp(head_m, mix.head_m, mix.flow_m3s, right=0.0) for mix in usable])
    efficiency = np.array([np.interp(head_m, mix.head_m, mix.efficiency, right=0.0) for mix in usable])
    band = (flow_m3s / max(flow_m3s.max(), _TINY_M3S) * (_FLOW_BANDS - 1)).round()
    listed = {n for n, mix in enumerate(usable) if sum(mix.counts) == 1}
    for chosen in np.unique(band):
        inside = np.flatnonzero(band == chosen)
        listed.update(inside[np.argsort(-efficiency[inside], kind="stable")[:_PER_BAND]].tolist())
    return [usable[n].counts for n in sorted(listed)]


def _can_work(mix: Combination, station: Station) -> bool:
    if any(count and kind.speed for count, kind in zip(mix.counts, station.types, strict=True)):
        return len(mix.head_m) > 0  # the database holds only its top speed
    low_m, high_m = station.rules.head_m or (0.0, np.inf)
    cap_kw = np.inf if station.rules.max_power_kw is None else station.rules.max_power_kw
    in_range = (mix.head_m >= low_m - _HEAD_TOLERANCE_M) & (mix.head_m <= high_m + _HEAD_TOLERANCE_M)
    return bool((in_range & (mix.power_kw <= cap_kw)).any())


def _usual_head_m(problem: Problem, station: Station) -> float:
    existing, members = problem.site_model.existing, list(station.members)
    head_m = problem.site_model.network.pump_head_m(existing.pressure_m)[:, members]
    running = existing.power_kw[:, members] > 0
    usual_m = np.median(head_m[running]) if running.any() else head_m[0].mean()
    return float(np.clip(usual_m, *(station.rules.head_m or (0.0, np.inf))))
