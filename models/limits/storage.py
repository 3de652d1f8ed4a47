"""Limits on tanks: reserve, top level, levels due by a time, and the horizon's targets."""

from collections.abc import Iterator

import numpy as np

from ..network.hydraulics import Trace
from ..network.network import Network, Tank
from ..numerics.arrays import Floats
from ..site import Site
from ..site.equipment import TankRules
from .limit import Context, Extreme, Limit, Run
from .pressure import run_failed

RESERVE, TOP, REQUIRED, FINAL, TOTAL, TURNOVER = (
    "tank_reserve", "tank_top", "required_level", "final_level", "final_storage", "min_turnover",
)  # fmt: skip
# These fall due at the end of a horizon, and the rest of an old plan ends before that.
HORIZON_TARGETS = (FINAL, TOTAL, TURNOVER)
# EPANET shuts the pipes of a tank at its edge. One that may not rest there never quite reaches it, and
# spends no whole step within the second figure of it.
_CLEARANCE_M, _RESTING_M = 1e-5, 2.5e-4
# Near enough to full that only the shutting of the tank differs.
SHORT_OF_FULL_M = 1e-3
# A real tank draws air before it is empty, so a live plan's margin starts from this share of its range even
# where the site sets a lower reserve. More is safer, and wastes storage.
_SUBMERGENCE = 0.1
# Pumps run in whole steps, so a required level is passed by about this much.
_ABOVE_REQUIRED_M = 0.25


def level_bounds_m(site: Site, network: Network, existing: Trace) -> tuple[Floats, Floats]:
    """Each tank's lowest and highest allowed level."""
    levels_m = np.vstack([existing.level_m, existing.end_level_m[-1:]])
    bounds = [_bounds_m(site, tank, float(levels_m[:, n].min())) for n, tank in enumerate(network.tanks)]
    lowest_m, highest_m = np.array(bounds).reshape(-1, 2).T
    return lowest_m, highest_m


def _bounds_m(site: Site, tank: Tank, existing_lowest_m: float) -> tuple[float, float]:
    limits, rules = site.limits, site.tanks.get(tank.id, TankRules())
    reserve = limits.tank_reserve if rules.reserve is None else rules.reserve
    lowest_m = max(tank.empty_m + max(reserve * tank.range_m, _CLEARANCE_M), rules.min_level_m or 0.0)
    if limits.existing_shortfalls == "no worse" and existing_lowest_m < lowest_m:
        lowest_m = max(existing_lowest_m, tank.empty_m + _CLEARANCE_M)
    may_fill = limits.tanks_may_fill if rules.may_fill is None else rules.may_fill
    highest_m = tank.full_m if may_fill else tank.full_m - _CLEARANCE_M
    return lowest_m, highest_m if rules.max_level_m is None else min(highest_m, rules.max_level_m)


def target_levels_m(site: Site, network: Network, existing: Trace) -> Floats:
    """Where the tanks should stand at the horizon. A run that failed cannot lower the target."""
    target_m = existing.level_m[0].copy()
    if site.limits.final_level == "existing":
        target_m = np.fmax(existing.end_level_m[-1], target_m if run_failed(network, existing) else -np.inf)
    for n, tank in enumerate(network.tanks):
        if (own_m := site.tanks.get(tank.id, TankRules()).final_level_m) is not None:
            target_m[n] = own_m
    return np.asarray(np.minimum(target_m, level_bounds_m(site, network, existing)[1]))


def storage_limits(context: Context) -> Iterator[Limit]:
    site, network, state = context.site, context.network, context.state
    if not network.tanks:
        return
    names = tuple(tank.id for tank in network.tanks)
    range_m = np.array([tank.range_m for tank in network.tanks])
    lowest_m, highest_m = level_bounds_m(site, network, context.existing)
    target_m = target_levels_m(site, network, context.existing)
    margin_m = site.limits.level_margin_m + np.array(
        [state.level_margin_m.get(n, 0.0) if state else 0.0 for n in names]
    )
    room_m = np.maximum(highest_m - lowest_m, 0) / 3
    required_m = _required_m(context, highest_m)
    # A required level outranks the margin at the top, and one that an operator asks for sets it aside.
    asked_for = np.isin(names, [override.tank or "" for override in state.overrides] if state else [])
    room_above_m = np.clip(highest_m - required_m.max(axis=0) - _ABOVE_REQUIRED_M, 0, room_m * ~asked_for)
    empty_m, full_m = np.array([(tank.empty_m, tank.full_m) for tank in network.tanks]).T
    may_fill = highest_m >= full_m
    is_unsure = state is not None and any(state.level_margin_m.values())
    submergence_m = np.maximum(empty_m + _SUBMERGENCE * range_m - lowest_m, 0) * is_unsure
    # A tank at its edge cannot show how far beyond it would have gone, so resting there counts as this far.
    resting_m = 0.03 * range_m + _RESTING_M

    existing_m = np.maximum(context.existing.level_m, context.existing.level_after_m)
    may_empty = context.no_worse & (existing_m < empty_m + _RESTING_M).any(axis=0)

    def lowest_level_m(run: Run) -> Floats:
        after_m = run.trace.level_after_m
        rests = np.maximum(run.trace.level_m, after_m) < empty_m + _RESTING_M
        return run.lowest(np.where(rests, empty_m - resting_m, after_m))

    def highest_level_m(run: Run) -> Floats:
        after_m = run.trace.level_after_m
        rests = np.minimum(run.trace.level_m, after_m) > full_m - _RESTING_M
        highest_m = np.where(rests, full_m + resting_m, after_m)
        return run.highest(np.where(may_fill, np.minimum(after_m, full_m), highest_m))

    def at_the_end(bound: Floats) -> Floats:
        bounds = np.full((context.horizon.step_count, len(bound)), -np.inf)
        bounds[-1] = bound
        return bounds

    def end_level_m(run: Run) -> Floats:
        return run.trace.end_level_m

    yield Limit(
        RESERVE,
        names,
        lowest_level_m,
        np.where(may_empty, -np.inf, lowest_m),
        "tank {element} falls to {value:.3f} m, against at least {bound:.3f} m",
        scope="level",
        margin=np.minimum(margin_m + submergence_m, room_m),
        extreme=Extreme(empty_m, "tank {element} runs empty"),
    )
    yield Limit(
        TOP,
        names,
        highest_level_m,
        np.where(may_fill, np.inf, highest_m),
        "tank {element} rises to {value:.3f} m, against at most {bound:.3f} m",
        sense=-1,
        scope="level",
        margin=np.minimum((site.limits.level_margin_m + margin_m) / 2, room_above_m),
        extreme=Extreme(full_m, "tank {element} stands full"),
    )
    wording = "tank {element} stands at {value:.3f} m, against at least {bound:.3f} m"
    final_m = target_m - site.limits.final_slack * range_m
    yield Limit(FINAL, names, end_level_m, at_the_end(final_m), wording, scope="level")
    if np.isfinite(required_m).any():
        yield Limit(REQUIRED, names, end_level_m, required_m, wording, scope="level")
    yield Limit(
        TOTAL,
        ("the tanks",),
        lambda run: network.volumes_m3(run.trace.end_level_m).sum(axis=1, keepdims=True),
        at_the_end(network.volumes_m3(target_m).sum(keepdims=True)),
        "{element} hold {value:.0f} m³, against at least {bound:.0f} m³",
        scope="level",
        scale=max(float(np.mean([tank.area_m2 for tank in network.tanks])), 1.0),
    )


def _required_m(context: Context, highest_m: Floats) -> Floats:
    """The site's daily levels, and those that an operator asks for. One due between two steps' ends is due at
    both."""
    horizon, overrides = context.horizon, context.state.overrides if context.state else ()
    required_m = np.full((horizon.step_count, len(context.network.tanks)), -np.inf)
    for n, tank in enumerate(context.network.tanks):
        daily = context.site.tanks.get(tank.id, TankRules()).required
        due = [(at_s, each.level_m) for each in daily for at_s in horizon.offsets_at_clock(each.at_s)]
        due += [
            (horizon.offset_s(override.end), min(override.level_m or 0.0, highest_m[n]))
            for override in overrides
            if override.tank == tank.id
        ]
        for offset_s, level_m in due:
            if 0 < offset_s <= horizon.length_s:
                steps = np.searchsorted(horizon.edges_s, [offset_s, offset_s + 1]) - [1, 2]
                required_m[steps[steps >= 0], n] = np.maximum(required_m[steps[steps >= 0], n], level_m)
    return required_m
