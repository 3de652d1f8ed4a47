"""Where a live plan's search aims, on limits that a real plant cannot be steered along exactly."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..limits.limit import Limit, Run
from ..limits.no_worse import LEVEL_TOLERANCE_M, PRESSURE_TOLERANCE_M
from ..limits.pressure import MIN_PRESSURE, run_failed
from ..limits.storage import FINAL, SHORT_OF_FULL_M, TOP, TOTAL, target_levels_m
from ..numerics.arrays import Bools, Floats
from .eased import eased_limits
from .excuses import existing_shortfall
from .problem import Problem
from .starts import first_schedules, flat_out, like_existing

# Existing operation's shortfall excuses one this long before or after it. Longer lets the search spend it
# at hours that do not need it.
_NEARBY_S = 3600
# The most of a tank's range that is left as headroom. More stalls fewer pumps, and wastes storage.
_MOST_HEADROOM = 0.025


def with_floors_for_today(problem: Problem) -> Problem:
    """A "no worse" floor is existing operation's lowest pressure on the model's day, to the millimetre. On a
    busier day it misses that too, so the aim is what it gives around each hour, less half a gauge's error.
    It is run from its usual levels, not the measured ones, so that the aim cannot ratchet down."""
    asked = next((limit for limit in eased_limits(problem).asked if limit.name == MIN_PRESSURE), None)
    if problem.context.state is None or asked is None or not (eased := np.isfinite(asked.bound)).any():
        return problem
    usual, step_s = _usual_operation(problem), problem.site_model.site.planning.step_s

    def lowered(limit: Limit) -> Limit:
        short_m = (
            np.minimum(limit.slack(usual, with_margin=False), 0)
            if usual
            else np.zeros((problem.horizon.step_count, len(eased)))
        )
        nearby = _NEARBY_S // step_s
        padded_m = np.pad(short_m, ((nearby, nearby), (0, 0)))
        short_m = sliding_window_view(padded_m, 2 * nearby + 1, axis=0).min(axis=2)
        # The verdict bears only what local control would do from the plant's own state.
        short_m = np.maximum(short_m, existing_shortfall(problem, limit).slack)
        return replace(limit, margin=np.where(eased, short_m - PRESSURE_TOLERANCE_M / 2, limit.margin))

    return problem.with_limit(MIN_PRESSURE, lowered)


def _usual_operation(problem: Problem) -> Run | None:
    """The model's own controls under today's demand, from where they leave the tanks at this time of day."""
    site_model, horizon = problem.site_model, problem.horizon
    existing, network = site_model.existing, site_model.network
    row = (
        np.searchsorted(existing.offset_s, problem.conditions.model_time_s % horizon.length_s, side="right")
        - 1
    )
    running = {pump.id: float(existing.flow_m3s[row, pump.link] > 0) for pump in network.pumps}
    conditions = replace(problem.conditions, levels_m=existing.level_m[row], link_states=running)
    trace = site_model.hydraulics.run(conditions, horizon.edges_s, None, min(site_model.existing_at))
    if run_failed(network, trace):
        return None
    return Run(trace, like_existing(problem), np.arange(horizon.step_count))


def with_reachable_targets(problem: Problem) -> Problem:
    """With a pump out of service, a tank's closing level may be out of reach. The other tanks are then not
    overfilled, at any price, to make up the total."""
    site_model, allowed = problem.site_model, problem.context.availability
    network = site_model.network
    if problem.context.state is None or not network.tanks or allowed.may[:, : len(network.pumps)].all():
        return problem
    runs = [problem.evaluate(values).run for values in (flat_out(problem), *first_schedules(problem))]
    reach_m = np.nanmax([run.trace.end_level_m[-1] for run in (*runs, problem.own_controls()) if run], axis=0)
    due_m = next(limit for limit in problem.limits if limit.name == FINAL).bound[-1]
    if not (beyond := reach_m < due_m).any():
        return problem
    target_m = target_levels_m(site_model.site, network, site_model.existing)
    missing_m3 = float((network.volumes_m3(target_m) - network.volumes_m3(reach_m))[beyond].sum())
    lowered_m = np.where(beyond, reach_m - due_m - LEVEL_TOLERANCE_M, 0.0)
    problem = problem.with_limit(FINAL, lambda limit: replace(limit, margin=lowered_m))
    return problem.with_limit(TOTAL, lambda limit: replace(limit, margin=-missing_m3))


def with_headroom(problem: Problem) -> Problem:
    """A tank may be free to fill, and yet stall its pump when it does. Forecast error would then force
    changes, so such a tank gets the margin at its top that one which may not fill has."""
    top = next((limit for limit in problem.limits if limit.name == TOP), None)
    if problem.context.state is None or top is None or not np.any(top.margin * np.isinf(top.bound)):
        return problem
    full_m, range_m = np.array([(tank.full_m, tank.range_m) for tank in problem.site_model.network.tanks]).T
    guarded = np.isinf(top.bound) & _stalls_when_full(problem, full_m)

    def lowered(limit: Limit) -> Limit:
        margin_m = np.where(guarded, np.minimum(limit.margin, _MOST_HEADROOM * range_m), limit.margin)
        return replace(limit, bound=np.where(guarded, full_m, limit.bound), margin=margin_m)

    return problem.with_limit(TOP, lowered) if guarded.any() else problem


def _stalls_when_full(problem: Problem, full_m: Floats) -> Bools:
    """For each tank: whether being full breaks a limit, while existing operation fills it fastest."""
    network, existing = problem.site_model.network, problem.site_model.existing
    rows = np.repeat(network.inflow_m3s(network.tank_nodes, existing.flow_m3s).argmax(axis=0), 2)
    links = [actuator.link for actuator in problem.context.actuators]
    values = np.where(
        problem.context.is_prv, network.initial_setting[links], existing.flow_m3s[rows][:, links] != 0
    )
    own = np.repeat(np.eye(len(full_m), dtype=bool), 2, axis=0)
    levels_m = np.where(own, full_m, np.minimum(existing.level_m[rows], full_m - SHORT_OF_FULL_M))
    levels_m[::2] -= SHORT_OF_FULL_M * own[::2]
    run = problem.try_steps(np.zeros(len(rows), dtype=np.int64), levels_m, values, instant=True)
    kept = np.hstack(
        [limit.slack(run, with_margin=False) >= 0 for limit in problem.limits if limit.scope == "instant"]
    )
    return np.asarray((kept[::2] & ~kept[1::2]).any(axis=1))
