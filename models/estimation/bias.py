"""Finds a steady difference between measured and modelled pressure at a junction that has a limit."""

from statistics import median

import numpy as np

from ..network.site_model import SiteModel

# Errors kept over the window, and the fewest that can show a bias. Fewer act sooner, on less evidence.
_POINTS, _FEWEST_POINTS = 24, 4
# A smaller bias is within a gauge's accuracy, and is ignored.
_SMALLEST_M = 0.25
# (time, measured minus modelled pressure), oldest first.
Errors = list[tuple[float, float]]


def critical_points(site_model: SiteModel) -> set[str]:
    network, limits = site_model.network, site_model.site.limits
    customers = network.customers if limits.min_pressure_m is not None else ()
    return {*limits.node_pressure_m, *(network.node_ids[node] for node in customers)}


def with_error(errors: Errors, time_s: float, error_m: float, window_s: float) -> Errors:
    kept = [error for error in errors if time_s - window_s < error[0] <= time_s]
    due = not kept or time_s - kept[-1][0] >= 0.9 * window_s / _POINTS
    return [*kept, (time_s, error_m)] if due else kept


def steady_bias_m(errors: Errors, now_s: float, window_s: float) -> float:
    """0 unless most errors over a third of the window agree to within half their size."""
    errors = [error for error in errors if error[0] > now_s - window_s]
    if len(errors) < _FEWEST_POINTS or errors[-1][0] - errors[0][0] < window_s / 3:
        return 0.0
    bias_m = median(error_m for _, error_m in errors)
    spread_m = np.percentile([abs(error_m - bias_m) for _, error_m in errors], 75)
    return round(bias_m, 2) if abs(bias_m) >= max(_SMALLEST_M, 2 * spread_m) else 0.0


def correction_m(site_model: SiteModel, junction: str, bias_m: float) -> float:
    """How much of a bias moves the junction's floor. A "no worse" floor is the model's own figure for
    existing operation, which has the same bias."""
    limits, most_m = site_model.site.limits, site_model.site.checks.max_bias_m
    bias_m = min(max(bias_m, -most_m), most_m)
    if junction in limits.node_pressure_m or limits.existing_shortfalls != "no worse":
        return bias_m
    wanted_m = limits.min_pressure_m or 0.0
    existing_m = float(site_model.existing.pressure_m[:, site_model.network.node_index[junction]].min())
    return min(wanted_m, existing_m) - min(wanted_m - bias_m, existing_m)
